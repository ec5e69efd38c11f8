"""Legs on an index, with its calendar and fixings, seen from the market date."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from diffprice.errors import InputError
from diffprice.market.conventions import Calendar, year_fraction
from diffprice.market.fixings import Fixings
from diffprice.market.icma import regular_periods
from diffprice.market.indices import Index
from diffprice.market.market import Market
from diffprice.market.schedules import Leg, Periods, model_times
from diffprice.market.tenors import Tenor, When, date_at, model_time
from diffprice.products.legs import CACHED_TRADES, FloatingCoupon, Legs, undated_legs
from diffprice.products.observed import ObservedCoupons, days_to_fix
from diffprice.products.resolved import Coupons
from diffprice.products.terms import Exercise, Schedule
from diffprice.runtime.checks import Numbers, Times

Date = datetime.date

_SPOT = Tenor(0, "M")


@dataclass(frozen=True, eq=False)
class DatedLegs(Legs):
    """Legs on an index, seen from ``today``."""

    index: Index
    today: Date
    fixings: Fixings

    @cached_property
    def fixed(self) -> Periods:
        return self._fixed_leg.periods(self.today)

    @cached_property
    def floating(self) -> Periods:
        return self._floating_leg.periods(self.today)

    @cached_property
    def _fixed_leg(self) -> Leg:
        terms, index = self.schedule, self.index
        day_count = terms.fixed_day_count or index.fixed_day_count
        return self._leg(terms.fixed_dates, terms.fixed_frequency, index.fixed_frequency, day_count)

    @cached_property
    def _floating_leg(self) -> Leg:
        terms, index = self.schedule, self.index
        index.require_frequency(terms.float_frequency or index.float_frequency)
        day_count = terms.float_day_count or index.day_count
        return self._leg(terms.float_dates, terms.float_frequency, index.float_frequency, day_count)

    @cached_property
    def _ends(self) -> tuple[Date, Date]:
        terms = self.schedule
        ends = terms.fixed_dates or terms.float_dates or (terms.start, terms.end)
        return self._date_of(ends[0] or _SPOT), self._date_of(ends[-1] or _SPOT)

    @cached_property
    def calendar(self) -> Calendar:
        name = self.schedule.calendar
        return self.index.business_days if name is None else Calendar(name)

    @property
    def index_name(self) -> str:
        return self.index.name

    @property
    def compounded(self) -> bool:
        return self.index.compounded

    @property
    def _roll(self) -> str:
        return self.schedule.roll or "modified_following"

    @cached_property
    def _end_of_month(self) -> bool:
        """A trade that ends on a tenor in months is a quoted one, and follows its index."""
        terms = self.schedule
        if terms.end_of_month is not None:
            return terms.end_of_month
        spot = self.index.spot_date(self.today)
        is_in_months = isinstance(terms.end, Tenor) and terms.end.unit == "M"
        is_quoted = is_in_months and not isinstance(terms.start, Date)
        return is_quoted and self.index.rolls_month_ends(spot)

    def with_dates(self, schedule: Schedule) -> Schedule:
        """``schedule``, with the dates that its tenors have today."""
        if schedule.fixed_dates and schedule.float_dates:
            return schedule
        if not (schedule.fixed_dates or schedule.float_dates):
            schedule = replace(schedule, start=self._ends[0], end=self._ends[1])
        return replace(schedule, end_of_month=self._end_of_month)

    def _date_of(self, when: When) -> Date:
        if isinstance(when, Tenor) and when.unit == "BD":
            return self.calendar.advance(self.index.spot_date(self.today), when)
        return self.index.date_of(when, self.today, self._end_of_month)

    def _adjusted(self, date: Date) -> Date:
        return self.calendar.adjust(date, self._roll)

    def _leg(
        self, listed: tuple[Date, ...] | None, stated: Tenor | None, usual: Tenor, day_count: str
    ) -> Leg:
        terms = self.schedule
        is_icma = day_count == "ACT/ACT ICMA"
        regular = (
            regular_periods(listed, stated, usual, self._adjusted) if listed and is_icma else ()
        )
        return Leg(
            listed or self._ends,
            None if listed else stated or usual,
            day_count,
            self.calendar,
            self.index.payment_lag if terms.payment_lag is None else terms.payment_lag,
            self._roll,
            terms.stub or "short_front",
            self._end_of_month,
            tuple(regular),
        )

    def warn_of_unknown_holidays(self) -> None:
        for calendar in {self.calendar, self.index.business_days}:
            calendar.warn_if_unknown(self._ends[1])

    def label(self, time: float) -> str:
        return str(date_at(self.today, time))

    def payable(self, time: float) -> float:
        return model_time(self.today, self.calendar.adjust(date_at(self.today, time), "following"))

    def floating_coupon(self, period: int, leg: Periods | None = None) -> FloatingCoupon:
        leg = leg or self.floating
        coupon = self._unfixed(leg, period, leg.start[period], leg.accrual[period])
        if self.schedule.observation is not None:
            return self._observed(coupon)
        if coupon.fixing > 0:
            return coupon
        index, today, pay = self.index, self.today, coupon.pay
        settled = coupon._replace(weight=0.0, fixing=pay, start=pay, end=pay)
        if not index.compounded:
            rate = self.fixings.known(index.name, date_at(today, coupon.fixing), today)
            return coupon if rate is None else settled._replace(known=rate * coupon.accrual)
        start, end = date_at(today, coupon.start), date_at(today, coupon.end)
        growth, reached = self.fixings.compound(index, start, end, today)
        known, time = coupon.weight * (growth - 1), model_time(today, reached)
        if reached == end:
            return settled._replace(known=known)
        return coupon._replace(known=known, weight=coupon.weight * growth, fixing=time, start=time)

    def floating_stub(
        self, period: int, start: float, decision: float, leg: Periods | None = None
    ) -> FloatingCoupon:
        leg = leg or self.floating
        coupon = self._unfixed(leg, period, start, leg.accrual[period] - leg.accrued(period, start))
        if self.schedule.observation is not None:
            return self._observed(coupon)
        return coupon._replace(fixing=max(coupon.fixing, decision))

    def coupons(self, coupon: FloatingCoupon, amount: Numbers, notional: Numbers) -> Coupons:
        plain = super().coupons(coupon, amount, notional)
        if (rule := self.schedule.observation) is None:
            return plain
        days = [
            days_to_fix(rule, self.index, self.fixings, self.today, *span).table
            for span in zip(coupon.opens.tolist(), coupon.closes.tolist(), strict=True)
        ]
        return ObservedCoupons.of(plain, days, rule.is_averaged)

    def _observed(self, coupon: FloatingCoupon) -> FloatingCoupon:
        rule, span = self.schedule.observation, (coupon.start, coupon.end)
        assert rule is not None
        interest, accrual, table, end = days_to_fix(
            rule, self.index, self.fixings, self.today, *span
        )
        weight, pay = coupon.accrual / accrual, coupon.pay
        if not table.size:
            return FloatingCoupon(weight * interest, 0.0, pay, pay, pay, pay, coupon.accrual)
        times, growth = (table[0, 0], table[0, 0], end, pay), 1 + interest * (not rule.is_averaged)
        return FloatingCoupon(weight * interest, weight * growth, *times, coupon.accrual, *span)

    def _unfixed(self, leg: Periods, period: int, start: float, accrual: float) -> FloatingCoupon:
        index, end, fixing, weight = self.index, leg.end[period], start, 1.0
        if leg.day_count != index.day_count:
            dates = date_at(self.today, start), date_at(self.today, end)
            weight = accrual / year_fraction(index.day_count, *dates)
        if not index.compounded:
            fixing = model_time(self.today, index.fixing_date(date_at(self.today, start)))
        return FloatingCoupon(0.0, weight, fixing, start, end, leg.pay[period], accrual)

    def _times_of(self, whens: tuple, terms: Exercise, rolled: bool = False) -> Times:
        """A date that names a period's start follows it back, so as not to miss the period."""
        legs = [self._fixed_leg, *([self._floating_leg] if terms.mid_period == "each_leg" else [])]
        starts = {date for leg in legs for date in leg.unadjusted_dates()}
        late_starts = {date.replace(day=1): date for date in sorted(starts) if date.day >= 28}
        dates: list[Date] = []
        for when in whens:
            date = self._date_of(when)
            if isinstance(when, Tenor) and when.unit == "M" and date.day >= 28:
                # Periods count back from the end, whose day a short month may have cut.
                date = late_starts.get(date.replace(day=1), date)
            if rolled or isinstance(when, Tenor):
                date = self._adjusted(date)
            elif date in starts and not (dates and dates[-1] >= self._adjusted(date)):
                date = min(date, self._adjusted(date))
            dates.append(date)
        return model_times(self.today, dates)

    def with_coupon_dates_rolled(self, times: Times) -> Times:
        starts = self._fixed_leg.unadjusted_dates()
        dates = [date_at(self.today, time) for time in times]
        rolled = [max(date, self._adjusted(date)) if date in starts else date for date in dates]
        return np.maximum.accumulate(model_times(self.today, rolled))

    def years_after(self, time: Numbers, years: float) -> tuple[Numbers, float]:
        return time + years * 365.25 / 365, 10 / 365

    def notice(self, terms: Exercise) -> Any:
        if terms.notice is None:
            return self.index.spot_lag if terms.exercise is None else 0
        return terms.notice

    def moment(self, time: float) -> Date:
        return date_at(self.today, time)

    def business_day(self, time: float) -> float:
        return self.payable(time)

    def eve(self, time: float) -> float:
        return model_time(self.today, self.calendar.advance(self.moment(time), -1))

    def decisions(self, effective: Times, terms: Exercise) -> Times:
        notice = self.notice(terms)
        if not (notice.count if isinstance(notice, Tenor) else notice):
            return effective
        dates = [date_at(self.today, time) for time in effective]
        if isinstance(notice, Tenor):
            dates = [self.calendar.adjust(notice.after(date, -1), "preceding") for date in dates]
        else:
            dates = [self.calendar.advance(date, -notice) for date in dates]
        return model_times(self.today, dates)


def legs_of(schedule: Schedule, market: Market) -> Legs:
    """The legs on the market's date. Equal terms give the same object, so it keys other caches."""
    if schedule.index is None:
        return undated_legs(schedule)
    index = market.index(schedule.index)
    if schedule.observation is not None and not index.compounded:
        raise InputError(
            f"{index.name} is a term rate: leave out lookback, lockout and averaging, which are "
            "for an overnight one."
        )
    legs = _dated_legs(schedule, index, market.today(), market.fixings_of(index.name))
    legs.warn_of_unknown_holidays()
    return legs


_dated_legs = lru_cache(maxsize=CACHED_TRADES)(DatedLegs)
