"""Structured coupons: references, identities, fixings and refusals."""

import numpy as np
import pytest

import diffprice as dp
from diffprice.valuation.plan import Valuation
from tests import cases
from tests.cases import BP

CASES = {case["name"]: case for case in cases.reference("callables") if "coupon" in case["trade"]}
FLAT = dp.Market.from_curves(dp.Curve.flat(0.04))
MODEL = dp.HullWhite(0.03, 0.01)
TIMES = [1.0, 2.0, 3.0, 4.0, 5.0]
FINE, GRID, SGBM = (0.02, 1e-3, 5e-3), (0.3, 5e-3, 0.02), (1.5, 0.02, 0.1)
TOLERANCES = {
    "FGT": FINE,
    "COS": FINE,
    "PDE": GRID,
    "GaussHermite": GRID,
    "Quadrature": GRID,
    "SGBM": SGBM,
}


def dated(fixings=None):
    curves = dp.Curve.flat(0.03), dp.Curve.flat(0.033)
    return dp.Market.from_curves(*curves, date="2025-09-30", fixings=fixings)


def built(case):
    arguments = dict(case["model"])
    model = {"hull_white": dp.HullWhite, "g2": dp.G2}[arguments.pop("type")](**arguments)
    return case["trade"] | {"coupon": dp.Coupon(**case["trade"]["coupon"])}, model


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "engine"),
    [
        (name, engine)
        for engine in TOLERANCES
        for name, case in CASES.items()
        if engine != "Quadrature" or case["model"]["type"] != "g2"
    ],
)
def test_references(name, engine):
    terms, model = built(CASES[name])
    trade = dp.BermudanSwaption.from_times(**terms)
    found = cases._greeks(Valuation.of(trade, model, FLAT, getattr(dp, engine)()), model, FLAT)
    errors, (price, slope, gamma) = cases.errors(found, CASES[name]["expected"]), TOLERANCES[engine]
    assert errors["price"] < price and errors["gamma"] < gamma, errors
    assert max(errors["delta"], errors["vega"]) < slope, errors


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_underlying_swaps(name):
    terms, model = built(CASES[name])
    value = dp.price(dp.Swap.from_times(**terms), model, FLAT)
    assert value == pytest.approx(CASES[name]["expected"]["swap"], abs=0.001 * BP)


def test_zero_gearing_is_the_fixed_rate_trade():
    coupon = dp.Coupon(gearing=0, spread=0.06, cap=0.045)
    found = dp.BermudanSwaption.from_times(TIMES, coupon=coupon, side="payer").resolve(FLAT)
    fixed = dp.BermudanSwaption.from_times(TIMES, 0.045, "payer").resolve(FLAT)
    np.testing.assert_array_equal(found.rights.coupons.amount, fixed.rights.coupons.amount)


@pytest.mark.long
@pytest.mark.parametrize(("index", "frequency"), [("EURIBOR6M", "6M"), ("SOFR", "3M")])
def test_a_collared_floater_is_the_floater_with_a_floor_and_less_a_cap(index, frequency):
    days = np.arange("2025-06-01", "2025-09-30", dtype="datetime64[D]").tolist()
    market = dated({index: dict.fromkeys(days, 0.036)})
    dates = {"index": index, "start": "2025-08-15", "end": "2030-08-15"}
    swap = dates | {"side": "receiver", "fixed_frequency": frequency}
    collared, floater, cap, floor = (
        dp.price(trade, MODEL, market)
        for trade in (
            dp.Swap(coupon=dp.Coupon(2.0, 0.002, 0.04, 0.07), **swap),
            dp.Swap(coupon=dp.Coupon(2.0, 0.002), **swap),
            dp.Cap(strike=0.034, notional=2, frequency=frequency, **dates),
            dp.Floor(strike=0.019, notional=2, frequency=frequency, **dates),
        )
    )
    assert collared == pytest.approx(float(floater - cap + floor), abs=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("notice", [0.0, 0.01, 0.3, 1.2])
def test_a_right_to_caplets_that_cost_nothing_is_used_at_once(notice):
    times = [2.0, 3.0, 4.0, 5.0]
    option = dp.BermudanSwaption.from_times(
        times, coupon=dp.Coupon(cap=0.045), side="payer", notice=notice
    )
    cap = dp.price(dp.Cap.from_times(times, 0.045), MODEL, FLAT)
    assert dp.price(option, MODEL, FLAT) == pytest.approx(float(cap), abs=0.02 * BP)


@pytest.mark.long
def test_a_callable_bond_is_a_cancellable_swap_and_a_floater():
    coupon = dp.Coupon([0, -1, -1, -1], [0.05, 0.085, 0.085, 0.085], floor=[None, 0.01, 0.01, 0.01])
    bond = dp.CallableBond.from_times(TIMES, coupon, notice=0.1)
    swap = dp.CancellableSwap.from_times(
        TIMES, coupon=coupon, side="receiver", notice=0.1, position="short"
    )
    expected = dp.price(swap, MODEL, FLAT) + np.exp(-0.04)
    assert dp.price(bond, MODEL, FLAT) == pytest.approx(float(expected), abs=1e-9)


def test_a_running_cms_spread_reads_both_fixings():
    coupon = dp.Coupon(4, 0.01, cap=0.05, cms=["10Y", "2Y"])
    bond = dp.CallableBond(
        index="EURIBOR6M",
        coupon=coupon,
        start="2025-06-16",
        end="2026-06-16",
        exercise="2025-06-16",
    )
    fixings = {"EURIBOR6M_CMS10Y": {"2025-06-12": 0.026}}
    with pytest.raises(dp.InputError, match="EURIBOR6M_CMS2Y fixing of 2025-06-12 is missing"):
        bond.cash_flows(dated(fixings))
    market = dated(fixings | {"euribor6m cms 2y": {"2025-06-12": 0.02}})
    assert bond.cash_flows(market).rate[0] == pytest.approx(0.034)
    assert bond.accrued(market) == pytest.approx(0.034 * 104 / 360)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"floor": 0.03, "cap": [0.05, 0.02]}, "below its floor, 3.0000% in period 2"),
        ({"cms": "10X"}, "'10X' is not a CMS tenor"),
        ({"cms": 0.1}, "not a CMS tenor"),
        ({"cms": ["2Y", 2]}, "two different ones"),
        ({"gearing": [1, 2], "spread": [0, 0, 0]}, "2 and 3 values"),
        ({"cap": 5}, "a decimal"),
    ],
)
def test_bad_coupons_are_refused(terms, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Coupon(**terms)


def test_what_cannot_be_priced_is_refused():
    terms = {"coupon": dp.Coupon(cap=0.05), "side": "payer"}
    with pytest.raises(dp.InputError, match="not both"):
        dp.Swap.from_times(TIMES, 0.04, **terms)
    with pytest.raises(dp.InputError, match="use one of FGT, COS"):
        dp.price(dp.EuropeanSwaption.from_times(TIMES, **terms), MODEL, FLAT, dp.Analytic())


def test_a_spread_warns_under_one_factor():
    swap = dp.Swap.from_times(TIMES, coupon=dp.Coupon(cms=[10, 2]), side="payer")
    with pytest.warns(dp.CalibrationWarning, match="G2"):
        Valuation.of(swap, MODEL, FLAT, None)
