"""SGBM and LSM under the equity models."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

import diffprice as dp
from tests.equity_cases import EQUITY, build, case, named, spot_greeks

MARKET = dp.Market.from_curves(dp.Curve.flat(0.04))
QUARTERS = [0.25, 0.5, 0.75, 1.0]


@pytest.mark.parametrize(
    ("table", "engine"),
    [
        ("Table 3.2", dp.SGBM(paths=2**15)),
        pytest.param("Table 3.2", dp.SGBM(), marks=pytest.mark.long),
        pytest.param("Table 3.3", dp.SGBM(), marks=pytest.mark.long),
    ],
)
def test_heston_price_delta_and_gamma(table, engine):
    found, expected = spot_greeks(*build(case(table)), engine), case(table)["verified"]
    assert found["value"] == pytest.approx(expected["value"], abs=0.01)
    assert found["delta"] == pytest.approx(expected["delta"], rel=0.01)
    assert found["gamma"] == pytest.approx(expected["gamma"], rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("name", named("Table 2.2", "Table 2.5"))
def test_heston_with_fifty_exercise_dates(name):
    found = dp.price(*build(EQUITY[name]), dp.SGBM())
    assert float(found) == pytest.approx(EQUITY[name]["verified"]["value"], abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("name", named("Table 3.4"))
def test_heston_hull_white_implied_volatility(name):
    trade, model, market = build(EQUITY[name])
    found = float(dp.price(trade, model, market, dp.SGBM()))
    strike = EQUITY[name]["inputs"]["strike"] * 0.83149747

    def excess(percent):
        deviation = percent / 100 * np.sqrt(10)
        above = np.log(strike / 100) / deviation + deviation / 2
        return strike * ndtr(above) - 100 * ndtr(above - deviation) - found

    expected = EQUITY[name]["verified"]["implied_vol_percent"]
    assert brentq(excess, 5, 50) == pytest.approx(expected, abs=0.07)


@pytest.mark.long
@pytest.mark.parametrize(("table", "bound"), [("Table 3.5", 0.005 * 16.04), ("Table 3.6", 0.004)])
def test_heston_hull_white_bermudan_and_barrier(table, bound):
    """The barrier's target is 0.001. SGBM is 0.003 low, as docs/simulation.md says."""
    found = dp.price(*build(case(table)), dp.SGBM())
    assert float(found) == pytest.approx(case(table)["verified"]["value"], abs=bound)


def test_lsm_prices_a_heston_barrier_with_its_rebate():
    estimate = dp.LSM(paths=2**14).estimate(*build(case("Table 3.3")))
    assert estimate.path_error < 0.03
    assert abs(estimate.path - case("Table 3.3")["verified"]["value"]) < 3 * estimate.path_error


@pytest.mark.long
def test_a_knock_in_nets_its_legs_on_the_same_paths():
    trade = dp.BarrierOption("put", 100.0, 90.0, "down-and-in", QUARTERS, rebate=1.0)
    model = dp.BlackScholes(100.0, 0.2)
    low, high = dp.SGBM().estimate(trade, model, MARKET).interval
    assert low < dp.price(trade, model, MARKET, dp.FGT()) < high < low + 0.05


def test_heston_hull_white_with_still_rates_is_heston():
    trade, heston, market = build(case("Table 3.2"))
    hybrid = dp.HestonHullWhite(
        **heston.parameters(), rate_reversion=0.1, rate_sigma=0.0, rate_rho=0.5
    )
    found = dp.price(trade, hybrid, market, dp.SGBM(paths=2**14, bundles=(8, 2)))
    assert float(found) == pytest.approx(case("Table 3.2")["verified"]["value"], abs=0.02)


@pytest.mark.long
def test_sgbm_greeks_to_every_heston_parameter_match_cos():
    trade, model, market = build(case("Table 3.2"))
    found, expected = (
        jax.jit(jax.grad(lambda model, engine=engine: dp.price(trade, model, market, engine)))(
            model
        )
        for engine in (dp.SGBM(paths=2**16), dp.COS())
    )
    for name, greek in expected.parameters().items():
        assert found.parameters()[name] == pytest.approx(greek, rel=0.02, abs=0.01), name


def test_the_swap_rate_basis_is_refused():
    with pytest.raises(dp.InputError, match="for rates models"):
        dp.price(*build(case("Table 3.2")), dp.LSM(basis="swap_rate"))
