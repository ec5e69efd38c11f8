"""Overnight conventions, float-float swaptions and callable bonds, against QuantLib."""

import pytest
import QuantLib as ql

import diffprice as dp
from tests.cases import BP

TODAY = ql.Date(30, 9, 2025)
MODEL = dp.HullWhite(0.03, 0.01)
pytestmark = pytest.mark.filterwarnings("ignore:QuantLib does not show")


@pytest.fixture(autouse=True)
def curve():
    settings, before = ql.Settings.instance(), ql.Settings.instance().evaluationDate
    settings.evaluationDate = TODAY
    dates = [TODAY + days for days in (0, 100, 700, 2000, 12_000)]
    factors = [1.0, 0.989, 0.935, 0.82, 0.27]
    yield ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))
    ql.IndexManager.instance().clearHistories()
    settings.evaluationDate = before


def schedule(start, years, tenor, calendar):
    end = start + ql.Period(years, ql.Years)
    return ql.MakeSchedule(
        start, end, ql.Period(tenor), calendar=calendar, convention=ql.ModifiedFollowing
    )


@pytest.mark.parametrize(
    ("averaging", "lookback", "lockout", "shift"),
    [
        ("Compound", 5, 0, False),
        ("Compound", 2, 0, True),
        ("Compound", 0, 3, False),
        ("Compound", 5, 2, True),
        ("Simple", 0, 0, False),
    ],
)
def test_overnight_coupons_to_the_cent(curve, averaging, lookback, lockout, shift):
    index = ql.Sofr(curve)
    calendar = index.fixingCalendar()
    days = calendar.businessDayList(ql.Date(1, 5, 2025), TODAY - 1)
    history = {day.ISO(): 0.04 + 1e-4 * (at % 7) for at, day in enumerate(days)}
    index.addFixings(days, list(history.values()))
    dates = schedule(ql.Date(16, 6, 2025), 3, "1Y", calendar)
    rules = getattr(ql.RateAveraging, averaging), lookback, lockout, shift
    terms = ql.Actual360(), index, 0.001, 2, ql.Following, calendar, False, *rules
    swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e8, dates, 0.035, *terms)
    market = dp.Market.from_curves(dp.from_quantlib(curve), fixings={"SOFR": history})
    flows = dp.from_quantlib(swap).cash_flows(market).query("leg == 'floating'")
    expected = [flow.amount() for flow in swap.overnightLeg()]
    assert flows.amount.tolist() == pytest.approx(expected, abs=0.005)


def float_float(curve, reference, tenor, gearing, spread, cap=(), floor=()):
    index, start = ql.Euribor6M(curve), ql.Date(2, 10, 2026)
    paid, funding = (schedule(start, 4, each, ql.TARGET()) for each in (tenor, "6M"))
    count = len(paid) - 1
    terms = [list(term) * count for term in ([gearing], [spread], cap, floor)]
    legs = paid, reference, ql.Actual360(), funding, index, ql.Actual360()
    swap = ql.FloatFloatSwap(ql.Swap.Payer, [1.0] * count, [1.0] * 8, *legs, False, False, *terms)
    dates = [index.fixingDate(date) for date in list(paid)[:-1]]
    return ql.FloatFloatSwaption(swap, ql.BermudanExercise(dates))


def by_quantlib(swaption, curve):
    quotes = ([ql.QuoteHandle(ql.SimpleQuote(value))] for value in (0.01, 0.03))
    model = ql.Gsr(curve, [], *quotes, 20.0)
    swaption.setPricingEngine(ql.Gaussian1dFloatFloatSwaptionEngine(model, 200))
    return swaption.NPV()


@pytest.mark.long
def test_a_cms_swaption_is_converted_and_agrees(curve):
    swaption = float_float(curve, ql.EuriborSwapIsdaFixA(ql.Period("10Y"), curve), "1Y", 0.5, 0.015)
    found = dp.price(
        dp.from_quantlib(swaption), MODEL, dp.Market.from_curves(dp.from_quantlib(curve))
    )
    assert found == pytest.approx(by_quantlib(swaption, curve), abs=0.1 * BP)


@pytest.mark.long
def test_a_collared_floater_agrees(curve):
    terms = curve, ql.Euribor6M(curve), "6M", 1.0, 0.002
    bare = dp.from_quantlib(float_float(*terms))
    trade = bare.having(coupon=dp.Coupon(spread=0.002, floor=0.02, cap=0.045))
    found = dp.price(trade, MODEL, dp.Market.from_curves(dp.from_quantlib(curve)))
    expected = by_quantlib(float_float(*terms, [0.045], [0.02]), curve)
    assert found == pytest.approx(expected, abs=0.1 * BP)


