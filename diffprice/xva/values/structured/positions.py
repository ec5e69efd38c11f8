"""A structured trade's positions: those of its plain part, with its strips added."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.engines.base import Engine
from diffprice.market.curves import CurvePair
from diffprice.models.base import Model
from diffprice.products.claim import NOW
from diffprice.products.resolved import rate_dynamics
from diffprice.products.resolved_structured import ResolvedStructured
from diffprice.products.strips import Strip
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.shapes import padded
from diffprice.valuation.ladder import Rung
from diffprice.xva.scenarios.frames import Moments, Points
from diffprice.xva.scenarios.timeline import Timeline
from diffprice.xva.values.coupons import Leg
from diffprice.xva.values.horizon import Horizon
from diffprice.xva.values.options import EXPIRED, Hold, Option
from diffprice.xva.values.positions import CouponPosition, Holding, OptionPosition, Position, Tables
from diffprice.xva.values.structured.legs import StripPlan
from diffprice.xva.values.structured.strips import StripValue
from diffprice.xva.values.surfaces import StateFunction


def structured_positions(
    trade: ResolvedStructured,
    timeline: Timeline,
    engine: Engine,
    dynamics: Any,
    horizon: Horizon | None,
) -> list[Position]:
    positions: list[Position] = []
    if (held := CouponPosition.of(trade.plain, timeline)) is not None:
        strip = StripPlan.of(trade.held_strip, timeline)
        positions.append(_Held.assemble(held.credit_spread, held, strip))
    if (option := OptionPosition.of(trade.plain, timeline, engine, dynamics, horizon)) is None:
        return positions
    if trade.entered is None or trade.dates is None:
        return [*positions, option]
    entered, times = trade.entered, trade.planning_times()
    rung = Rung.of(times[times > NOW] if times[-1] > NOW else np.ones(1), trade.terms_count)
    shared = trade.anonymous().padded(max(rung.dates, times.size), rung.terms)
    even_dates = np.linspace(0.0, rung.times()[-1], option.plan.dates.size + 2)[1:-1]
    decisions = option.trade.rights.times
    enters = padded(entered.by_exercise, (decisions.size,))
    strip = StripPlan.of(entered.strip, timeline, option.trade.rights.having(entered=enters))
    count = strip.strip.size.size
    return [
        *positions,
        _Right.assemble(
            option.credit_spread,
            option.having(engine=engine.plan(dynamics, rung.times(), even_dates)),
            shared,
            strip,
            padded(entered.forgone_at, (count,), -1.0),
            padded(enters, (decisions.size, count)),
            padded(trade.decision_slots(), (decisions.size,), None),
        ),
    ]


class _Held(Position):
    plain: CouponPosition
    strip: StripPlan

    @property
    def table_count(self) -> int:
        return 4

    def holding(
        self, model: Model, curves: CurvePair, tables: Tables, moments: Moments | None
    ) -> Holding:
        holding, dynamics = self.plain.holding(model, curves, tables, moments), rate_dynamics(model)
        frames, move = tables.frames(dynamics, moments), tables.move(dynamics)
        leg = self.strip.added_to(holding.leg, dynamics, curves, tables.timeline, frames, move)
        return replace(holding, leg=leg)


class _Right(Position):
    """The engine values the right less the coupons that are not yet forgone, so those are added.

    ``enters`` is [decision, coupon], and ``slots`` has each decision's date in the claim.
    """

    plain: OptionPosition
    trade: ResolvedStructured
    strip: StripPlan
    forgone_at: Times
    enters: np.ndarray
    slots: np.ndarray

    @property
    def table_count(self) -> int:
        return self.plain.table_count + 3

    def holding(
        self, model: Model, curves: CurvePair, tables: Tables, moments: Moments | None
    ) -> Holding:
        dynamics, timeline, plain = rate_dynamics(model), tables.timeline, self.plain
        frames, plan, rights = tables.frames(dynamics, moments), plain.plan, plain.trade.rights
        claim, move = self.trade.claim(model, curves), tables.move(dynamics)
        assert claim is not None

        def strip_value(times: Array, included: Numbers) -> StripValue:
            strip: Strip = self.strip.strip
            return StripValue(strip, dynamics, curves, jnp.maximum(times, 0.0), included)

        def with_coupons(hold: Hold) -> StateFunction:
            later = [] if plan.later is None else [plan.later]
            times = jnp.hstack([timeline.valuations, *later, rights.times])
            is_left = (self.forgone_at > times[:, None] + NOW) & (hold.dates != EXPIRED)[:, None]
            return _Sum(hold, strip_value(times, is_left))

        decisions = claim.at(jnp.asarray(self.slots))
        is_own = jnp.diff(self.slots, prepend=-1) > 0
        option = Option.of(
            plan,
            claim,
            plain.engine,
            dynamics,
            timeline,
            frames,
            move,
            decisions=decisions.only_on(is_own),
            whole_hold=with_coupons,
            also_paid=strip_value(jnp.asarray(rights.times), jnp.asarray(self.enters) > 0),
        )
        leg: Any = None
        if plain.delivered is not None:
            valued = frames and frames.at(timeline.valued)
            leg = Leg.of(plain.delivered, dynamics, curves, timeline, valued, move)
            leg = self.strip.added_to(leg, dynamics, curves, timeline, frames, move)
        return tables.holding(self.credit_spread, 1.0, leg, (rights.position,), (option,))


class _Sum(StateFunction):
    first: StateFunction
    second: StateFunction

    def __call__(self, row: Array, points: Points) -> Array:
        return self.first(row, points) + self.second(row, points)
