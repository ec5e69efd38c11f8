"""The cosine step for a Gaussian state in one or two factors.

Each date's grid has one factor as its first coordinate. The map from one grid to the next is then
triangular, and the characteristic function separates into a few matrix products. The second
coordinate runs across the exercise boundary, and has most of the nodes.
"""

from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.engines.base import Continuation
from diffprice.engines.cos import series
from diffprice.engines.cos.dates import following
from diffprice.engines.cos.frames import Frame, Frames
from diffprice.engines.live_dates import carry_forward, scan_live
from diffprice.models.base import GaussianDynamics, Transition
from diffprice.numerics.regression import combine
from diffprice.numerics.small import product, sandwich
from diffprice.numerics.smoothing import grid_step, ramp
from diffprice.numerics.splines import GridSpline
from diffprice.products.claim import Claim, ExponentialSum

_BLOCK = 16
"""A line's nodes come in blocks of this many, so that each is a block's centre plus an offset."""


class FrameStep(eqx.Module):
    """A `Transition` between frames: z′ = matrix @ z + shift + ε, with ``matrix`` triangular."""

    matrix: Float[Array, "*date axis axis"]
    shift: Float[Array, "*date axis"]
    covariance: Float[Array, "*date axis axis"]
    log_discount: Float[Array, "*date"]
    loading: Float[Array, "*date axis"]

    @classmethod
    def between(cls, start: Frame, step: Transition, end: Frame) -> "FrameStep":
        return cls(
            product(end.inverse * step.decay, start.basis),
            jnp.sum(end.inverse * step.shift, axis=-1),
            sandwich(end.inverse, step.covariance),
            step.log_discount,
            jnp.sum(step.loading[:, None] * start.basis, axis=0),
        )

    def __call__(self, values: Array) -> Array:
        """The discounted expectation of ``values`` on the end grid, at the start grid's nodes."""
        held = self._on_a_line(values) if values.ndim == 1 else self._on_a_plane(values)
        nodes = np.ix_(*map(series.midpoints, values.shape))
        for loading, z in zip(self.loading, nodes, strict=True):
            held *= jnp.exp(self.log_discount / values.ndim - loading * z)
        return held

    def _on_a_line(self, values: Array) -> Array:
        """By blocks, so that the tables of phases are small."""
        omega, nodes = (
            series.frequencies(values.size),
            series.midpoints(values.size).reshape(-1, _BLOCK),
        )
        damped = series.coefficients(values) * jnp.exp(-0.5 * self.covariance[0] * omega**2)
        centres, slope = nodes.mean(axis=1), self.matrix[0, 0]
        offsets = slope * (nodes[0, _BLOCK // 2 :] - centres[0])
        return _synthesis(damped, 0.0, omega, slope * centres + self.shift, offsets).ravel()

    def _on_a_plane(self, values: Array) -> Array:
        rows, columns = values.shape
        first, second = series.frequencies(rows), series.frequencies(series.terms_for(columns))
        terms = series.analysis_matrix(rows, first.size) @ (
            values @ series.analysis_matrix(columns, second.size).T
        )
        own = self.covariance[0, 0] * first[:, None] ** 2 + self.covariance[1, 1] * second**2
        mixed = self.covariance[0, 1] * first[:, None] * second
        same, opposite = (0.5 * jnp.exp(-0.5 * own - sign * mixed) for sign in (1, -1))
        means = self.matrix[:, :1] * series.midpoints(rows) + self.shift[:, None]
        cosine, sine = series.cos_sin((means[0, :, None] + 1) * first)
        real, imaginary = cosine @ (terms * (same + opposite)), sine @ (terms * (same - opposite))
        offsets = self.matrix[1, 1] * series.midpoints(columns)[columns // 2 :]
        return _synthesis(real, imaginary, second, means[1], offsets)


def _synthesis(
    real: Array, imaginary: Array | float, omega: np.ndarray, centres: Array, offsets: Array
) -> Array:
    """Re Σ (real + i · imaginary) exp(i ω (z + 1)), at z = each centre ± each offset, ascending."""
    cosine, sine = series.cos_sin((centres[:, None] + 1) * omega)
    even_table, odd_table = series.cos_sin(omega[:, None] * offsets)
    even = (real * cosine - imaginary * sine) @ even_table
    odd = (real * sine + imaginary * cosine) @ odd_table
    return jnp.concatenate([(even + odd)[:, ::-1], even - odd], axis=1)


class DateValues(NamedTuple):
    """Today's value; then each date's before the decision, and the share of a node that ends."""

    price: Array
    values: Float[Array, " date *node"]
    ended: Float[Array, " date *node"]
    frames: Frames
    ends: Frame


@partial(jax.jit, static_argnums=2)
def rollback(dynamics: GaussianDynamics, claim: Claim, resolution: series.Resolution) -> DateValues:
    steps = jax.vmap(dynamics.transition)(claim.starts, claim.times)
    covariances = jax.vmap(dynamics.covariance)(claim.times)
    frames = Frames.of(claim, covariances, steps.decay, resolution.reach)
    ends = jax.vmap(frames.frame)(covariances, frames.normals)

    def step_back(hold: Array, inputs: tuple) -> tuple[Array, tuple[Array, Array]]:
        date, basis, move, is_rough = inputs
        evaluate = partial(_on_nodes, basis, resolution.points)
        decided = date.decide(
            hold, evaluate, partial(_step, is_rough), ramp if hold.ndim == 2 else jnp.multiply
        )
        return move(decided[0]), decided

    moves = _moves(steps, ends)
    cell = 2 / resolution.points[-1]
    is_narrow = claim.is_live & (moves.covariance[:, -1, -1] < cell**2)
    slopes = jnp.sum(claim.payoff.loadings * ends.basis[:, None, :, -1], axis=-1)
    is_steep = jnp.max(jnp.abs(slopes), axis=1) * cell > 0.06
    inputs = (claim, ends.basis, moves, is_steep | is_narrow | jnp.append(is_narrow[1:], False))
    nothing = jnp.zeros(resolution.points)
    today, (values, ended) = scan_live(step_back, nothing, inputs, claim.is_live, reverse=True)
    return DateValues(today.ravel()[0], values, ended, frames, ends)


def probabilities_and_price(
    dynamics: GaussianDynamics, claim: Claim, resolution: series.Resolution
) -> tuple[Array, Array]:
    """The risk-neutral probability that each date ends the claim."""
    found = rollback(dynamics, claim, resolution)
    steps = jax.vmap(dynamics.risk_neutral_transition)(claim.starts, claim.times)
    densities = carry_forward(_moves(steps, found.ends), found.ended, claim.is_live)
    return (densities * found.ended).reshape(claim.times.size, -1).sum(axis=1), found.price


def _moves(steps: Transition, ends: Frame) -> FrameStep:
    # Today's frame has every node at the origin.
    starts = jax.tree.map(lambda leaf: jnp.concatenate([0 * leaf[:1], leaf[:-1]]), ends)
    return jax.vmap(FrameStep.between)(starts, steps, ends)


class GaussianContinuation(Continuation):
    """One cosine step from the claim's next date to each date, and a spline through it."""

    splines: GridSpline
    inverses: Float[Array, "date axis factor"]
    moves: FrameStep
    points: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(
        cls, dynamics: GaussianDynamics, claim: Claim, resolution: series.Resolution, dates: Array
    ) -> Self:
        _, values, _, frames, _ = rollback(dynamics, claim, resolution)

        def on(date: Array) -> tuple[GridSpline, Array, FrameStep]:
            index, end, is_alive = following(claim, date)
            step, normal = dynamics.transition(date, end), frames.normals[index]
            # As wide as the next date's grid, which leaves room for real-world scenarios.
            start = frames.frame(dynamics.covariance(date) + step.covariance, normal)
            later = frames.frame(dynamics.covariance(claim.times[index]), normal)
            move = FrameStep.between(start, step, later)
            hold = move(values[index] * is_alive)
            return GridSpline.through(hold), start.inverse * is_alive, move

        splines, inverses, moves = lax.map(on, dates)
        return cls(splines, inverses, moves, resolution.points)

    def __call__(self, date: Array, states: Array) -> Array:
        spline = jax.tree.map(lambda leaf: leaf[date], self.splines)
        return spline(*map(series.node_position, self._coordinates(date, states), self.points))

    def covers(self, date: Array, states: Array) -> Array:
        """Whether the step from each state ends on the next grid, to three standard deviations."""
        z, move = self._coordinates(date, states), jax.tree.map(lambda leaf: leaf[date], self.moves)
        means = jnp.sum(move.matrix[..., None] * z, axis=1) + move.shift[:, None]
        margin = 3 * jnp.sqrt(jnp.abs(jnp.diagonal(move.covariance)))[:, None]
        return jnp.all((jnp.abs(z) < 0.95) & (jnp.abs(means) + margin < 1), axis=0)

    def _coordinates(self, date: Array, states: Array) -> Float[Array, "axis point"]:
        return combine(self.inverses[date], states.T)


def _on_nodes(basis: Array, points: tuple[int, ...], amounts: ExponentialSum) -> Array:
    """A line is taken as a plane of blocks, which needs far fewer exponentials."""
    axes = tuple(map(series.midpoints, points))
    if len(points) == 1:
        blocks = axes[0].reshape(-1, _BLOCK)
        axes, basis = (blocks.mean(axis=1), blocks[0] - blocks[0].mean()), jnp.tile(basis, 2)
    return amounts.on_grid(basis, tuple(map(jnp.asarray, axes))).reshape(points)


def _step(is_rough: Array, gain: Array) -> Array:
    """On a plane the boundary may touch a grid line, where its roots have no derivative.

    So the width follows the gain's gradient, unless the gain is rough: a narrow step has left a
    kink in it, or the payoff grows so fast that no node seems far from a root.
    """
    if gain.ndim == 1:
        return series.step(gain)
    return lax.cond(is_rough, series.step, partial(grid_step, cells=1.65, terms=12), gain)
