"""Calendars, day counts, schedules and indices. QuantLib supplies the date rules."""

import datetime
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from diffprice.errors import InputError, unknown
from diffprice.market.tenors import LAST_YEAR, Tenor, When, as_date, as_frequency
from diffprice.numerics import checks

Date = datetime.date

# Each of these tables gives QuantLib's class, then its argument.
CALENDARS = {
    "TARGET": ("TARGET",),
    "US SOFR": ("UnitedStates", "SOFR"),
    "US": ("UnitedStates", "Settlement"),
    "US Bond": ("UnitedStates", "GovernmentBond"),
    "US Fed": ("UnitedStates", "FederalReserve"),
    "UK": ("UnitedKingdom", "Exchange"),
    "Japan": ("Japan",),
    "Switzerland": ("Switzerland",),
    "Australia": ("Australia",),
    "Canada": ("Canada",),
    "Czechia": ("CzechRepublic",),
    "Denmark": ("Denmark",),
    "Hong Kong": ("HongKong",),
    "Mexico": ("Mexico",),
    "New Zealand": ("NewZealand",),
    "Norway": ("Norway",),
    "Poland": ("Poland",),
    "Singapore": ("Singapore",),
    "South Africa": ("SouthAfrica",),
    "Sweden": ("Sweden",),
    "Weekends": ("WeekendsOnly",),
    "None": ("NullCalendar",),
}
DAY_COUNTS = {
    "ACT/360": ("Actual360",),
    "ACT/365F": ("Actual365Fixed",),
    "30/360": ("Thirty360", "BondBasis"),
    "30E/360": ("Thirty360", "European"),
    "30U/360": ("Thirty360", "USA"),
    "ACT/ACT ISDA": ("ActualActual", "ISDA"),
    "ACT/ACT ICMA": ("ActualActual", "ISMA"),
}
ROLLS = {
    "modified_following": "ModifiedFollowing",
    "following": "Following",
    "preceding": "Preceding",
    "unadjusted": "Unadjusted",
}
STUBS = ("short_front", "long_front", "short_back", "long_back")
MAX_LAG = 30

_SERIAL_ZERO = Date(1899, 12, 30).toordinal()


@cache
def _quantlib() -> Any:
    import QuantLib

    return QuantLib


@cache
def quantlib_object(kind: str, variant: str | None = None) -> Any:
    """An entry of `CALENDARS` or `DAY_COUNTS`, built."""
    builder = getattr(_quantlib(), kind)
    return builder() if variant is None else builder(getattr(builder, variant))


def _serial(date: Date) -> Any:
    return _quantlib().Date(date.toordinal() - _SERIAL_ZERO)


def python_date(date: Any) -> Date:
    return Date.fromordinal(date.serialNumber() + _SERIAL_ZERO)


@contextmanager
def _in_range(date: Date) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise InputError(
            f"no schedule reaches {date} ({error}): calendars end in {LAST_YEAR}."
        ) from None


def calendar_name(value: Any) -> str:
    """The spelling of a calendar, or of several joined by ``+``."""
    return "+".join(checks.choice("calendar", part, CALENDARS) for part in str(value).split("+"))


@lru_cache(maxsize=256)
def _rules(name: str, holidays: tuple[Date, ...]) -> Any:
    parts = [quantlib_object(*CALENDARS[part]) for part in name.split("+")]
    if holidays:
        # Adding to a named calendar would change it for every user of QuantLib in the process.
        parts.append(_quantlib().BespokeCalendar("holidays"))
        for holiday in holidays:
            parts[-1].addHoliday(_serial(holiday))
    joint = parts[0]
    for part in parts[1:]:
        joint = _quantlib().JointCalendar(joint, part)
    return joint


