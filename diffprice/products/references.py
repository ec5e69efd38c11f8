"""The rate that each period of a `Coupon` refers to: what is known of it, and what is to fix."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from diffprice.market.fixings import Fixings, swap_rate_name
from diffprice.market.schedules import Periods, standard_legs
from diffprice.market.tenors import Tenor, date_at, model_time
from diffprice.products.dated_legs import DatedLegs
from diffprice.products.flows import Entries, entered_periods
from diffprice.products.legs import CACHED_TRADES, FloatingCoupon, Legs
from diffprice.products.strips import SwapRates
from diffprice.runtime.checks import Times


class Unfixed(NamedTuple):
    """A rate yet to fix, over a whole period, or over the stub of it that one exercise enters."""

    period: int
    coupon: FloatingCoupon
    stub_of: int | None = None


class References(NamedTuple):
    """``known`` is by period. ``swaps`` have a row for each of ``unfixed``; stubs are last."""

    known: Times
    unfixed: tuple[Unfixed, ...]
    swaps: tuple[SwapRates, ...]

    @property
    def whole(self) -> dict[int, FloatingCoupon]:
        """By period, without the stubs."""
        return {rate.period: rate.coupon for rate in self.unfixed if rate.stub_of is None}


@lru_cache(maxsize=CACHED_TRADES)
def references(
    legs: Legs,
    cms: tuple[Tenor, ...],
    history: tuple[Fixings, ...],
    periods: tuple[int, ...],
    entries: Entries | None,
    refixed: tuple[int, ...],
) -> References:
    """Those of ``periods``, and of the stubs that ``entries`` cut from the ``refixed`` ones."""
    known, unfixed = np.zeros(len(legs.fixed)), []
    for period in periods:
        coupon = (
            _swap_rate_coupon(legs, period, cms, history)
            if cms
            else legs.floating_coupon(period, legs.fixed)
        )
        if coupon.weight:
            unfixed.append(Unfixed(period, coupon))
        elif coupon.accrual:
            known[period] = coupon.known / coupon.accrual
    if entries is not None:
        unfixed += [
            Unfixed(period, _stub(legs, period, entries, exercise, bool(cms)), exercise)
            for period, whole, partly in entered_periods(legs.fixed, entries.fixed)
            if period in refixed
            for exercise in range(whole, partly)
        ]
    swaps = tuple(
        SwapRates.of([fixing_swap(legs, rate.coupon.fixing, tenor) for rate in unfixed])
        for tenor in (cms if unfixed else ())
    )
    return References(known, tuple(unfixed), swaps)


def _stub(legs: Legs, period: int, entries: Entries, exercise: int, is_cms: bool) -> FloatingCoupon:
    """Like the floating leg's, it fixes afresh, and no earlier than it is decided on."""
    start, decision, periods = entries.fixed[exercise], entries.decisions[exercise], legs.fixed
    if not is_cms:
        return legs.floating_stub(period, start, decision, periods)
    times = max(_fixing_time(legs, start), decision), start, periods.end[period]
    accrual = periods.accrual[period] - periods.accrued(period, start)
    return FloatingCoupon(0.0, 1.0, *times, periods.pay[period], accrual)


def _fixing_time(legs: Legs, start: float) -> float:
    """A swap rate fixes in advance, like a term rate."""
    if not isinstance(legs, DatedLegs):
        return start
    return model_time(legs.today, legs.index.fixing_date(legs.moment(start)))


def _swap_rate_coupon(
    legs: Legs, period: int, cms: tuple[Tenor, ...], history: tuple[Fixings, ...]
) -> FloatingCoupon:
    """It has no weight once it is known."""
    if not isinstance(legs, DatedLegs):
        return legs.floating_coupon(period, legs.fixed)
    periods = legs.fixed
    fixing, accrual = _fixing_time(legs, periods.start[period]), periods.accrual[period]
    times = fixing, periods.start[period], periods.end[period], periods.pay[period]
    rates = [
        fixings.known(swap_rate_name(legs.index_name, tenor), legs.moment(fixing), legs.today)
        for tenor, fixings in zip(cms, history, strict=True)
    ]
    known = [rate for rate in rates if rate is not None]
    if len(known) < len(rates):
        return FloatingCoupon(0.0, 1.0, *times, accrual)
    return FloatingCoupon((known[0] - sum(known[1:])) * accrual, 0.0, *times, accrual)


@lru_cache(maxsize=CACHED_TRADES)
def fixing_swap(legs: Legs, fixing: float, tenor: Tenor) -> tuple[Periods, Periods]:
    """The fixed and floating periods of the standard swap whose rate fixes at a time."""
    if not isinstance(legs, DatedLegs):
        ends = tenor.years - np.arange(math.ceil(tenor.years))[::-1]
        return (periods := Periods.from_times(fixing + np.append(0.0, ends))), periods
    start = legs.index.spot_date(date_at(legs.today, fixing))
    end = legs.index.business_days.maturity(start, tenor)
    fixed, floating = standard_legs(legs.index, start, end, False)
    return fixed.periods(legs.today), floating.periods(legs.today)
