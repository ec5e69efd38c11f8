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
def test_heston_hull_white_bermudan():
    found, expected = (
        spot_greeks(*build(case("Table 3.5")), dp.SGBM()),
        case("Table 3.5")["verified"],
    )
    assert found["value"] == pytest.approx(expected["value"], rel=0.005)
    assert found["delta"] == pytest.approx(expected["delta"], rel=0.01)
    assert found["gamma"] == pytest.approx(expected["gamma"], rel=0.05)


@pytest.mark.long
def test_heston_hull_white_barrier():
    found, expected = (
        spot_greeks(*build(case("Table 3.6")), dp.SGBM()),
        case("Table 3.6")["verified"],
    )
    assert found["value"] == pytest.approx(expected["value"], abs=0.001)
    # Over four seeds, delta is 11% high with a deviation of 5%, and gamma's deviation is 0.0005.
    assert found["delta"] == pytest.approx(expected["delta"], rel=0.2)
    assert found["gamma"] == pytest.approx(expected["gamma"], abs=0.001)


@pytest.mark.long
@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "call", "barrier": 120.0, "barrier_type": "up-and-out"},
        {"kind": "call", "barrier": 85.0, "barrier_type": "down-and-in", "rebate": 1.0},
        {"kind": "put", "barrier": 80.0, "barrier_type": "down-and-out", "exercise": QUARTERS},
        {"kind": "put", "barrier": 1000.0, "barrier_type": "down-and-out", "rebate": 1.0},
    ],
    ids=["up_and_out", "knock_in", "bermudan", "no_survivor"],
)
def test_other_heston_barriers_match_cos(terms):
    """With 2κv̄ / γ² = 0.16, monthly steps are too long for a 1% delta."""
    trade = dp.BarrierOption(strike=100.0, monitoring=np.arange(1, 13) / 12, **terms)
    model = dp.Heston(100.0, 0.03, 0.8, 0.05, 0.7, -0.5, dividend_yield=0.02)
    engines = dp.SGBM(substeps=24), dp.COS(2)
    found, expected = (spot_greeks(trade, model, MARKET, engine) for engine in engines)
    assert found["value"] == pytest.approx(expected["value"], abs=0.01)
    # A knock-in's delta is the small difference of two that are near 0.6.
    assert found["delta"] == pytest.approx(expected["delta"], abs=0.003)
    # Gamma's standard deviation over seeds is 0.003 where a call knocks out in the money.
    noise = 0.009 if terms["barrier_type"] == "up-and-out" else 0.002
    assert found["gamma"] == pytest.approx(expected["gamma"], abs=noise)


@pytest.mark.long
@pytest.mark.parametrize(("table", "shortfall"), [("Table 3.2", 0.005), ("Table 3.5", 0.025)])
def test_lsm_is_a_close_lower_bound(table, shortfall):
    found, expected = dp.LSM().estimate(*build(case(table))), case(table)["verified"]["value"]
    assert (1 - shortfall) * expected < found.path < expected + 3 * found.path_error


@pytest.mark.long
def test_a_resampled_barriers_theta_is_not_noise():
    trade = dp.BarrierOption("put", 100.0, 85.0, "down-and-out", QUARTERS, rebate=1.0)
    model, engine = dp.Heston(100.0, 0.04, 1.5, 0.04, 0.4, -0.6), dp.SGBM(paths=2**16)
    expected = dp.risk(trade, model, MARKET).theta
    assert dp.risk(trade, model, MARKET, engine).theta == pytest.approx(expected, rel=0.15)
    assert dp.risk([trade], model, MARKET, engine).theta == pytest.approx(expected, rel=0.15)


@pytest.mark.shipped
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


@pytest.mark.shipped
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
        # Rho's is near zero, with a standard deviation of 0.02 over seeds.
        slope, noise = float(found.parameters()[name]), 0.06 if name == "rho" else 0.01
        assert slope == pytest.approx(float(greek), rel=0.02, abs=noise), name


def test_the_swap_rate_basis_is_refused():
    with pytest.raises(dp.InputError, match="for rates models"):
        dp.price(*build(case("Table 3.2")), dp.LSM(basis="swap_rate"))