@dataclass(frozen=True)
class Calendar:
    """The business days of the named centres, less some extra ``holidays``."""

    name: str
    holidays: tuple[Date, ...] = ()

    @lru_cache(maxsize=2**16)  # noqa: B019
    def adjust(self, date: Date, roll: str = "modified_following") -> Date:
        with _in_range(date):
            convention = getattr(_quantlib(), ROLLS[roll])
            return python_date(_rules(self.name, self.holidays).adjust(_serial(date), convention))

    @lru_cache(maxsize=2**16)  # noqa: B019
    def advance(self, date: Date, step: int | Tenor, end_of_month: bool = False) -> Date:
        """Move by business days, or by a tenor. Weeks roll following, months modified following."""
        if isinstance(step, Tenor) and step.unit != "D":
            roll = "following" if step.unit == "W" else "modified_following"
            return self.adjust(self.maturity(date, step, end_of_month), roll)
        days = step.count if isinstance(step, Tenor) else step
        with _in_range(date):
            rules = _rules(self.name, self.holidays)
            return python_date(rules.advance(_serial(date), days, _quantlib().Days))

    def maturity(self, date: Date, tenor: Tenor, end_of_month: bool = False) -> Date:
        """The unadjusted date a tenor on. The end-of-month rule keeps a month's last day last."""
        if tenor.unit == "D":
            return self.advance(date, tenor)
        later = tenor.after(date)
        if end_of_month and tenor.unit == "M" and self.advance(date, 1).month != date.month:
            return Tenor(1, "M").after(later.replace(day=1)) - datetime.timedelta(1)
        return later

    def schedule(
        self,
        start: Date,
        end: Date,
        frequency: Tenor,
        *,
        roll: str = "modified_following",
        stub: str = "short_front",
        end_of_month: bool = False,
    ) -> tuple[list[Date], bool]:
        """Adjusted period boundaries, and whether there is a stub."""
        ql = _quantlib()
        is_front, convention = stub.endswith("front"), getattr(ql, ROLLS[roll])
        with _in_range(end):
            rolled = ql.Schedule(
                _serial(start),
                _serial(end),
                ql.Period(frequency.count, ql.Months if frequency.unit == "M" else ql.Weeks),
                _rules(self.name, self.holidays),
                convention,
                convention,
                ql.DateGeneration.Backward if is_front else ql.DateGeneration.Forward,
                end_of_month,
            )
            dates = [python_date(date) for date in rolled.dates()]
            has_stub = not rolled.isRegular(1 if is_front else len(dates) - 1)
        if has_stub and stub.startswith("long") and len(dates) > 2:
            del dates[1 if is_front else -2]
        return dates, has_stub


@lru_cache(maxsize=2**16)
def year_fraction(
    day_count: str, start: Date, end: Date, regular: tuple[Date, Date] | None = None
) -> float:
    """The accrual from ``start`` to ``end``. ICMA measures it against a ``regular`` period."""
    dates = (start, end, *(regular or ()))
    return quantlib_object(*DAY_COUNTS[day_count]).yearFraction(*map(_serial, dates))


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def lag(name: str, value: Any) -> int:
    """A count of business days."""
    return checks.whole_number(name, value, at_least=0, at_most=MAX_LAG)


