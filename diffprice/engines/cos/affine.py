"""The cosine step for an affine log-spot with a second factor: Heston, or a default intensity.

Values are cosine series in the log-spot, and sums of exponentials in the second factor. One grid
serves every date, so equal steps share their characteristic function.
"""

from collections.abc import Sequence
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
from diffprice.engines.cos.levels import Levels, cosine_levels, floored_levels
from diffprice.models.affine import LogSpotDynamics
from diffprice.numerics.smoothing import line_step
from diffprice.numerics.splines import GridSpline
from diffprice.products.claim import Claim, ExponentialSum

Values = Float[Array, "level node"]


class Grid(eqx.Module):
    """The log-spot is centre + half_width · z, and the second factor low + span · y."""

    centre: Array
    half_width: Array
    low: Array
    span: Array
    points: int = eqx.field(static=True)
    levels: Levels = eqx.field(static=True)

    @classmethod
    def of(cls, dynamics: LogSpotDynamics, horizon: Array, layout: series.Layout) -> Self:
        mean, std, low, high = lax.stop_gradient(lax.stop_gradient(dynamics).extent(horizon))
        rows, points = layout.points
        levels = floored_levels(rows) if dynamics.has_floor else cosine_levels(rows)
        return cls(mean, layout.reach * (std + 1e-6), low, high - low + 1e-8, points, levels)

    @property
    def log_spots(self) -> Float[Array, " node"]:
        return self.centre + self.half_width * series.midpoints(self.points)

    @property
    def growth(self) -> Float[Array, " node"]:
        """The spot, as a share of its highest value on the grid."""
        return jnp.exp(self.half_width * (series.midpoints(self.points) - 1))

    def evaluate(self, payoff: ExponentialSum) -> Values:
        along = payoff(self.log_spots[:, None])
        return jnp.broadcast_to(along, (self.levels.nodes.size, self.points))


class Kernel(eqx.Module):
    """For each term in the log-spot: from values at the nodes of the second factor to the real and
    imaginary parts of their discounted expectation, seen from some of its levels.

    The last term is the spot itself. It carries a call's growth, which cosines would ring with.
    """

    weights: Float[Array, "term level part source"]

    @classmethod
    def of(cls, dynamics: LogSpotDynamics, grid: Grid, length: Array, levels: Array) -> Self:
        """For any step of that ``length``, less the discount that `_discount` gives."""
        omega = series.frequencies(series.terms_for(grid.points)) / grid.half_width
        on_spot, on_level = jnp.append(1j * omega, 1.0)[:, None], -grid.levels.rates / grid.span
        u = jnp.stack(jnp.broadcast_arrays(on_spot, on_level)[: dynamics.factors], axis=-1)
        constant, slopes = dynamics.exponent(u, 0.0, length)
        # The first term at the rate zero is u = 0.
        constant -= on_level * grid.low + constant[0, np.argmin(np.abs(grid.levels.rates))]
        # As a matrix product, or XLA would solve the Riccati equation again for every level.
        affine = jnp.stack([constant, slopes[..., -1] * (dynamics.factors - 1)])
        powers = jnp.stack([jnp.ones_like(levels), levels])
        size, angle = (jnp.tensordot(powers, part, (0, 0)) for part in (affine.real, affine.imag))
        cosine, sine = (jnp.exp(size) * part for part in series.cos_sin(angle))
        fit = grid.levels.fit
        weights = cosine @ np.hstack([fit.real, fit.imag]) + sine @ np.hstack([-fit.imag, fit.real])
        return cls(weights.reshape(*size.shape[:2], 2, -1).swapaxes(0, 1))

    def amplitudes(self, grid: Grid, values: Values) -> tuple[Array, Array]:
        """The expectation's multiples of exp(i ω (z + 1)), and of `Grid.growth`."""
        growth = grid.growth
        top_slope = (values[:, -1:] - values[:, -2:-1]) / (growth[-1] - growth[-2])
        # On a narrow grid the spot is nearly a constant, and taking it out would only add noise.
        top_slope *= grid.half_width > 1e-3
        terms = series.coefficients(values - top_slope * growth)[:, : len(self.weights) - 1]
        terms = jnp.concatenate([terms, top_slope], axis=1)
        amplitudes = lax.complex(*jnp.einsum("kjps,sk->pjk", self.weights, terms))
        return amplitudes[:, :-1], jnp.real(amplitudes[:, -1:])

    def expectation(self, grid: Grid, values: Values) -> Values:
        waves, growing = self.amplitudes(grid, values)
        return series.real_sum(waves, grid.points) + growing * grid.growth


