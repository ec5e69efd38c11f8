import dataclasses
import pickle

import jax
import numpy as np
import pytest
import QuantLib as ql

import diffprice as dp
from tests.peers import TODAY, day

DAYS = np.array([30, 365, 730, 1825, 3650])
RATES = np.array([-0.005, 0.01, 0.004, 0.02, 0.025])


@pytest.mark.parametrize(
    ("interpolation", "peer"),
    [("log_linear", ql.DiscountCurve), ("log_cubic", ql.NaturalLogCubicDiscountCurve)],
)
def test_interpolation_and_extrapolation_agree_with_quantlib(interpolation, peer):
    factors = np.exp(-RATES * DAYS / 365)
    curve = dp.Curve.from_discount_factors(DAYS / 365, factors, interpolation=interpolation)
    dates = [day(TODAY) + int(days) for days in (0, *DAYS)]
    expected = peer(dates, [1.0, *factors], ql.Actual365Fixed())
    times = np.linspace(0, 15, 61)
    found = jax.jit(dp.Curve.discount)(curve, times)
    np.testing.assert_allclose(found, [expected.discount(t, True) for t in times], rtol=1e-13)


def test_dated_pillars_are_sorted_and_keep_their_names():
    pillars, factors = ["2Y", "2026-03-31", TODAY, "12M"], [0.9, 0.98, 1.0, 0.96]
    curve = dp.Curve.from_discount_factors(pillars, factors, date=TODAY)
    assert curve.labels() == ("2026-03-31", "1Y", "2Y")
    np.testing.assert_allclose(curve.times, [182 / 365, 1, 2])
    np.testing.assert_allclose(np.exp(-np.multiply(curve.quotes, curve.times)), [0.98, 0.96, 0.9])
    assert dp.Market.from_curves(curve).date == TODAY


@pytest.mark.parametrize(
    ("times", "rates", "options", "message"),
    [
        ([2, 1], [0.01, 0.01], {}, "must increase"),
        ([1, 2], [0.01], {}, "one number for each"),
        ([], [], {}, "from 1 to"),
        ([1], [3.7], {}, "decimals"),
        ([1], [np.nan], {}, "finite"),
        (["1Y"], [0.01], {}, "date="),
        (["1Y", "2026-09-30"], [0.01, 0.01], {"date": TODAY}, "one day"),
        (["2020-01-01"], [0.01], {"date": TODAY}, "before the curve's date"),
        ([1], [0.01], {"interpolation": "cubic"}, "log_cubic"),
    ],
)
def test_a_bad_curve_is_refused(times, rates, options, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Curve.from_zero_rates(times, rates, **options)


def test_a_market_can_be_copied_and_pickled_without_a_new_compilation():
    index = dp.Index("CORRA", currency="CAD", calendar="Canada", day_count="ACT/365F")
    curve = dp.ParCurve(index, TODAY, {"1Y": 0.025})
    market = dp.Market({"CORRA": curve}, fixings={"corra": {"2025-09-29": 0.026}})
    assert (market.date, market.discount_curve, market.index("CORRA")) == (TODAY, "CORRA", index)
    for copy in (dataclasses.replace(market), pickle.loads(pickle.dumps(market))):
        assert {jax.tree.structure(copy)} == {jax.tree.structure(market)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"curves": {"SOFR": 0.04}}, "must be a Curve"),
        ({"curves": {}}, "0 curves"),
        ({"discount_curve": "SOFA"}, "did you mean 'SOFR'"),
        ({"date": "2025-10-01"}, "use one date"),
        ({"fixings": {"SOFR": {TODAY: 4.3}}}, "at most 1"),
        ({"fixings": {"SOFR": {TODAY: 0.04, "2025-09-30": 0.05}}}, "twice"),
        ({"fixings": {"LIBOR": {}}}, "unknown index"),
        ({"indices": [dp.Index("SOFR", currency="USD", calendar="US")]}, "two definitions"),
    ],
)
def test_a_bad_market_is_refused(arguments, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Market(**{"curves": {"SOFR": dp.ParCurve("SOFR", TODAY, {"1Y": 0.04})}} | arguments)


def test_a_market_is_in_one_currency():
    with pytest.raises(dp.InputError, match="SOFR is in USD and ESTR is in EUR"):
        dp.Market(dict.fromkeys(["SOFR", "ESTR"], dp.Curve.flat(0.04)), "SOFR")


def test_a_missing_curve_is_named():
    with pytest.raises(dp.InputError, match="no ESTR curve"):
        dp.Market({"SOFR": dp.Curve.flat(0.04)}).curve_pair("ESTR")
