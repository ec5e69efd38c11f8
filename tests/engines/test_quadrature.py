import jax
import numpy as np
import pytest

import diffprice as dp
from diffprice.products.claim import Claim, ExponentialSum
from tests import cases
from tests.engines.orders import error_bp, order_against_reference

BERMUDAN, EUROPEAN = "hw_feng_1y5y_100", "hw_european_5y5y"


@pytest.mark.parametrize("rule", ["rectangle", "trapezoid", "simpson", "spline"])
def test_order(rule):
    # Where the root falls in its cell moves the error's constant, so the refinement is large.
    coarse, fine = (dp.Quadrature(rule=rule, points=points, reach=8) for points in (65, 513))
    measured = order_against_reference(BERMUDAN, coarse, fine, refinement=8)
    assert measured == pytest.approx(coarse.order, abs=0.35)


@pytest.mark.parametrize("explicit", ["explicit_first", "explicit_last"])
def test_an_explicit_exercise_makes_a_european_exact(explicit):
    assert error_bp(EUROPEAN, dp.Quadrature(rule="trapezoid", **{explicit: True})) < 1e-3


def test_a_bermudan_with_both_explicit_exercises():
    assert error_bp(BERMUDAN, dp.Quadrature(explicit_first=True, explicit_last=True)) < 0.002


def test_smoothing_in_place_of_splitting():
    assert error_bp(BERMUDAN, dp.Quadrature(split=False)) < 0.002


def test_exercise_on_both_sides_of_the_money():
    # 2 cosh(x) − 2.1, which shrinks with time, so that each date has two break-even points.
    times, dynamics = np.array([1.0, 2.0, 3.0]), dp.BlackScholes(100.0, 0.3)
    weights = np.outer([1.0, 0.8, 0.6], [1.0, 1.0, -2.1])
    payoff = ExponentialSum(weights, np.tile([[1.0], [-1.0], [0.0]], (3, 1, 1)))
    claim = Claim(times, payoff, exercisable=np.ones(3, bool))
    found, expected = (
        float(jax.jit(lambda c, e=engine: e.plan(dynamics, times).price(dynamics, c))(claim))
        for engine in (dp.Quadrature(), dp.FGT(2))
    )
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.long
def test_henrards_gamma_profile_at_his_25_step_points():
    engine = dp.Quadrature(rule="simpson", points=101, explicit_first=True, explicit_last=True)
    case, profile = cases.BERMUDANS["hw_1y9y_receiver"], cases.reference("gamma_profile")
    found = [cases.greeks(case, engine, row["shift_bp"] * cases.BP)["gamma"] for row in profile]
    assert np.std(np.divide(found, [row["gamma"] for row in profile])) < 0.0025


@pytest.mark.parametrize(
    "settings",
    [
        {"rule": "rectangle", "split": True},
        {"rule": "rectangle", "explicit_first": True},
        {"split": False, "explicit_first": True},
    ],
)
def test_settings_that_need_a_break_even_point(settings):
    with pytest.raises(dp.InputError, match="break-even point"):
        dp.Quadrature(**settings)


def test_a_barrier_is_not_split():
    trade = dp.BarrierOption("put", 100.0, 90.0, "down-and-out", [0.5, 1.0])
    model, market = dp.BlackScholes(100.0, 0.2), dp.Market.from_curves(dp.Curve.flat(0.04))
    with pytest.raises(dp.InputError, match="smooths a barrier"):
        dp.price(trade, model, market, dp.Quadrature(split=True))
