"""A trade as one or two positions, coupons and an option, in shapes that other trades share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from diffprice.engines.base import Engine
from diffprice.market.curves import CurvePair
from diffprice.models.base import Model
from diffprice.models.simulation import Paths
from diffprice.products.base import Resolved
from diffprice.products.claim import NOW
from diffprice.products.resolved import rate_dynamics
from diffprice.products.resolved_structured import ResolvedStructured
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.records import Record
from diffprice.valuation.ladder import Rung
from diffprice.xva.scenarios.frames import Frames, Moments
from diffprice.xva.scenarios.timeline import Timeline, distinct
from diffprice.xva.values import capabilities as can
from diffprice.xva.values.coupons import Leg, LegPlan, fixing_times
from diffprice.xva.values.horizon import Horizon, Move
from diffprice.xva.values.legs import Values, added
from diffprice.xva.values.options import Option, OptionPlan


class Holding(eqx.Module):
    """A position, ready for paths. It holds ``amounts`` of its options, or else the ``leg`` alone.

    ``scale`` multiplies the whole on each valuation date.
    """

    scale: Float[Array, " date"]
    leg: Callable[..., Values] | None
    amounts: tuple[Array, ...] = ()
    options: tuple[Option, ...] = ()

    @property
    def kind(self) -> int:
        """0 for coupons and 1 for options. Their values are summed apart, as their modes differ."""
        return int(bool(self.options))

    def __call__(self, paths: Paths) -> Values:
        if not self.options:
            assert self.leg is not None
            return [self.scale[:, None] * term for term in self.leg(paths)]
        parts = []
        for amount, option in zip(self.amounts, self.options, strict=True):
            value, alive, ended = option(paths)
            if self.leg is not None:
                value = added(value, self.leg(paths, 1 - alive, ended))
            parts.append([amount * self.scale[:, None] * term for term in value])
        return reduce(added, parts)

    def is_outside(self, paths: Paths) -> Bool[Array, "date path"]:
        """Where the state lies beyond what an option's engine resolved."""
        flags = [option.is_outside(paths.states[option.valued]) for option in self.options]
        return jnp.stack(flags).any(axis=0)


class Tables(eqx.Module):
    """How a netting set's values are read: on grids of ``nodes`` an axis, or with None directly."""

    timeline: Timeline
    horizon: Horizon | None
    nodes: int | None = eqx.field(static=True)

    def frames(self, dynamics: Any, moments: Moments | None) -> Frames | None:
        if moments is None or self.nodes is None:
            return None
        covariances = moments.covariances
        if (horizon := self.horizon) is not None:
            # Early tables must hold the whole move, which is then wider than the scenarios.
            times = self.timeline.times
            ahead = jax.vmap(dynamics.transition)(times, times + horizon.years.max())
            covariances += (horizon.reach / 3) ** 2 * ahead.covariance
        return lax.stop_gradient(Frames.spanning(moments.means, covariances, self.nodes))

    def move(self, dynamics: Any) -> Move | None:
        horizon = self.horizon
        return None if horizon is None else horizon.move(dynamics, self.timeline.valuations)

    def holding(self, spread: Array, size: Any, *parts: Any) -> Holding:
        # A bond's amounts are discounted to today at its credit spread, which unwinds with time.
        return Holding(size * jnp.exp(spread * self.timeline.valuations), *parts)


class Position(Record):
    """Part of a trade, and where its coupons or decisions fall on a timeline."""

    credit_spread: Numbers

    @property
    def table_count(self) -> int:
        return 1

    @abstractmethod
    def holding(
        self, model: Model, curves: CurvePair, tables: Tables, moments: Moments | None
    ) -> Holding: ...


