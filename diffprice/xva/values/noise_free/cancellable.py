"""Coupons held with a right to end them: cancellable swaps, and callable and puttable bonds.

The engine's density on the last exercise before a date is carried to that date by quadrature. There
the value is the coupons plus the option's hold value, and what a running coupon's fixing leaves
open, given the state, is a small normal.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.market.curves import CurvePair
from diffprice.models.base import Model
from diffprice.models.gaussian import Gaussian
from diffprice.numerics.small import invert
from diffprice.numerics.special import cholesky, normal_cdf, normal_pdf
from diffprice.products.claim import NOW
from diffprice.products.resolved import Coupons, rate_dynamics
from diffprice.runtime import checks
from diffprice.runtime.shapes import padded, rung
from diffprice.xva.scenarios.frames import NODES, Frames
from diffprice.xva.scenarios.timeline import Slots, Timeline
from diffprice.xva.values.coupons import LegPlan
from diffprice.xva.values.noise_free.base import MOST_WORK, DateFields, NoiseFree, grid_shape
from diffprice.xva.values.noise_free.fixings import earlier_fixings, previous_states
from diffprice.xva.values.noise_free.options import entered_among
from diffprice.xva.values.noise_free.swaps import LognormalCoupons, is_running
from diffprice.xva.values.options import EXPIRED, Hold, hold_values
from diffprice.xva.values.positions import OptionPosition
from diffprice.xva.values.surfaces import surface

_POINTS, _REACH = 40, 6.0
"""The trapezoid rule along the direction in which the coupons' value rises."""

_ACROSS = {1: ([0.0], [1.0]), 2: ([-(3**0.5), 0.0, 3**0.5], [1 / 6, 2 / 3, 1 / 6])}
"""Gauss-Hermite's nodes and weights across that direction, by the number of factors."""

_CELLS = 0.7
"""The narrowest rounding of a kink that the trapezoid rule resolves, in cells."""

_FIXING_LAG = 10 / 365
"""A rate that fixes this long before an exercise may be taken to fix on it."""

_ALIVE, _ENDED = 1, 2


