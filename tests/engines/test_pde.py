import jax
import numpy as np
import pytest

import diffprice as dp
from tests import equity_cases
from tests.cases import BERMUDANS, build
from tests.engines.orders import error_bp, order_against_reference, order_of_differences, price

BERMUDAN, EUROPEAN, TWO_FACTORS = "hw_feng_1y5y_100", "hw_european_5y5y", "g2_feng_1y5y_100"
HESTON = equity_cases.case("Table 3.2")
LONG = pytest.mark.long


def heston_price(engine):
    return float(dp.price(*equity_cases.build(HESTON), engine))


@pytest.mark.parametrize(
    ("name", "points", "settings", "steps"),
    [
        (BERMUDAN, 49, {"theta": 0.5}, 16),
        (BERMUDAN, 49, {"theta": 1.0}, 16),
        pytest.param(BERMUDAN, 49, {"theta": 0.0}, 64, marks=LONG),
        pytest.param(BERMUDAN, 49, {"scheme": "hundsdorfer_verwer", "theta": 0.5}, 16, marks=LONG),
        (TWO_FACTORS, 25, {"scheme": "douglas"}, 16),
        pytest.param(
            TWO_FACTORS, 25, {"scheme": "hundsdorfer_verwer", "theta": 0.5}, 16, marks=LONG
        ),
    ],
)
def test_order_in_time(name, points, settings, steps):
    engines = [dp.PDE(points=points, steps=k * steps, **settings) for k in (1, 2, 4)]
    measured = order_of_differences([price(name, engine) for engine in engines])
    assert measured == pytest.approx(engines[0].order, abs=0.15)


@pytest.mark.parametrize("mesher", ["ornstein_uhlenbeck", pytest.param("uniform", marks=LONG)])
def test_fourth_order_in_space(mesher):
    engines = (dp.PDE(points=points, steps=2000, mesher=mesher) for points in (81, 161))
    assert order_against_reference(EUROPEAN, *engines) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    ("scheme", "order"), [("hundsdorfer_verwer", 2), pytest.param("douglas", 1, marks=LONG)]
)
def test_hestons_order_in_time(scheme, order):
    engines = (dp.PDE(points=(33, 13), steps=k, scheme=scheme, theta=1.0) for k in (16, 32, 64))
    measured = order_of_differences([heston_price(engine) for engine in engines])
    assert measured == pytest.approx(order, abs=0.25)


def test_rotated_grids_hold_at_a_correlation_near_minus_one():
    assert error_bp("g2_yamakami_2018", dp.PDE()) < 0.02


def test_damping_removes_the_ringing_of_a_few_long_steps():
    ringing, damped = (
        error_bp(EUROPEAN, dp.PDE(points=401, steps=4, damping=damping)) for damping in (0, 2)
    )
    assert damped < ringing / 5


def test_the_exponential_boundary_beats_the_linear_one_on_a_narrow_grid():
    # A call that is sure to be exercised is worth the forward, which is exponential in the state.
    trade = dp.EquityOption("call", strike=1e-3, exercise=[4.0])
    model, market = dp.BlackScholes(100.0, 0.4), dp.Market.from_curves(dp.Curve.flat(0.0))
    linear, exponential = (
        abs(dp.price(trade, model, market, dp.PDE(reach=3, boundary=boundary)) - (100 - 1e-3))
        for boundary in ("linear", "exponential")
    )
    assert exponential < linear / 50


@pytest.mark.parametrize("name", [BERMUDAN, TWO_FACTORS])
def test_an_unstable_explicit_step_is_refused(name):
    with pytest.raises(dp.InputError, match=r"theta=0 is unstable with 20 steps.*it needs \d+"):
        price(name, dp.PDE(theta=0, steps=20))


def test_an_explicit_scheme_chooses_steps_that_are_stable():
    assert error_bp(EUROPEAN, dp.PDE(theta=0, damping=0)) < 0.5


@pytest.mark.parametrize(
    ("settings", "message"), [({"theta": 0.5}, "unstable"), ({"mesher": "uniform"}, "mesher")]
)
def test_heston_refuses_settings_that_it_cannot_honour(settings, message):
    with pytest.raises(dp.InputError, match=message):
        heston_price(dp.PDE(**settings))


def test_a_run_that_would_not_end_is_refused():
    with pytest.raises(dp.InputError, match="steps between two dates"):
        dp.price(*build(BERMUDANS[BERMUDAN]), dp.PDE(theta=0, points=2049, reach=3))


@pytest.mark.parametrize("table", ["Table 3.2", pytest.param("Table 3.3", marks=LONG)])
def test_heston_greeks(table):
    case = equity_cases.case(table)
    found, expected = (
        equity_cases.spot_greeks(*equity_cases.build(case), dp.PDE()),
        case["verified"],
    )
    assert found["value"] == pytest.approx(expected["value"], abs=0.002)
    assert found["delta"] == pytest.approx(expected["delta"], rel=0.005)
    assert found["gamma"] == pytest.approx(expected["gamma"], rel=0.02)


@LONG
@pytest.mark.parametrize("name", equity_cases.named("Table 2.2", "Table 2.5"))
def test_heston_bermudans_on_fifty_dates(name):
    case = equity_cases.EQUITY[name]
    found = dp.price(*equity_cases.build(case), dp.PDE())
    assert found == pytest.approx(case["verified"]["value"], abs=0.002)


@LONG
def test_heston_without_vol_of_variance_is_black_scholes():
    trade, _, market = equity_cases.build(HESTON)
    still = dp.Heston(100.0, 0.04, 1.5, 0.04, 0.0, 0.0)
    expected = float(dp.price(trade, dp.BlackScholes(100.0, 0.2), market, dp.PDE()))
    assert dp.price(trade, still, market, dp.PDE()) == pytest.approx(expected, abs=0.002)


@LONG
def test_heston_parameter_greeks_match_the_cosine_method():
    trade, model, market = equity_cases.build(HESTON)
    gradient = jax.jit(jax.grad(dp.price, argnums=1), static_argnums=3)
    found, expected = (
        jax.tree.leaves(gradient(trade, model, market, engine)) for engine in (dp.PDE(), dp.COS())
    )
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=0.005, atol=0.002)