class CouponPosition(Position):
    """Coupons held, or the ``caplets`` on them."""

    plan: LegPlan
    caplets: Any

    @classmethod
    def of(cls, trade: Resolved, timeline: Timeline) -> Self | None:
        if (coupons := can.held_coupons(trade)) is None:
            return None
        plan, caplets = LegPlan.of(coupons, can.is_compounded(trade), timeline), None
        if isinstance(trade, can.PaysCaplets):
            caplets = trade.padded(1, plan.coupons.pay.size).anonymous()
        return cls.assemble(can.credit_spread(trade), plan, caplets)

    def holding(
        self, model: Model, curves: CurvePair, tables: Tables, moments: Moments | None
    ) -> Holding:
        dynamics, timeline = rate_dynamics(model), tables.timeline
        frames, size, variances = tables.frames(dynamics, moments), 1.0, None
        if self.caplets is not None:
            size = self.caplets.position
            variances = jax.vmap(self.caplets.variances, (None, 0))(dynamics, timeline.valuations)
        frames, move = frames and frames.at(timeline.valued), tables.move(dynamics)
        leg = Leg.of(self.plan, dynamics, curves, timeline, frames, move, variances)
        return tables.holding(self.credit_spread, size, leg)


class OptionPosition(Position):
    """A trade's options, the engine planned for them, and any coupons that they deliver."""

    trade: Any
    engine: Engine
    plan: OptionPlan
    delivered: LegPlan | None

    @property
    def table_count(self) -> int:
        return 1 + (self.delivered is not None) + (self.plan.later is not None)

    @classmethod
    def of(
        cls,
        trade: Resolved,
        timeline: Timeline,
        engine: Engine,
        dynamics: Any,
        horizon: Horizon | None,
    ) -> Self | None:
        if not (times := can.option_times(trade)).size:
            return None
        planned = times[times > NOW] if times[-1] > NOW else np.ones(1)
        shared: Any = trade
        if trade.terms_count is not None:
            rung = Rung.of(planned, trade.terms_count, engine.prices_one_date)
            shared, planned = trade.padded(max(rung.dates, times.size), rung.terms), rung.times()
        years = None if horizon is None else horizon.years
        plan = OptionPlan.of(times, timeline, shared.decision_times().size, years)
        even_dates = np.linspace(0.0, planned[-1], plan.dates.size + 2)[1:-1]
        delivered = None
        if (rights := can.physical_rights(trade)) is not None:
            delivered = LegPlan.of(
                rights.coupons, can.is_compounded(trade), timeline, shared.rights
            )
        engine = engine.plan(dynamics, planned, even_dates)
        if can.held_coupons(trade) is not None:
            shared = shared.having(coupons=None)
        return cls.assemble(can.credit_spread(trade), shared.anonymous(), engine, plan, delivered)

    def holding(
        self, model: Model, curves: CurvePair, tables: Tables, moments: Moments | None
    ) -> Holding:
        dynamics: Any = model.dynamics()
        timeline, frames = tables.timeline, tables.frames(dynamics, moments)
        move = tables.move(dynamics)
        amounts, claims = zip(*self.trade.legs(model, curves), strict=True)
        options = tuple(
            Option.of(self.plan, claim, self.engine, dynamics, timeline, frames, move)
            for claim in claims
        )
        leg = None
        if self.delivered is not None:
            frames = frames and frames.at(timeline.valued)
            leg = Leg.of(self.delivered, dynamics, curves, timeline, frames, move)
        return tables.holding(self.credit_spread, 1.0, leg, amounts, options)


def schedule(trades: Sequence[Resolved]) -> tuple[Times, Times]:
    """The times at which the trades' value jumps, and those at which it reads the path."""
    jumps, events = [], []
    for whole in trades:
        if isinstance(whole, ResolvedStructured):
            events.append(whole.strip.rate.fixing)
        trade = can.plain_part(whole)
        rights = can.physical_rights(trade)
        jumps.append(can.option_times(trade))
        events.append(jumps[-1])
        for coupons in (can.held_coupons(trade), None if rights is None else rights.coupons):
            if coupons is not None:
                jumps.append(coupons.pay)
                events.append(fixing_times(coupons, can.is_compounded(trade)))
    return distinct(*jumps), distinct(*events)
