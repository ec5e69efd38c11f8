"""Swaptions."""

from typing import Any, Self

import equinox as eqx
import numpy as np

from diffprice.market.market import Market
from diffprice.numerics import checks
from diffprice.products.base import Trade
from diffprice.products.resolved import Coupons, ExerciseRights, ResolvedRates


class BermudanSwaption(Trade):
    """The right to enter, once, the remaining periods of a swap."""

    strike: checks.Numbers
    notional: checks.Numbers
    times: tuple[float, ...] = eqx.field(static=True)
    exercise: tuple[float, ...] = eqx.field(static=True)
    side: str = eqx.field(static=True)
    settlement: str = eqx.field(static=True)

    @classmethod
    def from_times(
        cls,
        times: Any,
        strike: Any,
        side: str,
        notional: Any = 1.0,
        exercise: Any = None,
        settlement: str = "physical",
    ) -> Self:
        times = checks.increasing("times", times)
        exercise = times[:-1] if exercise is None else checks.increasing("exercise", exercise)
        return cls(
            checks.numbers("strike", strike),
            checks.numbers("notional", notional),
            tuple(times.tolist()),
            tuple(exercise.tolist()),
            checks.choice("side", side, ["payer", "receiver"]),
            checks.choice("settlement", settlement, ["physical", "cash"]),
        )

    def resolve(self, market: Market) -> ResolvedRates:
        times, exercise = np.array(self.times), np.array(self.exercise)
        start, end = times[:-1], times[1:]
        notional = self.notional * np.full(start.size, 1.0 if self.side == "payer" else -1.0)
        coupons = Coupons(end, -notional * self.strike * (end - start), notional, start, start, end)
        entered = start >= exercise[:, None]
        rights = ExerciseRights.of(exercise, coupons, entered, 1.0, self.settlement == "physical")
        return ResolvedRates(None, rights, None, compounded=False)
