"""One date's grid, and the Gauss transform from it back to an earlier time."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.models.base import GaussianDynamics, Transition
from diffprice.numerics import expansions
from diffprice.numerics.small import invert, product, sandwich
from diffprice.numerics.smoothing import boundary_step
from diffprice.numerics.special import cholesky
from diffprice.products.claim import ExponentialSum
from diffprice.runtime.records import Record

NARROWEST = 1.5
"""The narrowest kernel, in cells, that the nodes can integrate."""

SHARPENING_TERMS = 8
"""Terms of the series that takes the extra variance out of a widened kernel."""

exercise_step = partial(boundary_step, points=8)
"""A first derivative takes the step as it is, so it needs the boundary placed to high order."""


class GridPlan(Record):
    """The plan of a grid: nodes an axis, and standard deviations that it spans each way."""

    points: tuple[int, ...] = eqx.field(static=True)
    reach: float
    rotate: bool = eqx.field(static=True)
    orders: expansions.Orders = eqx.field(static=True)

    @property
    def axes(self) -> tuple[Array, ...]:
        """Node coordinates in cells, centred on zero."""
        return tuple(jnp.arange(count) - (count - 1) / 2 for count in self.points)

    @property
    def boxes(self) -> tuple[int, ...]:
        """Enough for the narrowest kernel, and odd, so that the origin is a box's centre."""
        return tuple(math.ceil(n / (NARROWEST * expansions.BOX_WIDTH)) | 1 for n in self.points)


class Grid(eqx.Module):
    """Nodes x = basis @ n, on axes along which the step that leads to them is uncorrelated.

    ``variance`` is that step's along each axis, in cells².
    """

    basis: Float[Array, "factor axis"]
    inverse: Float[Array, "axis factor"]
    variance: Float[Array, " axis"]
    layout: GridPlan

    @classmethod
    def at_end_of(
        cls,
        dynamics: GaussianDynamics,
        start: Array,
        end: Array,
        layout: GridPlan,
        payoff: ExponentialSum,
    ) -> Self:
        """The grid at ``end``. It reaches further if ``payoff`` grows fast in the tails."""
        step = dynamics.transition(start, end).covariance
        # Where the nodes lie does not change the integral, so it needs no derivative.
        frozen_step, total, payoff = lax.stop_gradient((step, dynamics.covariance(end), payoff))
        gradient = jnp.sum(payoff.weights[:, None] * payoff.loadings, axis=0, keepdims=True)
        frame = _frame(frozen_step, total, gradient, layout.rotate)
        slopes = jnp.abs(product(payoff.loadings, frame))
        reach = layout.reach + jnp.max(slopes * (payoff.weights[:, None] != 0), axis=0)
        basis = frame * 2 * reach / (np.array(layout.points) - 1)
        if len(layout.points) == 2:
            # This shear is zero. Its derivative keeps the step uncorrelated as parameters move.
            kernel = sandwich(invert(basis), step)
            wider = jnp.where(kernel[1, 1] >= kernel[0, 0], np.eye(2, k=1), np.eye(2, k=-1))
            shear = kernel[0, 1] / jnp.maximum(jnp.max(jnp.diagonal(kernel)), 1e-6)
            basis = basis + shear * product(basis, wider)
        inverse = invert(basis)
        return cls(basis, inverse, jnp.diagonal(sandwich(inverse, step)), layout)

    def at(self, index: int | Array) -> Self:
        """One date's grid, from a stack of them."""
        return jax.tree.map(lambda leaf: leaf[index], self)

    def nodes(self) -> Float[Array, "*node factor"]:
        cells = jnp.meshgrid(*self.layout.axes, indexing="ij", sparse=True)
        return jnp.asarray(sum(n[..., None] * self.basis[:, axis] for axis, n in enumerate(cells)))

    def evaluate(self, function: ExponentialSum) -> Float[Array, "*node"]:
        return function.on_grid(self.basis, self.layout.axes)

    def sources(self) -> expansions.Line | expansions.Plane:
        """The nodes as sources of the transform. A rollback prepares all its dates' at once."""
        layout, excess = self.layout, 1 - self.variance / self._width**2
        matrices = [expansions.translation(layout.orders, e, SHARPENING_TERMS) for e in excess]
        return expansions.lattice(self._in_boxes(layout.axes), layout.boxes, matrices)

    def expectation(
        self,
        values: Array,
        transition: Transition,
        states: Array,
        sources: expansions.Line | expansions.Plane | None = None,
    ) -> Array:
        """The value at earlier ``states`` of ``values`` on this grid. It is linear in them.

        ``transition`` may be any step that ends here and is uncorrelated along the axes.
        """
        coefficients = (sources or self.sources())(values / jnp.prod(self._width))
        targets = self._in_boxes(self.destinations(transition, states))
        discount = jnp.exp(transition.log_discount - _dot(states, transition.loading))
        return discount * expansions.evaluate(coefficients, targets)

    @property
    def _width(self) -> Float[Array, " axis"]:
        """The kernel's standard deviation in cells, widened if the nodes could not integrate it."""
        return lax.stop_gradient(jnp.sqrt(jnp.maximum(self.variance, NARROWEST**2)))

    def _in_boxes(self, cells: Sequence[Array]) -> list[Array]:
        """Positions in kernel widths, from the first box's edge."""
        sizes = zip(cells, self._width, self.layout.boxes, strict=True)
        return [n / width + count * expansions.BOX_WIDTH / 2 for n, width, count in sizes]

    def destinations(self, transition: Transition, states: Array) -> list[Array]:
        """The mean of the step from each state, in cells along each axis."""
        return [
            _dot(states, row * transition.decay) + jnp.sum(row * transition.shift)
            for row in self.inverse
        ]


