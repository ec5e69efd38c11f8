import numpy as np
import pytest
import QuantLib as ql

import diffprice as dp
from diffprice.market.interpolation import interpolate
from tests import peers
from tests.peers import DISCOUNT, MODEL, PROJECTION, REVERSION, SIGMA, TODAY, day, flat, schedule

THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
START, END = "2026-10-02", "2030-10-02"
NODES = [day(TODAY) + days for days in (0, 90, 700, 2000, 7000)]
ZEROS = np.array([0.02, 0.02, 0.035, 0.03, 0.04])
FACTORS = np.exp(-ZEROS * [(date - NODES[0]) / 365 for date in NODES]).tolist()

pytestmark = pytest.mark.filterwarnings("ignore:QuantLib does not show")


@pytest.fixture(autouse=True)
def _today():
    with peers.evaluation_date():
        yield


@pytest.mark.parametrize(
    ("source", "pillars", "tolerance"),
    [
        (flat(0.03), 1, 1e-11),
        (ql.DiscountCurve(NODES, FACTORS, ql.Actual360()), 4, 1e-11),
        (ql.YieldTermStructureHandle(ql.DiscountCurve(NODES, FACTORS, ql.Actual360())), 4, 1e-11),
        (ql.NaturalLogCubicDiscountCurve(NODES, FACTORS, ql.Actual365Fixed()), 4, 1e-11),
        (ql.ZeroCurve(NODES, ZEROS.tolist(), ql.Actual365Fixed()), 500, 1e-6),
        (ql.FlatForward(NODES[0], 0.03, THIRTY), 2000, 1e-11),
    ],
    ids=["flat", "log-linear", "handle", "log-cubic", "linear zero", "30/360"],
)
def test_a_curve_keeps_its_discount_factors(source, pillars, tolerance):
    curve, days = dp.from_quantlib(source), np.arange(0, 7000, 13)
    assert curve.date == TODAY
    assert curve.times.size <= pillars
    times, rates = np.asarray(curve.times), np.asarray(curve.quotes)
    found = np.exp(-interpolate(np, times, times * rates, days / 365, curve.interpolation))
    expected = [source.discount(NODES[0] + count) for count in days.tolist()]
    np.testing.assert_allclose(found, expected, rtol=tolerance)


def vanilla(index=None):
    index = index or ql.Euribor6M(flat(PROJECTION))
    fixed, floating = (
        schedule(START, END, tenor, index.fixingCalendar()) for tenor in ("1Y", str(index.tenor()))
    )
    return ql.VanillaSwap(
        ql.Swap.Payer, 1.0, fixed, 0.035, THIRTY, floating, index, 0.001, ql.Actual360()
    )


def overnight(spread=0.0, lag=0, calendar=None, averaging=ql.RateAveraging.Compound, lookback=0):
    index = ql.Sofr(flat(PROJECTION))
    dates = schedule(START, END, "1Y", index.fixingCalendar())
    calendar = calendar or index.fixingCalendar()
    options = spread, lag, ql.Following, calendar, False, averaging, lookback
    return ql.OvernightIndexedSwap(
        ql.Swap.Receiver, 1.0, dates, 0.035, ql.Actual360(), index, *options
    )


def nonstandard(exchanges=False):
    notional = [1.0, 1.2, 0.7, 0.3]
    return ql.NonstandardSwap(
        *(ql.Swap.Receiver, notional, np.repeat(notional, 2).tolist()),
        *(schedule(START, END, "1Y"), [0.03, 0.035, 0.04, 0.045], THIRTY),
        *(schedule(START, END, "6M"), ql.Euribor6M(flat(PROJECTION))),
        *([1.1] * 8, np.linspace(0, 0.002, 8).tolist(), ql.Actual360(), False, exchanges),
    )


def exercise(swap, notice=2):
    starts = [ql.as_coupon(flow).accrualStartDate() for flow in swap.fixedLeg()]
    return ql.BermudanExercise([ql.TARGET().advance(date, -notice, ql.Days) for date in starts])


def price(swaption):
    return float(dp.price(dp.from_quantlib(swaption), MODEL, peers.market()))