def _discount(dynamics: LogSpotDynamics, log_spots: Array, start: Array, end: Array) -> Array:
    """The part of a step's discount that depends on the calendar and the log-spot."""
    constant, slopes = dynamics.exponent(jnp.zeros(dynamics.factors), start, end)
    return jnp.exp(constant + slopes[0] * log_spots)


class Rollback(NamedTuple):
    """For each of several discounts: today's value, and each date's before the decision."""

    prices: Float[Array, " discount"]
    values: Float[Array, "date discount level node"]
    grid: Grid


def rollback(
    discounts: Sequence[LogSpotDynamics],
    claim: Claim,
    layout: series.Layout,
    mix: Float[Array, " discount"],
) -> Rollback:
    """Values under dynamics that differ only in their discount, exercised to maximise ``mix``."""
    grid = Grid.of(discounts[0], claim.times[-1], layout)
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *discounts)
    usual = jnp.sort(claim.times - claim.starts)[claim.times.size // 2]
    kernels = jax.vmap(lambda dynamics: _kernel_at_nodes(dynamics, grid, usual))(stacked)

    @jax.checkpoint  # Kernels are large, and quicker to rebuild than to store.
    def step_back(later: Array, inputs: tuple[Claim, Array]) -> tuple[Array, Array]:
        date, end = inputs

        def held(dynamics: LogSpotDynamics, kernel: Kernel, values: Values) -> Values:
            length = end - date.times
            expected = lax.cond(
                jnp.abs(length - usual) < 1e-10,
                lambda: kernel.expectation(grid, values),
                lambda: _kernel_at_nodes(dynamics, grid, length).expectation(grid, values),
            )
            return expected * _discount(dynamics, grid.log_spots, date.times, end)

        holds = jax.vmap(held)(stacked, kernels, later)
        hold = jnp.sum(mix[:, None, None] * holds, axis=0)
        value, ended = date.decide(hold, grid.evaluate, jax.vmap(line_step))
        values = value[None] if len(discounts) == 1 else value + (1 - ended) * (holds - hold)
        return values, values

    def today(dynamics: LogSpotDynamics, values: Values) -> Array:
        kernel = Kernel.of(dynamics, grid, claim.times[0], jnp.zeros(1))
        (waves,), ((growing,),) = kernel.amplitudes(grid, values)
        z = -grid.centre / grid.half_width
        cosine, sine = series.cos_sin(series.frequencies(waves.size) * (z + 1))
        value = jnp.sum(waves.real * cosine - waves.imag * sine)
        value += growing * jnp.exp(grid.half_width * (z - 1))
        return value * _discount(dynamics, jnp.zeros(()), jnp.zeros(()), claim.times[0])

    nothing = jnp.zeros((len(discounts), grid.levels.nodes.size, grid.points))
    ends = jnp.append(claim.times[1:], claim.times[-1] + usual)
    first, values = lax.scan(step_back, nothing, (claim, ends), reverse=True)
    return Rollback(jax.vmap(today)(stacked, first), values, grid)


def _kernel_at_nodes(dynamics: LogSpotDynamics, grid: Grid, length: Array) -> Kernel:
    return Kernel.of(dynamics, grid, length, grid.low + grid.span * grid.levels.nodes)


class AffineContinuation(Continuation):
    """One cosine step from the claim's next date to each date, and a spline through it."""

    splines: GridSpline
    is_alive: Array
    grid: Grid

    @classmethod
    def of(
        cls, dynamics: LogSpotDynamics, claim: Claim, grid: Grid, values: Array, dates: Array
    ) -> Self:
        @jax.checkpoint
        def on(date: Array) -> tuple[GridSpline, Array]:
            index, end, is_alive = following(claim, date)
            hold = _kernel_at_nodes(dynamics, grid, end - date).expectation(grid, values[index])
            hold *= is_alive * _discount(dynamics, grid.log_spots, date, end)
            rows = hold[0] if dynamics.factors == 1 else grid.levels.resampling() @ hold
            return GridSpline.through(rows), is_alive

        return cls(*lax.map(on, dates), grid)

    def __call__(self, date: Array, states: Array) -> Array:
        spline = jax.tree.map(lambda leaf: leaf[date], self.splines)
        z, others = self._coordinates(states)
        along = series.node_position(z, self.grid.points)
        return spline(*map(self.grid.levels.position, others), along)

    def covers(self, date: Array, states: Array) -> Array:
        z, others = self._coordinates(states)
        inside = (jnp.abs(z) < 0.9) & jnp.all(self.grid.levels.covers(others), axis=0)
        return inside | ~self.is_alive[date]

    def _coordinates(self, states: Array) -> tuple[Array, Array]:
        grid = self.grid
        return (states[:, 0] - grid.centre) / grid.half_width, (states.T[1:] - grid.low) / grid.span
