"""A `Strip` on paths, where each coupon keeps its own path's fixing."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from diffprice.market.curves import CurvePair
from diffprice.models.gaussian import Gaussian
from diffprice.models.simulation import Paths
from diffprice.products.caps import ResolvedCaps
from diffprice.products.strips import Strip
from diffprice.runtime.records import Record
from diffprice.xva.scenarios.frames import Frames, Points
from diffprice.xva.scenarios.timeline import Timeline
from diffprice.xva.values.coupons import Leg, LegPlan
from diffprice.xva.values.horizon import Move
from diffprice.xva.values.legs import PathLeg, Values, added
from diffprice.xva.values.structured.strips import StripValue, SwapRateOutlook
from diffprice.xva.values.surfaces import StateFunction, Surface, surface


class LegSum(eqx.Module):
    """A leg, plus ``others`` with their signs. Each is called like a `PathLeg`."""

    leg: Any
    others: tuple[tuple[Any, PathLeg], ...]

    def __call__(self, *arguments: Any) -> Values:
        total = self.leg(*arguments)
        for sign, other in self.others:
            total = added(total, other(*arguments), sign)
        return total


class StripPlan(Record):
    """A strip, padded like its ``plan``."""

    strip: Strip
    plan: LegPlan
    compounded: bool = eqx.field(static=True)

    @classmethod
    def of(cls, strip: Strip, timeline: Timeline, rights: Any = None) -> Self:
        compounded = bool(strip.compounds.any())
        plan = LegPlan.of(strip.rate, compounded, timeline, rights)
        return cls.assemble(strip.padded(plan.coupons.pay.size), plan, compounded)

    def added_to(
        self,
        leg: Any,
        dynamics: Gaussian,
        curves: CurvePair,
        timeline: Timeline,
        frames: Frames | None,
        move: Move | None,
    ) -> LegSum:
        """``frames`` are those of all the timeline's times."""
        strip, rate = self.strip, self.plan.coupons
        if strip.swaps:
            swap_rates = _SwapRateLeg.of(self, dynamics, curves, timeline, frames, move)
            return LegSum(leg, ((1.0, swap_rates),))
        caplets = ResolvedCaps.assemble(rate, None, None, None, None, None, self.compounded)
        variances = jax.vmap(caplets.variances, (None, 0))(dynamics, timeline.valuations)
        valued, sign = frames and frames.at(timeline.valued), jnp.sign(strip.size.sum())

        def options(side: float, limit: Array) -> Leg:
            size = side * sign * strip.size
            margin = rate.having(
                amount=size * (strip.gearing * rate.amount + strip.spread - limit),
                notional=size * strip.gearing * rate.notional,
            )
            plan = self.plan.having(coupons=margin)
            return Leg.of(plan, dynamics, curves, timeline, valued, move, variances)

        floors, caps = options(-1.0, strip.limits[:, 0]), options(1.0, strip.limits[:, 1])
        return LegSum(leg, ((sign, floors), (-sign, caps)))


class _Moment(StateFunction):
    """One of the moments of each row's reference."""

    outlook: SwapRateOutlook
    coupons: Array
    times: Array
    which: int = eqx.field(static=True)

    def __call__(self, row: Array, points: Points) -> Array:
        return self.outlook.moments(self.coupons[row], self.times[row], points.states)[self.which]


class _SwapRateLeg(PathLeg):
    """CMS coupons. A row's rate is tabulated, since it is smooth, and its limits are not."""

    outlook: SwapRateOutlook
    times: Array
    moments: tuple[Surface, ...]

    @classmethod
    def of(
        cls,
        strip: StripPlan,
        dynamics: Gaussian,
        curves: CurvePair,
        timeline: Timeline,
        frames: Frames | None,
        move: Move | None,
    ) -> Self:
        plan, outlook = strip.plan, SwapRateOutlook.of(strip.strip, dynamics, curves)
        times = jnp.asarray(timeline.valuations)
        unfixed = StripValue(strip.strip, dynamics, curves, times, jnp.asarray(plan.together))
        mean = _Moment(
            outlook, jnp.asarray(plan.coupon), jnp.asarray(timeline.times)[plan.fixed], 0
        )
        fixed = frames and frames.at(plan.fixed)
        moments = (surface(replace(mean, which=which), fixed) for which in range(3))
        together = surface(unfixed, frames and frames.at(timeline.valued))
        greeks = None if move is None else together.greeks(move, may_kink=True)
        by_row = times[plan.date]
        return cls(plan, timeline.valued, together, move, greeks, outlook, by_row, tuple(moments))

    def _rows(self, paths: Paths, move: Move | None, shifts: Array | None) -> Array:
        plan = self.plan
        now, at_fixing = paths.states[self.valued[plan.date]], paths.states[plan.fixed]
        is_open = (self.outlook.fixing[plan.coupon] > self.times)[:, None, None]

        def moment(which: int, shifts: Array | None) -> Array:
            return self.moments[which](at_fixing + (0.0 if shifts is None else is_open * shifts))

        mean, deviation, bend = (moment(which, shifts) for which in range(3))
        if move is not None and shifts is not None:
            least = sum(slope**2 for slope in move.deltas(partial(moment, 0)))
            now, deviation = now + shifts, jnp.sqrt(jnp.maximum(deviation**2, least + 1e-30))
        value = jax.vmap(lambda *row: self.outlook.value(*row))
        return value(plan.coupon, self.times, now.mT, mean, deviation, bend)
