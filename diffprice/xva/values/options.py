"""A right to exercise on paths: when it ends, and what it is worth until then."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.typing import NDArray

from diffprice.engines.base import Continuation, Engine
from diffprice.models.base import Transition
from diffprice.models.simulation import Paths
from diffprice.numerics.special import cholesky, once
from diffprice.products.claim import NOW, Claim, ExponentialSum
from diffprice.runtime.checks import Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded
from diffprice.xva.scenarios.frames import Frames, Points
from diffprice.xva.scenarios.timeline import Slots, Timeline, distinct, slots
from diffprice.xva.values.horizon import Move
from diffprice.xva.values.legs import Values
from diffprice.xva.values.steps import indicators
from diffprice.xva.values.surfaces import Greeks, PathStates, StateFunction, Surface, surface

WIDTH = 0.1
"""A boundary is smoothed over this many standard deviations of the move between two decisions."""

TODAY, EXPIRED = -1, -2
_EVE = 1e-3
"""In years: how long before a decision the last value that leaves it open is taken."""

_PADDING_STEP = 1e-5


class OptionPlan(Record):
    """Where a claim's decisions fall on a timeline.

    The engine gives continuation values at ``dates``; ``on_valuations`` and ``on_decisions`` point
    into them. ``passed`` counts the decisions taken by each valuation. ``widths`` are the smoothing
    widths, in standard deviations of the state. For initial margin, ``on_later`` points to each
    valuation's ``later`` time: a horizon on, or the eve of the next decision.
    """

    dates: Times
    on_valuations: Slots
    on_decisions: Slots
    slots: Slots
    passed: Slots
    widths: NDArray[np.float64]
    later: Times | None
    on_later: Slots | None

    @classmethod
    def of(
        cls, times: Times, timeline: Timeline, decisions: int, horizon: Times | None = None
    ) -> Self:
        """For decisions at ``times``, with idle ones added up to that many ``decisions``."""
        now, later = timeline.valuations, None
        passed = np.searchsorted(times, now + NOW)
        if horizon is not None:
            following = np.append(times, np.inf)[passed]
            later = np.minimum(now + horizon, np.maximum(following - _EVE, (now + following) / 2))
        needed = distinct(now, times, [] if later is None else later)
        dates = needed[(needed > NOW) & (needed < times[-1] - NOW)]
        spare = now.size * (1 if later is None else 2) + decisions - dates.size
        dates = np.append(dates, max(times[-1], 0.0) + _PADDING_STEP * (np.arange(spare) + 0.5))

        def place(wanted: Times, is_live: Any = True) -> Slots:
            ahead = np.where(wanted > NOW, slots(dates, wanted), TODAY)
            return np.where(is_live & (wanted < times[-1] - NOW), ahead, EXPIRED)

        # What follows a decision varies on the scale of the moves before and after it.
        steps = np.diff(np.maximum(times, 0.0), prepend=0.0)
        shorter = np.maximum(np.minimum(steps, np.append(steps[1:], np.inf)), np.median(steps) / 2)
        widths = WIDTH * np.sqrt(np.minimum(shorter / np.maximum(times, NOW), 1.0))
        return cls.assemble(
            dates,
            place(now, timeline.is_live),
            padded(place(times), (decisions,), EXPIRED),
            padded(slots(timeline.times, times), (decisions,)),
            passed,
            padded(widths, (decisions,)),
            later,
            None if later is None else place(later, timeline.is_live),
        )


def hold_values(plan: OptionPlan, claim: Claim, engine: Engine, dynamics: Any, rows: Any) -> "Hold":
    """The value of holding ``claim`` on the dates that ``rows`` point to."""
    ahead = claim.after_today()
    continuation = engine.continuation(dynamics, ahead, jnp.asarray(plan.dates))
    if (today := continuation.today) is None:
        today = engine.price(dynamics, ahead)
    return Hold(continuation, today, rows)


class Option(eqx.Module):
    """One claim. It ends on the first of its dates where one of the ``margins`` is negative.

    ``greeks`` are those of its value at the plan's later times, which ``onward`` leads to.
    """

    plan: OptionPlan
    valued: Slots
    hold: Surface
    is_outside: Surface
    margins: tuple[Surface, ...]
    is_watched: tuple[Array, ...]
    greeks: Greeks | None
    onward: Transition | None

    @classmethod
    def of(
        cls,
        plan: OptionPlan,
        claim: Claim,
        engine: Engine,
        dynamics: Any,
        timeline: Timeline,
        frames: Frames | None,
        move: Move | None,
        *,
        decisions: Claim | None = None,
        whole_hold: Callable[["Hold"], StateFunction] = lambda hold: hold,
        also_paid: StateFunction | None = None,
    ) -> Self:
        """``frames`` are those of all the timeline's times.

        A claim with fixings is only part of a right: ``decisions`` are then its dates in the plan,
        ``whole_hold`` completes its value, and ``also_paid`` its payoff by decision.
        """
        decisions = decisions or claim
        # Hold values, then hold values less the payoff, are rows of one function: it compiles once.
        by_date = [plan.on_valuations] + ([] if plan.on_later is None else [plan.on_later])
        dates, count = timeline.valued.size, timeline.valued.size * len(by_date)
        hold = hold_values(plan, claim, engine, dynamics, jnp.hstack([*by_date, plan.on_decisions]))
        times = jnp.hstack([timeline.valued] * len(by_date) + [plan.slots])
        holding = surface(
            _Margin(decisions.payoff, whole_hold(hold), count, also_paid),
            frames and frames.at(times),
        )
        margins, is_watched = [holding.rows(count)], [decisions.exercisable]
        if claim.barrier is not None:
            untouched = _Margin(claim.barrier.trigger, None, 0)
            margins.append(surface(untouched, frames and frames.at(plan.slots)))
            is_watched.append(claim.barrier.monitored)
        is_outside = _IsOutside(hold.continuation, plan.on_valuations)
        return cls(
            plan,
            timeline.valued,
            holding.rows(0, dates),
            surface(is_outside, frames and frames.at(timeline.valued), is_flag=True),
            tuple(margins),
            tuple(is_watched),
            None if move is None else holding.rows(dates, count).greeks(move, may_kink=True),
            None
            if plan.later is None
            else jax.vmap(dynamics.transition)(timeline.valuations, plan.later),
        )

    def __call__(self, paths: Paths) -> tuple[Values, Array, Array]:
        """The value of what is still held, the share still held, and the share ended by decision.

        Each has the axes (mode, date or decision, path).
        """
        states = paths.states[self.plan.slots]
        nearby = self._nearby(states)
        goes_on = jnp.ones(())
        for margin, is_watched in zip(self.margins, self.is_watched, strict=True):
            values = margin(nearby).reshape(len(states), -1, states.shape[-1])
            centre, moved = values[:, 0], values[:, 1:]
            change = jnp.sum((moved - centre[:, None]) ** 2, axis=1)
            # Where the margin is zero, as after expiry, nothing ends.
            distance = -(centre + 1e-28) * lax.rsqrt(change + 1e-4 * centre**2 + 1e-60)
            goes_on *= 1 - is_watched[:, None] * indicators(distance)

        def decide(alive: Array, goes_on: Array) -> tuple[Array, Array]:
            return alive * goes_on, alive * goes_on

        start = jnp.ones_like(goes_on[:, 0])
        after = lax.scan(decide, start, goes_on.swapaxes(0, 1))[1].swapaxes(0, 1)
        history = jnp.concatenate([start[:, None], after], axis=1)
        alive = history[:, self.plan.passed]
        holds = once(self._holds(paths.states[self.valued]))
        return [alive * hold for hold in holds], alive, -jnp.diff(history, axis=1)

    def _holds(self, states: PathStates) -> list[Float[Array, "date path"]]:
        """The value now, then its delta and gamma at the later time, in the expected state."""
        now = jnp.maximum(self.hold(states), 0.0)
        if self.greeks is None or (step := self.onward) is None:
            return [now]
        expected = step.decay[..., None] * states + step.shift[..., None]
        log_discount = step.log_discount[:, None] - jnp.sum(step.loading[..., None] * states, 1)
        return [now, *(jnp.exp(log_discount) * each for each in self.greeks(expected))]

    def _nearby(self, states: PathStates) -> Float[Array, "decision factor copy_and_path"]:
        """The states, then the states moved by one width along each independent direction.

        The margin's change along those turns it into a distance from the boundary, whatever its
        scale and however flat it is there.
        """
        centred = states - states.mean(axis=-1, keepdims=True)
        covariance = jnp.mean(centred[:, :, None] * centred[:, None], axis=-1)
        moves = self.plan.widths[:, None, None] * cholesky(covariance, floor=1e-8)
        shifts = jnp.pad(moves, ((0, 0), (0, 0), (1, 0)))
        return (states[:, :, None] + shifts[..., None]).reshape(*states.shape[:2], -1)


class Hold(StateFunction):
    continuation: Continuation
    today: Array
    dates: Array

    def __call__(self, row: Array, points: Points) -> Array:
        date = self.dates[row]
        return lax.cond(
            date >= 0,
            lambda: self.continuation(date, points.states),
            lambda: jnp.full(len(points.states), jnp.where(date == TODAY, self.today, 0.0)),
        )


class _Margin(StateFunction):
    """What holding on is worth, less ``payoff``, whose dates start at the row ``first``."""

    payoff: ExponentialSum
    hold: StateFunction | None
    first: int = eqx.field(static=True)
    also_paid: StateFunction | None = None

    def __call__(self, row: Array, points: Points) -> Array:
        date = row - self.first
        payoff = ExponentialSum(self.payoff.weights[date], self.payoff.loadings[date])

        def on_exercise() -> Array:
            bonds = points.evaluate(payoff)
            return bonds if self.also_paid is None else bonds + self.also_paid(date, points)

        paid = lax.cond(date >= 0, on_exercise, lambda: jnp.zeros(len(points.states)))
        # A regression can put a worthless option below zero, which is no reason to exercise it.
        return -paid if self.hold is None else jnp.maximum(self.hold(row, points), 0.0) - paid


class _IsOutside(StateFunction):
    continuation: Continuation
    dates: Slots

    def __call__(self, row: Array, points: Points) -> Array:
        date = self.dates[row]
        return (date >= 0) & ~self.continuation.covers(jnp.maximum(date, 0), points.states)