def _frame(step: Array, total: Array, gradient: Array, rotate: bool) -> Array:
    """Axes that whiten the step, each as long as one standard deviation of the total.

    ``gradient`` is the payoff's, as a row. The first axis has more nodes, so is never a flat one.
    """
    # At zero volatility, or rho = ±1, the state has a flat direction. A derivative in rho is a
    # curvature across it, which a sliver of a grid could not measure.
    if total.shape == (1, 1):
        return jnp.sqrt(total + 1e-22)
    floor = 1e-6 * jnp.trace(total) + 1e-12
    floor += 0.01 * sandwich(gradient, total)[0, 0] / (jnp.sum(gradient**2) + 1e-100)
    spanned = total + floor * np.eye(2)
    frame = cholesky(step + 1e-9 * spanned)
    if rotate:
        frame = product(frame, _turn(sandwich(invert(frame), spanned), product(gradient, frame)))
    frame = frame * jnp.sqrt(jnp.diagonal(sandwich(invert(frame), spanned)))
    is_flat = sandwich(invert(frame), total)[0, 0] < 0.05
    return jnp.where(is_flat, frame[:, ::-1], frame)


def _turn(total: Array, gradient: Array) -> Array:
    """A rotation of whitened coordinates. Any keeps the kernel white, so it is free to choose.

    The total's own axes waste no nodes on empty corners. Where it has none, as on the first date,
    the payoff's gradient decides.
    """
    weight = 2 / jnp.trace(invert(total)) / (jnp.sum(gradient**2) + 1e-100)
    spread = total + weight * gradient * gradient.T
    angle = 0.5 * jnp.arctan2(2 * spread[0, 1], spread[0, 0] - spread[1, 1])
    return jnp.cos(angle) * np.eye(2) + jnp.sin(angle) * np.array([[0.0, -1.0], [1.0, 0.0]])


def _dot(states: Array, vector: Array) -> Array:
    return jnp.asarray(sum(states[..., factor] * entry for factor, entry in enumerate(vector)))
