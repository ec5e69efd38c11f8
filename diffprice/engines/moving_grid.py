"""Grids that follow a Gaussian state from date to date.

A date's coordinates z have unit variance seen from today, and are turned so that the step to that
date is uncorrelated. A step back is then a pure diffusion along each axis, which is where engines
differ, and a change of grid that takes up the drift and the discount.
"""

from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.engines.grid_engine import HoldValues
from diffprice.engines.live_dates import scan_live
from diffprice.models.base import GaussianDynamics
from diffprice.numerics.axes import Axis
from diffprice.numerics.exponentials import BLOCK
from diffprice.numerics.small import invert, product, sandwich
from diffprice.numerics.smoothing import boundary_step, line_step
from diffprice.numerics.special import cholesky
from diffprice.numerics.splines import GridSpline
from diffprice.products.claim import Claim, ExponentialSum


class MovingGrid(eqx.Module):
    """One date's nodes x = basis @ z, and the step to them from the previous date's z′:

    U(z′) = exp(log_discount − loading · z′) · E[U(carry @ z′ + shift + √variance ∘ ε)]
    """

    basis: Float[Array, "factor axis"]
    inverse: Float[Array, "axis factor"]
    variance: Float[Array, " axis"]
    carry: Float[Array, "axis axis"]
    shift: Float[Array, " axis"]
    log_discount: Float[Array, ""]
    loading: Float[Array, " axis"]
    axes: tuple[Axis, ...] = eqx.field(static=True)

    @classmethod
    def on_dates(cls, dynamics: GaussianDynamics, claim: Claim, axes: tuple[Axis, ...]) -> Self:
        """A grid for each date, stacked. Today's has every node at the origin."""
        steps = jax.vmap(dynamics.transition)(claim.starts, claim.times)
        totals = jax.vmap(dynamics.covariance)(claim.times)
        basis, inverse, variance = jax.vmap(_frame)(totals, steps.covariance)
        earlier = jnp.concatenate([jnp.zeros_like(basis[:1]), basis[:-1]])
        return cls(
            basis=basis,
            inverse=inverse,
            variance=variance,
            carry=product(inverse, steps.decay[:, :, None] * earlier),
            shift=jnp.sum(inverse * steps.shift[:, None, :], axis=-1),
            log_discount=steps.log_discount,
            loading=jnp.sum(steps.loading[:, :, None] * earlier, axis=1),
            axes=axes,
        )

    @property
    def deviation(self) -> Float[Array, " axis"]:
        """√variance, with a floor that keeps its derivative finite."""
        return jnp.sqrt(self.variance + 1e-12)

    def evaluate(self, function: ExponentialSum) -> Array:
        if len(self.axes) == 1 and (axis := self.axes[0]).is_even:
            # In blocks, which need far fewer exponentials.
            starts, offsets = axis.nodes[::BLOCK], axis.finest * np.arange(BLOCK)
            return function.on_grid(jnp.tile(self.basis, 2), (starts, offsets)).ravel()[
                : axis.points
            ]
        return function.on_grid(self.basis, tuple(jnp.asarray(axis.nodes) for axis in self.axes))

    def centres(self) -> list[Array]:
        """The mean of each coordinate, from each of the previous date's nodes."""
        return [
            shift + self._linear(row) for shift, row in zip(self.shift, self.carry, strict=True)
        ]

    def discount(self) -> Array:
        """The step's discount, on the previous date's nodes."""
        return jnp.exp(self.log_discount - self._linear(self.loading))

    def carry_back(self, diffused: Array) -> Array:
        """Hold values on the previous grid, given E[U(z + √variance ∘ ε)] on this one."""
        positions = (axis.position(z) for axis, z in zip(self.axes, self.centres(), strict=True))
        return self.discount() * GridSpline.through(diffused)(*positions)

    def _linear(self, slopes: Array) -> Array:
        nodes = np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij", sparse=True)
        return sum((slope * z for slope, z in zip(slopes, nodes, strict=True)), jnp.zeros(()))


def wide_step(gain: Array) -> Array:
    """For an engine that reads a spline between the nodes, which misplaces a sharper kink.

    After a step of almost no variance the next boundary lies on that kink, and gamma would show it.
    """
    return line_step(gain, cells=2.3, terms=14) if gain.ndim == 1 else boundary_step(gain)


StepBack = Callable[[Array, Claim, MovingGrid], Array]
"""From a date's hold values, through its decision, to the previous date's hold values."""


def roll_back(
    step_back: StepBack, claim: Claim, grids: MovingGrid, *, recompute: bool = False
) -> HoldValues:
    """Every step back, from the claim's last live date to today. See `scan_live`."""

    def step(hold: Array, date: tuple[Claim, MovingGrid]) -> tuple[Array, Array]:
        return step_back(hold, *date), hold

    nothing = jnp.zeros([axis.points for axis in grids.axes])
    today, holds = scan_live(
        step, nothing, (claim, grids), claim.is_live, reverse=True, recompute=recompute
    )
    return HoldValues(today.ravel()[0], holds, grids.inverse, jnp.zeros(today.ndim), grids.axes)


def _frame(total: Array, step: Array) -> tuple[Array, Array, Array]:
    """A basis in which ``total`` is the identity and ``step`` diagonal; its inverse; that diagonal.

    The floors only place nodes where a covariance is singular. They add no variance.
    """
    root = cholesky(total + 1e-18 * jnp.eye(len(total)), floor=1e-6)
    if len(total) == 1:
        return root, 1 / root, step[0] / root[0] ** 2
    whitened = sandwich(invert(root), step)
    # Any angle is valid, and it has no derivative at equal variances, so it is frozen. The bias
    # stops rounding from choosing it there.
    (first, cross), (_, second) = lax.stop_gradient(whitened)
    angle = 0.5 * jnp.arctan2(2 * cross, first - second + 1e-4 * (first + second))
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    rotation = jnp.array([[cos, -sin], [sin, cos]])
    # A shear takes out what correlation is left, and with it the derivative of that correlation.
    (first, cross), (_, second) = sandwich(rotation.T, whitened)
    shear = cross / (first + 1e-12)
    basis = product(root, rotation + shear * jnp.array([[-sin, 0.0], [cos, 0.0]]))
    variance = jnp.stack([first, second - shear * cross])
    return basis, invert(basis), variance - lax.stop_gradient(jnp.minimum(variance, 0.0))
