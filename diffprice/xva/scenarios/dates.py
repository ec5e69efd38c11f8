"""The dates on which exposure is measured, and the stretch of time that each stands for."""

import datetime
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any, Self

import numpy as np

from diffprice.errors import InputError
from diffprice.market.market import Market
from diffprice.market.tenors import DAYS_A_YEAR, MAX_YEARS, Tenor, as_date_or_tenor, model_time
from diffprice.products.claim import NOW
from diffprice.runtime import checks
from diffprice.runtime.checks import Times
from diffprice.xva.scenarios.periods import Period
from diffprice.xva.scenarios.timeline import (
    MAX_TIMES,
    USUAL_DATES,
    Slots,
    between,
    distinct,
    slots,
)


@dataclass(frozen=True)
class Jumps:
    """The ``times`` at which exposure jumps. Under margin it spikes from one of them to another."""

    times: Times
    margin_period: Period | None = None

    @classmethod
    def of(cls, payments: Times, margin_period: Period) -> Self:
        """A payment or a decision leaves the collateral wrong for one margin period."""
        if not (margin_period and payments.size):
            return cls(payments)
        ends = np.minimum(payments + margin_period.starting(payments), payments[-1])
        return cls(distinct(payments, ends), margin_period)

    @property
    def horizon(self) -> float:
        return float(np.max(self.times, initial=0.0))

    def spikes(self) -> Times:
        """The dates that margin calls for: every jump, and the rise over the first period."""
        if not self.margin_period:
            return np.empty(0)
        days = self.margin_period.starting(np.zeros(1)) * DAYS_A_YEAR
        rise = np.ceil(days * np.array([0.25, 1.0]) - 1e-6)
        return distinct(self.times, np.minimum(rise / DAYS_A_YEAR, self.horizon))


@dataclass(frozen=True)
class Dates:
    """Exposure is ``measured`` on the ``reported`` ones, from today, and on the ``first_year``'s.

    Each measured date stands for the defaults between two of ``edges``, and has one of ``weights``
    in EPE. A date that is there for effective EPE alone has no part in either.
    """

    measured: Times
    reported: Slots
    first_year: Slots
    edges: Times
    weights: Times

    @classmethod
    def of(cls, shown: Times, jumps: Jumps, are_default: bool, first_year: Times) -> Self:
        reported = distinct(0.0, shown)
        measured = distinct(reported, first_year)
        rows = slots(measured, reported)
        # The trapezoid rule, except that a value just after a jump says nothing of those before it.
        before, through = (np.searchsorted(jumps.times, reported[1:] + gap) for gap in (-NOW, NOW))
        inner = np.where(through > before, reported[1:], (reported[1:] + reported[:-1]) / 2)
        ends, weights = np.zeros((2, measured.size))
        ends[rows] = np.append(inner, reported[-1])
        edges = np.append(0.0, np.maximum.accumulate(ends))
        weights[rows] = np.diff(edges)[rows] if are_default else np.diff(reported, prepend=0.0)
        weights = weights / weights.sum() if weights.any() else np.eye(measured.size)[0]
        return cls(measured, rows, slots(measured, first_year), edges, weights)

    @property
    def times(self) -> Times:
        return self.measured[self.reported]


def first_year(jumps: Jumps, in_whole_days: bool, end: float = 1.0) -> Times:
    """Effective EPE's own dates: today, twelve steps to a year or maturity, and any spikes."""
    end = min(end, 1.0, jumps.horizon)
    spikes = jumps.spikes()
    # Each date stands for the stretch before it, so a spike needs its eve too.
    spikes = np.append(spikes, spikes - 1 / DAYS_A_YEAR)
    steps = _rounded(np.linspace(0.0, end, 13)[:-1], in_whole_days)
    return distinct(steps[steps < end], 0.0, end, spikes[(spikes > 0) & (spikes < end)])


def default_dates(
    sets: list[Jumps], in_whole_days: bool, steps: int = 100, most_jumps: int = 200
) -> Times:
    """About ``steps`` dates up to the last jump, monthly or closer in the first year.

    Every spike is among them, and so is every other jump unless there are very many.
    """
    jumps = Jumps(distinct(*(each.times for each in sets)))
    if jumps.horizon <= NOW:
        return np.zeros(1)
    kept = jumps.times if jumps.times.size <= most_jumps else np.empty(0)
    knots = distinct(
        first_year(jumps, in_whole_days), kept, jumps.horizon, *(each.spikes() for each in sets)
    )
    knots = knots[knots > -NOW]

    def filled(count: int) -> Times:
        inner = (between(*span, jumps.horizon / count) for span in pairwise(knots))
        return distinct(knots, _rounded(np.concatenate(list(inner)), in_whole_days)).round(12)

    # A few steps fewer let most netting sets share their compiled programs.
    thinner = (filled(count) for count in range(steps, steps // 2, -5))
    return next((dates for dates in thinner if dates.size <= USUAL_DATES), filled(steps))


def _rounded(times: Times, in_whole_days: bool) -> Times:
    return np.round(times * DAYS_A_YEAR) / DAYS_A_YEAR if in_whole_days else times


def given_dates(dates: Any, market: Market) -> Times:
    """Year fractions, dates or tenors from the market date, as increasing times."""
    if checks.is_traced(dates):
        raise InputError("dates must be plain numbers, not traced ones: they size the arrays.")
    if isinstance(dates, str | datetime.date | Tenor | Real):
        dates = [dates]
    elif not hasattr(dates, "__len__"):
        raise InputError(f"dates must be a list of times, dates or tenors, not {dates!r}.")
    if not 1 <= len(dates) <= MAX_TIMES:
        raise InputError(f"dates must hold from 1 to {MAX_TIMES:,} times, not {len(dates):,}.")
    items = np.asarray(dates) if hasattr(dates, "dtype") else dates
    times = checks.increasing("dates", [_years(item, market) for item in items])
    if times[0] < 0 or times[-1] > MAX_YEARS:
        raise InputError(f"dates must lie from the market date to {MAX_YEARS} years after it.")
    return times


def _years(moment: Any, market: Market) -> Any:
    if isinstance(moment, Real):
        return moment
    when = as_date_or_tenor("dates", moment)
    if isinstance(when, Tenor) and market.date is None:
        return when.years
    today = market.today()
    return model_time(today, when.after(today) if isinstance(when, Tenor) else when)
