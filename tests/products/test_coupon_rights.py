"""Rights to structured coupons that enter a stub, a stated length, or wait out a long notice."""

import datetime
from itertools import pairwise

import equinox as eqx
import numpy as np
import pytest

import diffprice as dp
from tests.cases import BP

RATE, REVERSION, SIGMA = 0.04, 0.03, 0.01
FLAT = dp.Market.from_curves(dp.Curve.flat(RATE))
MODEL = dp.HullWhite(REVERSION, SIGMA)
TIMES = [2.0, 3.0, 4.0, 5.0, 6.0]
DAYS = np.arange("2025-06-01", "2025-09-30", dtype="datetime64[D]").tolist()
DATED = dp.Market.from_curves(
    dp.Curve.flat(RATE), date="2025-09-30", fixings={"SOFR": dict.fromkeys(DAYS, 0.043)}
)
COLLAR = {"gearing": -1.0, "spread": 0.085, "floor": 0.03, "cap": 0.055}
CMS = {"gearing": 0.8, "spread": 0.006, "floor": 0.035, "cap": 0.05, "cms": 10}
STATES = np.linspace(-0.24, 0.24, 6001)


def by_lattice(coupon, exercise, notice=0.0, length=np.inf, shift=0.0):
    """A receiver, with each exercise's own coupons rolled back on a fine grid of the LGM state."""

    def variance(time):
        return SIGMA**2 * np.expm1(2 * REVERSION * time) / (2 * REVERSION)

    def bond(time, maturity):
        loading = -np.expm1(-REVERSION * maturity) / REVERSION
        exponent = loading * STATES + loading**2 * variance(time) / 2
        return np.exp(-(RATE + shift) * maturity - exponent)

    def back(values, later, earlier):
        if later - earlier < 1e-12:
            return values
        kernel = np.exp(-(STATES**2) / (2 * (variance(later) - variance(earlier))))
        spectrum = np.fft.rfft(values, 2**14) * np.fft.rfft(kernel / kernel.sum(), 2**14)
        return np.fft.irfft(spectrum)[STATES.size // 2 :][: STATES.size]

    def period(start, end):
        index = (bond(start, start) / bond(start, end) - 1) / (end - start)
        reference = index
        if years := coupon.get("cms"):
            annuity = sum(bond(start, start + year + 1) for year in range(years))
            reference = (bond(start, start) - bond(start, start + years)) / annuity
        rate = coupon["gearing"] * reference + coupon["spread"]
        rate = np.clip(rate, coupon["floor"], coupon["cap"])
        return (rate - index) * (end - start) * bond(start, end)

    value, later = np.zeros(STATES.size), exercise[-1] - notice
    for entry in exercise[::-1]:
        dates = [entry, *(time for time in TIMES if entry < time <= entry + length)]
        periods = pairwise(dates)
        swap = sum(back(period(start, end), start, entry - notice) for start, end in periods)
        value, later = np.maximum(back(value, later, entry - notice), swap), entry - notice
    return back(value, later, 0.0)[STATES.size // 2]


@pytest.mark.long
@pytest.mark.parametrize(
    ("coupon", "exercise", "terms"),
    [
        (CMS, TIMES[:-1], {"notice": 1.5}),
        (CMS, [2.0, 4.0], {"notice": 1.2}),
        (CMS, [2.0, 3.0, 4.0], {"length": 2}),
        (CMS, [2.0, 2.4, 3.7, 5.5], {"notice": 0.1}),
        (COLLAR, [2.0, 3.0, 4.0], {"length": 2}),
        (COLLAR, [2.0, 3.0, 5.0], {"length": 1, "notice": 0.3}),
        (COLLAR, [2.3, 2.6, 3.0, 4.5], {}),
    ],
)
def test_price_and_gamma_agree_with_a_lattice(coupon, exercise, terms):
    trade = dp.BermudanSwaption.from_times(
        TIMES, None, "receiver", 1, exercise, coupon=dp.Coupon(**coupon), mid_period="stub", **terms
    )
    down, level, up = (by_lattice(coupon, exercise, **terms, shift=s) for s in (-5e-4, 0, 5e-4))
    risk = dp.risk(trade, MODEL, FLAT)
    assert risk.price == pytest.approx(level, abs=0.02 * BP)
    assert risk.gamma / BP**2 == pytest.approx((up - 2 * level + down) / 5e-4**2, rel=0.005)


@pytest.mark.long
@pytest.mark.parametrize(("coupon", "bound"), [(COLLAR, 0.15), (CMS, 0.05)])
def test_an_american_on_a_coupon_is_the_limit_of_the_lattice_s_bermudans(coupon, bound):
    def extrapolated(*counts):
        prices = [by_lattice(coupon, 2 + np.arange(3 * count + 1) / count) for count in counts]
        return np.linalg.solve((1 / np.array(counts)[:, None]) ** [0, 1, 1.5], prices)[0]

    trade = dp.AmericanSwaption.from_times(TIMES, coupon=dp.Coupon(**coupon), side="receiver")
    price = dp.price(trade, MODEL, FLAT)
    assert price == pytest.approx(extrapolated(2, 4, 8), abs=0.02 * BP)
    assert price == pytest.approx(extrapolated(32, 64, 128), abs=bound * BP)


@pytest.mark.parametrize("index", ["SOFR", "EURIBOR6M"])
def test_a_stub_of_the_index_cancels_the_floating_leg_s(index):
    terms = {"index": index, "side": "payer", "start": "2025-08-15", "end": "2027-08-16"}
    trade = dp.BermudanSwaption(
        coupon=dp.Coupon(spread=0.01),
        spread=0.01,
        exercise=["2025-10-20", "2026-05-05"],
        mid_period="stub",
        **terms,
    )
    rights = trade.resolve(DATED).rights
    assert rights.entered.any(axis=1).all()
    np.testing.assert_allclose(rights.entered @ rights.coupons.amount, 0, atol=1e-15)
    np.testing.assert_allclose(rights.entered @ rights.coupons.notional, 0, atol=1e-15)


@pytest.mark.long
def test_a_traced_gearing_of_zero_leaves_its_period_fixed():
    coupon = dp.Coupon([0, 0, 1, 1], [0.06, 0.06, 0, 0], cap=0.05)
    trade = dp.BermudanSwaption.from_times(
        TIMES, None, "receiver", 1, [2.5, 3.5, 4.5], coupon=coupon, mid_period="stub"
    )
    traced = eqx.filter_jit(dp.price)(trade, MODEL, FLAT)
    assert traced == pytest.approx(float(dp.price(trade, MODEL, FLAT)), abs=0.002 * BP)


@pytest.mark.long
def test_an_american_inverse_floater_on_an_overnight_rate_is_a_fixed_bond_on_twice_the_face():
    """Calling 8% − SOFR at par gains 8% less twice SOFR, whatever has accrued."""
    terms = {"index": "SOFR", "start": "2025-08-15", "end": "2029-08-15", "american": True}
    terms |= {"frequency": "3M", "day_count": "ACT/360", "first_exercise": "2025-10-15"}

    def call(bond):
        return bond.cash_flows(DATED).present_value.sum() - float(dp.price(bond, MODEL, DATED))

    inverse = call(dp.CallableBond(coupon=dp.Coupon(-1, 0.08), **terms))
    assert inverse > 100 * BP
    assert inverse == pytest.approx(2 * call(dp.CallableBond(coupon=0.04, **terms)), abs=1e-9)


@pytest.mark.long
def test_a_bond_that_floats_later_is_callable_on_any_day_until_then():
    coupon = dp.Coupon([0, 0, 1, 1], [0.045, 0.045, 0.002, 0.002], floor=[None, None, 0.03, 0.03])
    american = dp.CallableBond.from_times(TIMES, coupon, exercise=[2.0, 4.0], american=True)
    often = dp.CallableBond.from_times(TIMES, coupon, exercise=np.linspace(2.0, 4.0, 121))
    assert 0 < dp.price(often, MODEL, FLAT) - dp.price(american, MODEL, FLAT) < 0.3 * BP


@pytest.mark.parametrize(
    ("index", "coupon", "reason"),
    [
        ("SOFR", dp.Coupon(cap=0.05), "has a cap or a floor"),
        ("SOFR", dp.Coupon(cms="10Y"), "will have fixed earlier"),
        ("EURIBOR6M", dp.Coupon(), "will have fixed earlier"),
    ],
)
def test_a_bond_whose_accrued_interest_needs_the_path_is_refused(index, coupon, reason):
    inside = datetime.date(2027, 1, 20)
    bond = dp.CallableBond(index=index, coupon=coupon, start="1M", end="3Y", exercise=inside)
    with pytest.raises(dp.InputError, match=f"2027-01-20 is inside .* {reason}, so .* the path"):
        bond.resolve(DATED)


@pytest.mark.long
def test_the_fair_strike_of_a_coupon_is_its_spread():
    terms = {"coupon": dp.Coupon(-1, 0.05, floor=0.03), "side": "receiver"}
    spread = float(dp.fair_strike(dp.Swap.from_times(TIMES, **terms), MODEL, FLAT))
    plain = dp.Swap.from_times(TIMES, spread / 2, "receiver", notional=2)
    caplets = dp.Cap.from_times(TIMES, spread - 0.03)
    assert dp.price(plain, MODEL, FLAT) + dp.price(caplets, MODEL, FLAT) == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "terms", [{"length": 2}, {"exercise": [2.0, 2.5, 3.5], "mid_period": "stub"}]
)
def test_exposure_is_a_martingale_until_something_is_paid(terms):
    trade = dp.BermudanSwaption.from_times(
        TIMES, coupon=dp.Coupon(**COLLAR), side="receiver", **terms
    )
    profile = dp.exposure(trade, MODEL, FLAT, dates=[0.0, 1.0, 2.1, 2.7, 2.95], paths=2**16)
    errors = profile.discounted_ee - np.abs(profile.discounted_ene) - dp.price(trade, MODEL, FLAT)
    assert (np.abs(errors) < 4 * profile.standard_errors["discounted_ee"] + 0.05 * BP).all()


@pytest.mark.long
@pytest.mark.parametrize(
    ("engine", "cms", "bound"),
    [(dp.FGT(), [10, 2], 0.02), (dp.COS(), 10, 0.02), (dp.PDE(), 10, 0.3), (dp.SGBM(), 10, 1.5)],
    ids=["FGT", "COS", "PDE", "SGBM"],
)
def test_a_right_that_is_sure_to_wait_pays_back_each_coupon_s_whole_value(engine, cms, bound):
    """Fees leave only the last exercise, so forecasts on the grid must cancel the quadrature."""
    model = MODEL if cms == 10 else dp.G2([0.5, 0.03], [0.012, 0.009], -0.7)
    coupon = dp.Coupon(**CMS) if cms == 10 else dp.Coupon(4, 0.03, 0.025, 0.05, cms)
    terms = {"coupon": coupon, "side": "receiver"}
    right = dp.BermudanSwaption.from_times(TIMES, notice=1.5, fee=[1, 1, 1, -0.5], **terms)
    expected = dp.price(dp.Swap.from_times(TIMES[-2:], **terms), model, FLAT) + 0.5 * np.exp(-0.2)
    assert dp.price(right, model, FLAT, engine) == pytest.approx(float(expected), abs=bound * BP)
