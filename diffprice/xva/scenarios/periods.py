"""The length of a margin period, which on a calendar depends on the date."""

import datetime
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from diffprice.errors import InputError, InputWarning
from diffprice.market.conventions import Calendar
from diffprice.market.indices import INDICES
from diffprice.market.market import Market
from diffprice.market.tenors import DAYS_A_YEAR, Tenor, date_at
from diffprice.runtime import checks
from diffprice.runtime.checks import Times


@dataclass(frozen=True)
class Period:
    """``years`` long, unless it has ``business_days`` and a ``calendar`` to count them on."""

    years: float = 0.0
    business_days: int = 0
    calendar: Calendar | None = None
    today: datetime.date | None = None

    def __bool__(self) -> bool:
        return self.years > 0

    def starting(self, times: Times) -> Times:
        """The years in the period that starts at each time."""
        return self._lengths(times, self.business_days)

    def ending(self, times: Times) -> Times:
        """The years in the period that ends at each time."""
        return self._lengths(times, -self.business_days)

    def _lengths(self, times: Times, count: int) -> Times:
        calendar, today = self.calendar, self.today
        if not count or calendar is None or today is None:
            return np.full(len(times), self.years)
        # A day on which the market is shut has the period of the business day before it.
        dates = [calendar.adjust(date_at(today, time), "preceding") for time in times]
        return np.abs([(calendar.advance(day, count) - day).days for day in dates]) / DAYS_A_YEAR


def business_calendar(market: Market, indices: list[str | None]) -> Calendar | None:
    """That of the index that discounts, or else of the first by name of the trades' ``indices``."""
    known = INDICES | {index.name: index for index in market.indices}
    names = [market.discount_curve, *sorted(filter(None, indices))]
    return next((known[name].business_days for name in names if name in known), None)


def margin_period_of(name: str, period: Any) -> tuple[float, int]:
    """Years or a tenor, as years and any business days. Five of those make a week of the years."""
    years, days = period, 0
    if isinstance(period, str | Tenor):
        tenor = Tenor.parse(period, name)
        days = tenor.count * (tenor.unit == "BD")
        years = days / 5 / (DAYS_A_YEAR / 7) if tenor.unit == "BD" else tenor.years
        if tenor.unit == "D" and tenor.count:
            warnings.warn(
                f"{name} {tenor} is {tenor.count} calendar days, but the regulatory ten are "
                'business days: write "10BD" for those.',
                InputWarning,
                stacklevel=4,
            )
    checked = checks.increasing(name, years)
    if checked.size != 1 or not 0 <= checked[0] <= 1:
        raise InputError(
            f'{name} must be from 0 to 1 year, or a tenor such as "10BD", not {period!r}.'
        )
    return float(checked[0]), days


def describe_period(years: float, business_days: int) -> str:
    if business_days:
        return f"{business_days} business day{'s' * (business_days > 1)}"
    return f"{years * DAYS_A_YEAR:.4g} calendar days"