def test_a_hidden_cap_is_refused(curve):
    with pytest.raises(dp.InputError, match="a cap or a floor"):
        dp.from_quantlib(float_float(curve, ql.Euribor6M(curve), "6M", 1.0, 0.0, [0.05]))


def overnight_swap(curve, gearing, **limits):
    index = ql.Sofr(curve)
    dates = schedule(ql.Date(15, 10, 2025), 3, "6M", index.fixingCalendar())
    terms = {"paymentDayCounter": ql.Actual360(), "lookbackDays": 2}
    paid = ql.OvernightLeg(
        [1e6], dates, index, gearings=[gearing], spreads=[0.035 * (1 - gearing)], **terms, **limits
    )
    return ql.Swap(paid, ql.OvernightLeg([1e6], dates, index, spreads=[0.001], **terms))


@pytest.mark.parametrize("gearing", [2.0, -1.0])
def test_overnight_caps_and_floors_are_read(curve, gearing):
    swap = overnight_swap(curve, gearing, caps=[0.037, 0.0375], floors=[0.033])
    still = ql.ConstantOptionletVolatility(
        TODAY, ql.TARGET(), ql.Following, 1e-9, ql.Actual365Fixed(), ql.Normal
    )
    pricer = ql.BlackCompoundingOvernightIndexedCouponPricer(
        ql.OptionletVolatilityStructureHandle(still)
    )
    for flow in swap.leg(0):
        ql.as_capped_floored_overnight_indexed_coupon(flow).setPricer(pricer)
    flows = dp.from_quantlib(swap).cash_flows(dp.Market.from_curves(dp.from_quantlib(curve)))
    for name, leg, sign in (("coupon", 0, -1), ("floating", 1, 1)):
        expected = [sign * flow.amount() for flow in swap.leg(leg)]
        assert flows.amount[flows.leg == name].tolist() == pytest.approx(expected, abs=0.005)
    assert {0.033, 0.037, 0.0375} & set(flows.rate)


def test_a_daily_cap_is_refused(curve):
    with pytest.raises(dp.InputError, match="each day's rate"):
        dp.from_quantlib(overnight_swap(curve, 1.0, caps=[0.04], dailyCapFloor=True))


@pytest.mark.long
def test_an_american_exercise_is_one_on_each_period_s_start(curve):
    swap = ql.MakeVanillaSwap(
        ql.Period("5Y"),
        ql.Euribor6M(curve),
        0.035,
        ql.Period("0D"),
        effectiveDate=ql.Date(2, 10, 2026),
    )
    swaption = ql.Swaption(swap, ql.AmericanExercise(ql.Date(15, 1, 2026), ql.Date(15, 1, 2030)))
    trade = dp.from_quantlib(swaption)
    market = dp.Market.from_curves(dp.from_quantlib(curve))
    assert len(trade.exercise_labels(market)) == 8
    engine = ql.TreeSwaptionEngine(ql.HullWhite(curve, 0.03, 0.01), 1000)
    swaption.setPricingEngine(engine)
    assert dp.price(trade, MODEL, market) == pytest.approx(swaption.NPV(), abs=0.1 * BP)


def test_a_callable_bond_keeps_its_flows_and_calls(curve):
    dates = schedule(ql.Date(16, 6, 2025), 5, "6M", ql.TARGET())
    calls = [
        ql.Callability(ql.BondPrice(price, kind), ql.Callability.Call, date)
        for price, kind, date in [
            (102.0, ql.BondPrice.Dirty, ql.Date(16, 9, 2027)),
            (100.0, ql.BondPrice.Clean, dates[6]),
        ]
    ]
    thirty = ql.Thirty360(ql.Thirty360.BondBasis)
    bond = ql.CallableFixedRateBond(
        0, 1e6, dates, [0.04], thirty, ql.Following, 100, dates[0], calls
    )
    trade = dp.from_quantlib(bond)
    flows = trade.cash_flows(dp.Market.from_curves(dp.from_quantlib(curve)))
    assert flows.present_value.sum() == pytest.approx(
        ql.CashFlows.npv(bond.cashflows(), curve, False)
    )
    assert trade.index == "ESTR" and trade.exercise_price.tolist() == pytest.approx([1.01, 1.0])
