import pickle
from datetime import date

import pytest
import QuantLib as ql

import diffprice as dp
from diffprice.market import conventions
from diffprice.market.conventions import Calendar
from diffprice.market.indices import INDICES, find_index
from tests.peers import TODAY, day


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("SOFR", ql.Sofr),
        ("ESTR", ql.Estr),
        ("SONIA", ql.Sonia),
        ("TONA", ql.Tonar),
        ("SARON", ql.Saron),
        ("EURIBOR3M", ql.Euribor3M),
        ("EURIBOR6M", ql.Euribor6M),
    ],
)
def test_built_in_indices_agree_with_quantlib(name, peer):
    index, peer = INDICES[name], peer()
    assert index.currency == peer.currency().code()
    assert (
        conventions.quantlib_object(*conventions.DAY_COUNTS[index.day_count]) == peer.dayCounter()
    )
    later = index.business_days.advance(TODAY, 1000)
    assert day(later) == peer.fixingCalendar().advance(day(TODAY), 1000, ql.Days)


def test_every_named_calendar_and_day_count_works():
    for name in conventions.CALENDARS:
        assert Calendar(name).advance(TODAY, 1) > TODAY
    for name in conventions.DAY_COUNTS:
        year = conventions.year_fraction(name, date(2025, 1, 15), date(2026, 1, 15))
        assert year == pytest.approx(365 / 360 if name == "ACT/360" else 1.0)


def test_a_user_index_joins_calendars_and_adds_holidays_for_itself_alone():
    index = dp.Index("X", currency="eur", calendar="target + uk", holidays=["2025-08-26"])
    assert index.spot_date(date(2025, 8, 22)) == date(2025, 8, 28)
    assert ql.TARGET().isBusinessDay(day("2025-08-26"))
    assert {pickle.loads(pickle.dumps(index))} == {index}
    assert find_index("x", [index]) is index


def test_the_standard_swaption_starts_two_days_after_its_expiry():
    dates = INDICES["SOFR"].swaption_dates(TODAY, "3Y", "5Y")
    assert dates == (date(2028, 9, 29), date(2028, 10, 3), date(2033, 10, 3))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"calendar": "TARGT"}, "did you mean 'TARGET'"),
        ({"day_count": "30/360"}, "day_count"),
        ({"tenor": "3M", "float_frequency": "6M"}, "cannot pay every 6M"),
        ({"spot_lag": -1}, "spot_lag"),
        ({"fixed_frequency": "0M"}, "fixed_frequency"),
        ({"end_of_month": "no"}, "true or false"),
        ({"holidays": "2025-01-01"}, "list of dates"),
    ],
)
def test_a_bad_index_is_refused(terms, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Index("X", **{"currency": "EUR", "calendar": "TARGET"} | terms)


def test_a_misspelt_index_gets_a_suggestion():
    with pytest.raises(dp.InputError, match="did you mean 'SOFR'"):
        find_index("SOFFR")