@pytest.mark.parametrize(
    "build",
    [
        vanilla,
        nonstandard,
        lambda: overnight(lag=2, spread=0.001),
        lambda: overnight(lag=1, calendar=ql.Japan()),
        lambda: vanilla(ql.Bbsw3M(flat(PROJECTION))),
    ],
)
def test_a_swap_keeps_its_value(build):
    swap = build()
    swap.setPricingEngine(ql.DiscountingSwapEngine(flat(DISCOUNT)))
    coupons = dp.from_quantlib(swap).resolve(peers.market()).coupons
    assert peers.coupon_values(coupons).sum() == pytest.approx(swap.NPV(), abs=1e-13)


@pytest.mark.parametrize("notice", [2, 100])
def test_a_vanilla_bermudan_agrees_with_quantlibs_finite_differences(notice):
    swap = vanilla()
    swaption = ql.Swaption(swap, exercise(swap, notice))
    model = ql.HullWhite(flat(DISCOUNT), REVERSION, SIGMA)
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 400, 400))
    assert price(swaption) == pytest.approx(swaption.NPV(), abs=2e-6)


def test_an_overnight_bermudan_agrees_with_quantlibs_finite_differences():
    swap = overnight()
    swaption = ql.Swaption(swap, exercise(swap))
    model = ql.HullWhite(flat(DISCOUNT), REVERSION, SIGMA)
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 100, 200))
    assert price(swaption) == pytest.approx(swaption.NPV(), abs=2e-6)


def test_a_nonstandard_bermudan_agrees_with_quantlibs_integration():
    swap = nonstandard()
    swaption = ql.NonstandardSwaption(swap, exercise(swap))
    engine = ql.Gaussian1dNonstandardSwaptionEngine(peers.gsr(flat(DISCOUNT)), 256, 8.0)
    swaption.setPricingEngine(engine)
    assert price(swaption) == pytest.approx(swaption.NPV(), abs=2e-6)


def test_cash_settlement_and_european_exercise_carry_over():
    terms = ql.EuropeanExercise(day(START)), ql.Settlement.Cash
    trade = dp.from_quantlib(ql.Swaption(vanilla(), *terms, ql.Settlement.CollateralizedCashPrice))
    assert isinstance(trade, dp.EuropeanSwaption)
    assert (trade.index, trade.terms()["settlement"]) == ("EURIBOR6M", "cash")
    with pytest.raises(dp.InputError, match="ParYieldCurve"):
        dp.from_quantlib(ql.Swaption(vanilla(), *terms, ql.Settlement.ParYieldCurve))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nonstandard(exchanges=True), "exchanges capital"),
        (ql.YieldTermStructureHandle, "QuantLib cannot read"),
        (ql.TARGET, "not a TARGET"),
    ],
)
def test_what_cannot_be_carried_over_is_refused(build, message):
    with pytest.raises(dp.InputError, match=message):
        dp.from_quantlib(build())


def test_what_quantlib_hides_is_warned_of():
    rebated = ql.RebatedExercise(exercise(vanilla()), [0.01] * 4)
    with pytest.warns(UserWarning, match="rebates"):
        dp.from_quantlib(ql.Swaption(vanilla(), rebated))
    with pytest.warns(UserWarning, match="settlement, so it is taken to be physical"):
        dp.from_quantlib(ql.NonstandardSwaption(nonstandard(), rebated))


def with_a_stub(index, indexed=None):
    terms = {"effectiveDate": day(START), "terminationDate": day("2030-12-02")}
    terms |= {} if indexed is None else {"withIndexedCoupons": indexed}
    return ql.MakeVanillaSwap(ql.Period("0D"), index, 0.03, ql.Period("0D"), **terms)


@pytest.mark.filterwarnings("error:QuantLib does not show")
def test_indexed_coupons_are_refused_where_par_would_differ():
    linked = ql.Euribor6M(flat(PROJECTION))
    assert isinstance(dp.from_quantlib(with_a_stub(linked, False)), dp.Swap)
    with pytest.raises(dp.InputError, match="from 2026-10-02 is indexed"):
        dp.from_quantlib(with_a_stub(linked, True))
    with pytest.warns(UserWarning, match="whether coupons are indexed"):
        dp.from_quantlib(with_a_stub(ql.Euribor6M()))
    ql.IborCoupon.createIndexedCoupons()
    try:
        with pytest.raises(dp.InputError, match="is indexed"):
            dp.from_quantlib(with_a_stub(ql.Euribor6M()))
    finally:
        ql.IborCoupon.createAtParCoupons()
