import pickle

import jax
import numpy as np
import pytest
import QuantLib as ql

import diffprice as dp
from tests import peers
from tests.peers import DISCOUNT, MODEL, PROJECTION, TODAY, coupon_values, day, flat, schedule

THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
SOFR_DAYS = ql.UnitedStates(ql.UnitedStates.SOFR)


@pytest.fixture(autouse=True)
def _today():
    with peers.evaluation_date():
        yield


def value(market=None, **terms):
    swap = dp.Swap(**{"side": "payer", "strike": 0.03, "notional": 100.0} | terms)
    return coupon_values(swap.resolve(market or peers.market()).coupons).sum()


def npv(swap, date=TODAY):
    swap.setPricingEngine(ql.DiscountingSwapEngine(flat(DISCOUNT, date)))
    return pytest.approx(swap.NPV(), abs=1e-10)


def vanilla(fixed, floating, index, fixed_count=THIRTY, spread=0.0, float_count=None):
    float_count = float_count or ql.Actual360()
    return ql.VanillaSwap(
        ql.Swap.Payer, 100, fixed, 0.03, fixed_count, floating, index, spread, float_count
    )


def overnight(dates, index, lag=2):
    return ql.OvernightIndexedSwap(
        ql.Swap.Payer, 100, dates, 0.03, ql.Actual360(), index, 0.001, lag
    )


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ({}, {}),
        ({"stub": "short_back"}, {"rule": ql.DateGeneration.Forward}),
        ({"end_of_month": True}, {"end_of_month": True}),
        ({"roll": "following", "calendar": "TARGET+UK"}, {"roll": ql.Following}),
    ],
)
def test_stubs_and_rolls_agree_with_quantlib(terms, options):
    dates = {"start": "2026-01-15", "end": "2031-04-30"}
    if "calendar" in terms:
        options = options | {"calendar": ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom())}
    fixed, floating = (schedule(*dates.values(), tenor, **options) for tenor in ("1Y", "6M"))
    peer = vanilla(fixed, floating, ql.Euribor6M(flat(PROJECTION)))
    assert value(index="EURIBOR6M", **dates, **terms) == npv(peer)


@pytest.mark.parametrize(
    ("stub", "ends"),
    [
        ("short_front", ["2026-04-15", "2027-04-15", "2028-04-18"]),
        ("long_front", ["2027-04-15", "2028-04-18"]),
        ("short_back", ["2027-01-15", "2028-01-17", "2028-04-18"]),
        ("long_back", ["2027-01-15", "2028-04-18"]),
    ],
)
def test_the_stub_goes_where_it_is_asked(stub, ends):
    terms = {"start": "2026-01-15", "end": "2028-04-15", "stub": stub}
    legs = dp.Swap(index="ESTR", side="payer", strike=0.03, **terms).legs(peers.market())
    assert [legs.label(time) for time in legs.fixed.end] == ends


def test_leg_frequencies_day_counts_and_spread_agree_with_quantlib():
    fixed, floating = (schedule("2026-03-31", "2031-03-31", tenor) for tenor in ("6M", "3M"))
    counts = ql.ActualActual(ql.ActualActual.ISDA), 0.002, ql.Actual365Fixed()
    peer = vanilla(fixed, floating, ql.Euribor3M(flat(PROJECTION)), *counts)
    terms = {"fixed_frequency": "6M", "fixed_day_count": "ACT/ACT ISDA", "spread": 0.002}
    dates = {"start": "2026-03-31", "end": "2031-03-31"}
    assert value(index="EURIBOR3M", float_day_count="ACT/365F", **dates, **terms) == npv(peer)


def test_notionals_strikes_and_spreads_by_period_agree_with_quantlib():
    notional, strike, spread = [100, 130, 60], [0.02, 0.03, 0.04], np.linspace(0, 0.005, 6)
    fixed, floating = (schedule("2026-10-02", "2029-10-02", tenor) for tenor in ("1Y", "6M"))
    peer = ql.NonstandardSwap(
        *(ql.Swap.Receiver, notional, np.repeat(notional, 2).tolist(), fixed, strike, THIRTY),
        *(floating, ql.Euribor6M(flat(PROJECTION)), [1.0] * 6, spread.tolist(), ql.Actual360()),
    )
    terms = {"notional": notional, "strike": strike, "spread": spread, "side": "receiver"}
    assert value(index="EURIBOR6M", start="1Y", end="4Y", **terms) == npv(peer)