class Cancellable(NoiseFree):
    """``flows`` are the coupons held, then those entered.

    A row of ``pairs`` is a kind, a date, and a source: today, or the exercise before that number.
    ``looks_back`` marks the exercises on which a coupon is running that fixed earlier.
    """

    option: OptionPosition
    flows: LognormalCoupons
    hold_rows: Slots
    pairs: Slots
    looks_back: Any

    @classmethod
    def of(
        cls,
        dates: DateFields,
        trade: Any,
        held: LegPlan,
        option: OptionPosition,
        timeline: Timeline,
    ) -> Self | None:
        if option.delivered is None or checks.is_traced(trade):
            return None
        times, live = trade.decision_times(), dates[0][dates[1]]
        coupons = jax.tree.map(np.append, held.coupons, option.delivered.coupons)
        passed = np.searchsorted(times, live + NOW)
        exercise, date = np.nonzero(
            (times[:, None] <= live + NOW) & (live < _last_flows(trade) - NOW)
        )
        pairs = np.vstack([
            np.column_stack([np.full(live.size, _ALIVE), np.arange(live.size), passed]),
            np.column_stack([np.full(date.size, _ENDED), date, exercise + 1]),
        ])  # fmt: skip
        running = is_running(coupons, times[:, None] - NOW)
        previous = np.append(0.0, times[:-1])[:, None]
        shape = grid_shape(option.engine)
        nodes, factors = float(np.prod(shape)), len(shape)
        work = nodes * (len(pairs) * _POINTS * len(_ACROSS[factors][0]))
        work += nodes**2 * np.sum(running.any(axis=1)) / 4
        if work > MOST_WORK or np.any(running & (coupons.fixing < previous - _FIXING_LAG)):
            return None
        return cls(
            *dates,
            option,
            LognormalCoupons.of(coupons, held.compounded, live, usually=4),
            option.plan.on_valuations[timeline.measured],
            padded(pairs, (rung(len(pairs), (2 * dates[0].size,)),)),
            padded(running.any(axis=1), option.plan.slots.shape),
        )

    def means(self, model: Model, curves: CurvePair) -> Array:
        option: Any = self.option
        dynamics, rights = rate_dynamics(model), option.trade.rights
        claim, factors = option.trade.claim(model, curves), dynamics.factors
        rollback = option.engine.rollback(dynamics, claim)
        count = len(claim.times)
        density = option.engine.densities(dynamics, claim, rollback).reshape(count, -1)
        ended = density * rollback.ended.reshape(count, -1)
        nodes = jax.vmap(lambda grid: grid.nodes().reshape(-1, factors))(rollback.grids)
        # Today is the first source, with every node at the origin.
        alive = _after(1 / density.shape[1], density - ended)
        ended, nodes, times = _after(0.0, ended), _after(0.0, nodes), _after(0.0, claim.times)
        previous = previous_states(dynamics, times, nodes, alive, self.looks_back)
        bonds = self.flows.coupons.bond_values(curves)
        delivered = option.delivered.coupons.pay.size
        entered = _after(0.0, rights.position * entered_among(rights, delivered))
        hold = hold_values(option.plan, claim, option.engine, dynamics, self.hold_rows)

        def one(date: Array, kind: Array, source: Array) -> tuple[Array, Array]:
            is_alive, before = kind == _ALIVE, jnp.maximum(source - 1, 0)
            owned = jnp.append(jnp.ones(bonds.shape[1] - delivered), ~is_alive * entered[source])
            weights = jnp.where(is_alive, alive[source], ended[source])
            start, states = times[source], nodes[source]
            values = self.flows.values(dynamics, bonds * owned, start, self.dates[date], states)
            earlier = jax.tree.map(lambda leaf: leaf[before], previous)
            values, deviation = earlier_fixings(
                dynamics, self.flows, values, earlier, times[before], start, states
            )
            row = jnp.where(is_alive, hold.dates[date], EXPIRED)[None]
            own_hold = Hold(hold.continuation, hold.today, row)
            found = self._on_date(dynamics, own_hold, start, date, states, weights, values)
            return _means(*found[:2], found[2] + deviation**2, grid_shape(option.engine))

        kind, date, source = self.pairs.T
        return self.summed(one, kind > 0, date, kind, source)

    def _on_date(
        self,
        dynamics: Gaussian,
        hold: Hold,
        start: Array,
        date: Array,
        states: Float[Array, "node factor"],
        weights: Float[Array, " node"],
        values: Float[Array, "bond node"],
    ) -> tuple[Array, Array, Array]:
        """The discounted value at each node's quadrature points, their weights, and by node the
        variance that is left."""
        end, factors = self.dates[date], dynamics.factors
        step = dynamics.transition(start, end)
        loadings, covariances, ends = self.flows.shocks(dynamics, start, end)
        with_state = jnp.einsum(
            "ski,sij,sj->kj", loadings, covariances[..., :factors], dynamics.decay(ends, end)
        )
        root = cholesky(step.covariance, floor=1e-8)
        slopes = with_state @ invert(root).T
        exposed = jnp.einsum("ski,kn->sin", loadings, values)
        left = jnp.einsum("sin,sij,sjn->n", exposed, covariances, exposed)
        left -= jnp.sum((slopes.T @ values) ** 2, axis=0)

        axes = _turned(lax.stop_gradient(slopes.T @ values @ weights))
        spacing, (across, across_weights) = 2 * _REACH / _POINTS, _ACROSS[factors]
        along = np.repeat(spacing * np.arange(_POINTS) - _REACH, len(across))
        points = np.column_stack([along, np.tile(across, _POINTS)])[:, :factors] @ axes
        # Each node's points are staggered, so that their errors at the kink cancel.
        stagger = spacing * (np.arange(len(states)) * (5**0.5 - 1) / 2 % 1)
        offsets = stagger[:, None] * axes[0]
        shifted = values * jnp.exp(slopes @ offsets.T - 0.5 * jnp.sum(slopes**2, 1, keepdims=True))
        coupons = shifted.T @ jnp.exp(slopes @ points.T)

        reached = (step.decay * states + step.shift + offsets @ root.T)[:, None] + points @ root.T
        covariance = lax.stop_gradient(dynamics.covariance(end))[None]
        frames = Frames.spanning(jnp.zeros((1, factors)), covariance, NODES[factors])
        held = surface(hold, frames)(reached.reshape(1, -1, factors).mT).reshape(coupons.shape)
        discount = jnp.exp(step.log_discount - states @ step.loading)
        total = coupons + self.option.trade.rights.position * discount[:, None] * held
        shares = spacing * normal_pdf(along + stagger[:, None]) * np.tile(across_weights, _POINTS)
        return total, weights[:, None] * shares, jnp.maximum(left, 0.0)


