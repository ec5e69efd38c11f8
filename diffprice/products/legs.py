"""A schedule laid out in years from today: its periods, coupons and exercise times."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from diffprice.errors import InputError
from diffprice.market.schedules import Periods
from diffprice.products.resolved import Coupons, ExerciseRights, ResolvedRates
from diffprice.products.terms import Exercise, Schedule
from diffprice.runtime.checks import Numbers, Times

SAME_TIME = 1e-9
CACHED_TRADES = 2**14


class FloatingCoupon(NamedTuple):
    """A unit notional earns known + weight · (growth over [start, end] − 1). Floats or arrays.

    Under an `Observation`, it reads the fixings for the days from ``opens`` to ``closes``.
    """

    known: Any
    weight: Any
    fixing: Any
    start: Any
    end: Any
    pay: Any
    accrual: Any
    opens: Any = 0.0
    closes: Any = 0.0


@dataclass(frozen=True, eq=False)
class Legs:
    """Legs in year fractions, which have no calendar and no fixings."""

    schedule: Schedule

    @cached_property
    def fixed(self) -> Periods:
        return Periods.from_times(np.array(self.schedule.times))

    @cached_property
    def floating(self) -> Periods:
        return self.fixed

    @cached_property
    def fixed_period_of_floating(self) -> np.ndarray:
        """The fixed period in which each floating one starts."""
        return self.fixed.containing(self.floating.start)

    @property
    def index_name(self) -> str | None:
        return None

    @property
    def compounded(self) -> bool:
        return False

    def resolved(self, coupons: Coupons | None, rights: ExerciseRights | None) -> ResolvedRates:
        return ResolvedRates.assemble(coupons, rights, self.index_name, self.compounded, None)

    def label(self, time: float) -> str:
        return f"{time:g}Y"

    def payable(self, time: float) -> float:
        """When an amount that is due at ``time`` is paid."""
        return time

    def coupons(self, coupon: FloatingCoupon, amount: Numbers, notional: Numbers) -> Coupons:
        """Rows that pay ``amount``, and the index on ``notional`` as each ``coupon`` does."""
        return Coupons.assemble(
            coupon.pay, amount, notional, coupon.fixing, coupon.start, coupon.end
        )

    def floating_coupon(self, period: int, leg: Periods | None = None) -> FloatingCoupon:
        """The index over a period of ``leg``, by default the floating one."""
        leg = leg or self.floating
        start, end = leg.start[period], leg.end[period]
        if start < 0:
            raise InputError(
                f"the period from {start:g} to {end:g} is running, and year fractions have no "
                "fixings: state the trade with dates."
            )
        return FloatingCoupon(0.0, 1.0, start, start, end, end, end - start)

    def floating_stub(
        self, period: int, start: float, decision: float, leg: Periods | None = None
    ) -> FloatingCoupon:
        """The rest of a period from ``start``, at a rate that fixes from ``decision`` on."""
        end = (leg or self.floating).end[period]
        return FloatingCoupon(0.0, 1.0, start, start, end, end, end - start)

    def floating_coupons(self, periods: np.ndarray) -> FloatingCoupon:
        coupons = [self.floating_coupon(period) for period in periods]
        return FloatingCoupon(*np.array(coupons).reshape(-1, len(FloatingCoupon._fields)).T)

    def exercise_times(self, terms: Exercise) -> tuple[Times, Times]:
        """When each right is decided and when it takes effect, those in the past included."""
        if terms.exercise is not None:
            effective = self._times_of(terms.exercise, terms)
        elif terms.first_exercise is not None:
            (first,) = self._times_of((terms.first_exercise,), terms, rolled=True)
            effective = self.fixed.start[self.fixed.start >= first]
        else:
            effective = self.fixed.start[slice(*terms.starts)]
        if terms.length is not None and terms.exercise is None:
            effective = self._with_room_for(terms.length, effective)
        if not effective.size:
            raise InputError(
                "no fixed period starts late enough to be an exercise date: give exercise dates, "
                "or an earlier first_exercise."
            )
        if effective[-1] > self.fixed.end[-1] + SAME_TIME:
            raise InputError(
                f"the exercise date {self.label(effective[-1])} is after the trade's end, "
                f"{self.label(self.fixed.end[-1])}: remove it."
            )
        decisions = self.decisions(effective, terms)
        for clash in np.flatnonzero(np.diff(decisions) <= SAME_TIME):
            first_date, second_date = map(self.label, effective[clash : clash + 2])
            raise InputError(
                f"the exercise on {second_date} is not decided after that on {first_date}: "
                "sort the dates, or remove one."
            )
        return np.where(np.abs(decisions) < SAME_TIME, 0.0, decisions), effective

    def _with_room_for(self, lengths: tuple[float, ...], starts: Times) -> Times:
        """A list of lengths is for the first ``starts``; one length, for all that leave it room."""
        if len(lengths) > 1:
            return starts[: len(lengths)]
        ends, slack = self.years_after(starts, lengths[0])
        if ends.size and ends[0] > self.fixed.end[-1] + slack:
            raise InputError(
                f"no swap of {lengths[0]:g} years fits the schedule: give a later end."
            )
        return starts[ends <= self.fixed.end[-1] + slack]

    def years_after(self, time: Numbers, years: float) -> tuple[Numbers, float]:
        """A later time, and how far from it holidays may leave a date."""
        return time + years, 1e-6

    def window_opening(self, terms: Exercise) -> float:
        """When an American right first takes effect."""
        if terms.first_exercise is None:
            return self.exercise_times(terms)[1][0]
        return self._times_of((terms.first_exercise,), terms, rolled=True)[0]

    def notice(self, terms: Exercise) -> Any:
        return terms.notice or 0.0

    def moment(self, time: float) -> Any:
        """A time as an exercise would state it."""
        return time

    def business_day(self, time: float) -> float:
        """The first from about that time on."""
        return time

    def eve(self, time: float) -> float:
        """The last moment before a time at which a right can be used."""
        return time - 1e-4

    def with_coupon_dates_rolled(self, times: Times) -> Times:
        """``times``, with each unadjusted coupon date among them moved on to its adjusted one."""
        return times

    def _times_of(self, whens: tuple, terms: Exercise, rolled: bool = False) -> Times:
        return np.array(whens)

    def decisions(self, effective: Times, terms: Exercise) -> Times:
        return effective - self.notice(terms)


undated_legs = lru_cache(maxsize=CACHED_TRADES)(Legs)