# Mid-period; on a Sunday; between a period's end and its payment; and on the payment date.
@pytest.mark.parametrize("date", ["2025-09-30", "2025-09-28", "2025-03-18", "2025-03-19"])
def test_a_running_overnight_swap_agrees_with_quantlib(date):
    with peers.evaluation_date(date):
        index = ql.Sofr(flat(PROJECTION, date))
        market = peers.market(date, {"SOFR": peers.history(index, "2024-03-01", date)})
        peer = overnight(schedule("2023-03-15", "2028-03-15", "1Y", SOFR_DAYS), index)
        terms = {"start": "2023-03-15", "end": "2028-03-15", "spread": 0.001}
        assert value(market, index="SOFR", **terms) == npv(peer, date)


@pytest.mark.parametrize("published", [True, False])
def test_a_term_rate_that_fixes_today_is_used_if_it_is_there(published):
    index = ql.Euribor6M(flat(PROJECTION))
    fixings = peers.history(index, "2025-03-01", "2025-10-01" if published else TODAY)
    dates = {"start": "2024-10-02", "end": "2027-10-02"}
    peer = vanilla(*(schedule(*dates.values(), tenor) for tenor in ("1Y", "6M")), index)
    assert value(peers.market(fixings={"EURIBOR6M": fixings}), index="EURIBOR6M", **dates) == npv(
        peer
    )


@pytest.mark.parametrize(("index", "date"), [("SOFR", "2025-06-16"), ("EURIBOR6M", "2025-06-12")])
def test_a_missing_fixing_is_named(index, date):
    with pytest.raises(dp.InputError, match=f"the {index} fixing of {date} is missing"):
        value(index=index, start="2025-06-16", end="2030-06-16")


@pytest.mark.parametrize("date", [TODAY, "2025-02-26"])
def test_a_quoted_swap_is_at_par_on_its_curve(date):
    market = dp.Market({"SOFR": dp.ParCurve("SOFR", date, {"1Y": 0.04, "5Y": 0.035})})
    swap = dp.Swap(index="sofr", side="payer", strike=0.035, end="5Y")
    assert dp.price(swap, MODEL, market) == pytest.approx(0.0, abs=1e-14)


def test_the_cash_flow_table_agrees_with_quantlib():
    index = ql.Sofr(flat(PROJECTION))
    market = peers.market(fixings={"SOFR": peers.history(index, "2025-03-01")})
    peer = overnight(schedule("2024-03-15", "2027-03-15", "1Y", SOFR_DAYS), index)
    terms = {"start": "2024-03-15", "end": "2027-03-15", "notional": 100, "spread": 0.001}
    table = dp.Swap(index="SOFR", side="payer", strike=0.03, **terms).cash_flows(market)
    floating, expected = table[table.leg == "floating"], peer.overnightLeg()[1:]
    assert [day(date) for date in floating.pay] == [flow.date() for flow in expected]
    np.testing.assert_allclose(floating.amount, [flow.amount() for flow in expected])
    assert table.present_value.sum() == npv(peer)


def test_a_trade_survives_pickling_and_its_own_terms():
    terms = {"start": "1Y", "end": "2031-04-30", "stub": "long_back", "strike": [0.01] * 4}
    swap = dp.Swap(index="SOFR", side="payer", **terms)
    stated = swap.terms()
    assert stated.pop("type") == "swap"
    for copy in (dp.Swap(**stated), pickle.loads(pickle.dumps(swap))):
        assert {jax.tree.structure(copy)} == {jax.tree.structure(swap)}
        np.testing.assert_array_equal(copy.strike, swap.strike)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"end": None}, "no end"),
        ({"start": "6Y"}, "must come after start"),
        ({"end": 5}, "end must be a date"),
        ({"strike": 3.7}, "decimal"),
        ({"strike": [0.01, 0.02]}, "2 values for 5 fixed periods"),
        ({"notional": -1}, "at least 0"),
        ({"notional": [[1]]}, "flat list"),
        ({"side": "pay"}, "did you mean 'payer'"),
        ({"paymentlag": 2}, "did you mean 'payment_lag'"),
        ({"index": "SOFFR"}, "did you mean 'SOFR'"),
        ({"index": "EURIBOR6M", "float_frequency": "3M"}, "cannot pay every 3M"),
        ({"end": "100Y", "float_frequency": "1W"}, "above the limit of 2,000"),
        ({"fixed_dates": ["2026-01-05", "2027-01-05"]}, "end has no effect"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(dp.InputError, match=message):
        value(**{"index": "SOFR", "end": "5Y"} | terms)


def test_dates_need_a_dated_market_and_running_periods_need_dates():
    undated = dp.Market.from_curves(dp.Curve.flat(0.03))
    with pytest.raises(dp.InputError, match="no date"):
        value(undated, index="SOFR", end="5Y")
    with pytest.raises(dp.InputError, match="no fixings"):
        dp.Swap.from_times([-0.5, 0.5], 0.03, "payer").resolve(undated)