def _means(
    values: Array, weights: Array, variance: Float[Array, " node"], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """The means of a value with normal noise, and of its positive part.

    A little more noise rounds the kink, so that gamma sees it, and is extrapolated away. It
    spans at least a cell of the quadrature, and of the nodes' grid, which has that ``shape``: on a
    notice date the kink can lie on the exercise boundary, with nothing beyond it to set a width.
    """
    frozen, shares = lax.stop_gradient((values, weights / (jnp.abs(weights).sum() + 1e-300)))
    above, below = (jnp.abs(jnp.sum(shares * jnp.maximum(side, 0.0))) for side in (frozen, -frozen))

    def positive(extra: Array) -> Array:
        deviation = jnp.sqrt(variance[:, None] + extra + 1e-60)
        ratio = jnp.clip(values / deviation, -10.0, 10.0)
        return jnp.sum(weights * (values * normal_cdf(ratio) + deviation * normal_pdf(ratio)))

    on_grid = frozen.reshape(*shape, _POINTS, -1)
    changes = jnp.gradient(on_grid, axis=tuple(range(on_grid.ndim - 1)))
    cell = jnp.sum(jnp.asarray(changes) ** 2, axis=0).reshape(frozen.shape)
    extra = jnp.maximum(0.04 * above * below, _CELLS**2 * cell)
    return jnp.sum(weights * values), 2 * positive(extra) - positive(2 * extra)


def _turned(direction: Array) -> Array:
    """Orthonormal rows, the first along ``direction``."""
    if direction.size == 1:
        return jnp.ones((1, 1))
    angle = jnp.arctan2(direction[1], direction[0])
    return jnp.array([[jnp.cos(angle), jnp.sin(angle)], [-jnp.sin(angle), jnp.cos(angle)]])


def _after(first: float, rest: Array) -> Array:
    return jnp.concatenate([jnp.full_like(rest[:1], first), rest])


def _last_flows(trade: Any) -> Float[np.ndarray, "exercise 1"]:
    """When the last payment falls that each exercise does not cancel."""
    held: Coupons = trade.coupons
    rights = trade.rights
    pays, rows = np.unique(np.append(held.pay, rights.coupons.pay), return_inverse=True)
    owned = np.pad(
        rights.position * rights.entered, ((0, 0), (held.pay.size, 0)), constant_values=1
    )
    is_left = np.zeros((len(owned), pays.size), bool)
    for sizes in ((held.amount, rights.coupons.amount), (held.notional, rights.coupons.notional)):
        net = (owned * np.concatenate(sizes)) @ (rows[:, None] == np.arange(pays.size))
        is_left |= np.abs(net) > 1e-12 * np.abs(sizes[0]).max()
    return np.max(is_left * pays, axis=1, keepdims=True)