@dataclass(frozen=True, init=False)
class Index:
    """A floating rate, and the conventions of the swaps that are quoted on it.

    With a ``tenor`` it is a term rate, fixed ``spot_lag`` business days before each period. Without
    one it is an overnight rate, compounded in arrears. The fixed leg's day count defaults to the
    index's, and the floating leg pays each ``tenor``, or yearly.
    """

    name: str
    currency: str
    calendar: str
    tenor: Tenor | None
    day_count: str
    spot_lag: int
    fixed_frequency: Tenor
    fixed_day_count: str
    float_frequency: Tenor
    payment_lag: int
    end_of_month: bool
    holidays: tuple[Date, ...]

    def __init__(
        self,
        name: str,
        *,
        currency: str,
        calendar: str,
        tenor: str | Tenor | None = None,
        day_count: str = "ACT/360",
        spot_lag: int = 2,
        fixed_frequency: str | Tenor = "1Y",
        fixed_day_count: str | None = None,
        float_frequency: str | Tenor | None = None,
        payment_lag: int = 0,
        end_of_month: bool = False,
        holidays: Iterable[Date | str] = (),
    ) -> None:
        for key, text in (("name", name), ("currency", currency)):
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"an index's {key} must be text, not {text!r}.")
        if isinstance(holidays, str) or not isinstance(holidays, Iterable):
            raise InputError(f"holidays must be a list of dates, not {holidays!r}.")
        vars(self).update(
            name=name.strip(),
            currency=currency.strip().upper(),
            calendar=calendar_name(calendar),
            tenor=None if tenor is None else as_frequency("tenor", tenor),
            day_count=checks.choice("day_count", day_count, ("ACT/360", "ACT/365F")),
            spot_lag=lag("spot_lag", spot_lag),
            fixed_frequency=as_frequency("fixed_frequency", fixed_frequency),
            fixed_day_count=checks.choice(
                "fixed_day_count", fixed_day_count or day_count, DAY_COUNTS
            ),
            float_frequency=as_frequency("float_frequency", float_frequency or tenor or "1Y"),
            payment_lag=lag("payment_lag", payment_lag),
            end_of_month=flag("end_of_month", end_of_month),
            holidays=tuple(sorted({as_date("holidays", day) for day in holidays})),
        )
        self.require_frequency(self.float_frequency)

    @property
    def compounded(self) -> bool:
        return self.tenor is None

    @property
    def business_days(self) -> Calendar:
        return Calendar(self.calendar, self.holidays)

    def spot_date(self, date: Date) -> Date:
        """When a swap that is dealt on ``date`` starts."""
        calendar = self.business_days
        return calendar.advance(calendar.adjust(date, "following"), self.spot_lag)

    def fixing_date(self, start: Date) -> Date:
        """When a term rate fixes for a period."""
        if not self.spot_lag:
            return self.business_days.adjust(start, "preceding")
        return self.business_days.advance(start, -self.spot_lag)

    def rolls_month_ends(self, spot: Date) -> bool:
        """Whether a quoted swap from ``spot`` keeps to the last days of months."""
        return self.end_of_month and self.business_days.advance(spot, 1).month != spot.month

    def date_of(self, when: When, today: Date, end_of_month: bool = False) -> Date:
        """A date as it stands, or a tenor counted from the spot date and left unadjusted."""
        if isinstance(when, Tenor):
            return self.business_days.maturity(self.spot_date(today), when, end_of_month)
        return when

    def swaption_dates(
        self, today: Date, expiry: str | Tenor, tenor: str | Tenor
    ) -> tuple[Date, Date, Date]:
        """The expiry of a quoted swaption, and its swap's start and unadjusted end."""
        calendar = self.business_days
        expiry_date = calendar.advance(today, Tenor.parse(expiry, "expiry"))
        start = self.spot_date(expiry_date)
        return expiry_date, start, calendar.maturity(start, Tenor.parse(tenor))

    def require_frequency(self, frequency: Tenor) -> None:
        """Refuse a floating leg whose periods are not those of a term rate."""
        if self.tenor not in (None, frequency):
            raise InputError(
                f"{self.name} is a {self.tenor} rate, so its leg cannot pay every {frequency}: "
                f"use an index with a tenor of {frequency}."
            )


def _overnight(name: str, currency: str, calendar: str, **terms: Any) -> Index:
    return Index(name, currency=currency, calendar=calendar, end_of_month=True, **terms)


def _euribor(tenor: str) -> Index:
    name = f"EURIBOR{tenor}"
    return Index(name, currency="EUR", calendar="TARGET", tenor=tenor, fixed_day_count="30/360")


INDICES = {
    index.name: index
    for index in (
        _overnight("SOFR", "USD", "US SOFR", payment_lag=2),
        _overnight("ESTR", "EUR", "TARGET", payment_lag=1),
        _overnight("SONIA", "GBP", "UK", day_count="ACT/365F", spot_lag=0),
        _overnight("TONA", "JPY", "Japan", day_count="ACT/365F", payment_lag=2),
        _overnight("SARON", "CHF", "Switzerland", payment_lag=2),
        _euribor("3M"),
        _euribor("6M"),
    )
}


def find_index(index: str | Index, extra: Iterable[Index] = ()) -> Index:
    """The index of that name, in any letter case. ``extra`` ones hide those built in."""
    if isinstance(index, Index):
        return index
    known = INDICES | {other.name: other for other in extra}
    for name, found in known.items():
        if name.upper() == str(index).strip().upper():
            return found
    raise InputError(f"{unknown('index', index, known)} Define any other as an Index.")
