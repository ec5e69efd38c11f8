"""What the trades that can pay a `Coupon` have in common."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from diffprice.market.market import Market
from diffprice.products.coupon import Coupon
from diffprice.products.dated_legs import legs_of
from diffprice.products.legs import Legs
from diffprice.products.rates import RatesTrade
from diffprice.products.structured_leg import StructuredLeg
from diffprice.products.terms import Schedule
from diffprice.runtime.checks import Numbers


class MayPayCoupon(RatesTrade):
    """A trade whose fixed leg may pay a `Coupon` instead."""

    @property
    @abstractmethod
    def formula(self) -> Coupon | None: ...

    @property
    def needs_two_factors(self) -> bool:
        return self.formula is not None and len(self.formula.cms) == 2

    def legs(self, market: Market) -> Legs:
        return legs_of(_paying(self.schedule, self.formula, market), market)

    def structured_leg(self, market: Market) -> StructuredLeg | None:
        formula = self.formula
        return None if formula is None else StructuredLeg.of(formula, self.legs(market), market)

    def has_options(self, market: Market) -> bool:
        if self.has_exercises(market):
            return True
        return (leg := self.structured_leg(market)) is not None and leg.holds_options

    def has_exercises(self, market: Market) -> bool:
        """Whether a right is decided after today."""
        return False

    def has_coterminals(self, market: Market) -> bool:
        if self.has_exercises(market):
            return True
        leg = self.structured_leg(market)
        return leg is not None and any(rate.fixing > 0 for rate in leg.references.whole.values())

    def swaption_span(self, market: Market) -> tuple[float, float]:
        if self.formula is None:
            return super().swaption_span(market)
        end = self.last_time(market)
        return end, max([end, *(tenor.years for tenor in self.formula.cms)])

    def last_periods(self, market: Market) -> np.ndarray:
        """The last fixed period that each remaining exercise enters."""
        return np.empty(0, int)

    @abstractmethod
    def funding(self, market: Market) -> tuple[Numbers, Numbers]:
        """By period: the notional, and the spread over the index that is set against the coupon."""


def _paying(schedule: Schedule, coupon: Coupon | None, market: Market) -> Schedule:
    """``schedule``, where a leg that pays the index defaults to the index's floating periods."""
    if schedule.index is None or coupon is None or coupon.cms:
        return schedule
    index = market.index(schedule.index)
    if not schedule.fixed_dates:
        index.require_frequency(schedule.fixed_frequency or index.float_frequency)
        schedule = replace(
            schedule, fixed_frequency=schedule.fixed_frequency or index.float_frequency
        )
    return replace(schedule, fixed_day_count=schedule.fixed_day_count or index.day_count)
