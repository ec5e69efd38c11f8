"""Grids of states that span the scenarios on each date."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from diffprice.numerics.special import cholesky
from diffprice.products.claim import ExponentialSum

NODES = {1: 256, 2: 56}
"""Nodes on each axis of a rates table, by the number of factors."""

REACH = 5.5
"""A table spans this many standard deviations of the scenarios each way."""


class Points(eqx.Module):
    """States at which a function is wanted."""

    states: Float[Array, "point factor"]

    def evaluate(self, function: ExponentialSum) -> Float[Array, " point"]:
        return function(self.states)


class Moments(eqx.Module):
    """The mean and covariance of the scenarios' state at each time."""

    means: Float[Array, "time factor"]
    covariances: Float[Array, "time factor factor"]


class Frames(eqx.Module):
    """For each of some times, a grid of states: centre + basis @ (node − middle node)."""

    centre: Float[Array, "*time factor"]
    basis: Float[Array, "*time factor axis"]
    nodes: int = eqx.field(static=True)

    @classmethod
    def spanning(cls, means: Array, covariances: Array, nodes: int) -> Self:
        # The floor gives a grid some extent where the state has none: today, or with rho = ±1.
        total = jnp.trace(covariances, axis1=1, axis2=2)[:, None, None]
        root = cholesky(covariances + (1e-8 * total + 1e-20) * jnp.eye(means.shape[1]))
        return cls(means, root * 2 * REACH / (nodes - 1), nodes)

    def at(self, index: Any) -> Self:
        return jax.tree.map(lambda leaf: leaf[index], self)

    def points(self) -> "_Nodes":
        """The nodes of one grid."""
        factors = self.centre.size
        axis = np.arange(self.nodes) - (self.nodes - 1) / 2
        cells = np.stack(np.meshgrid(*[axis] * factors, indexing="ij"), -1).reshape(-1, factors)
        states = self.centre + jnp.sum(cells[:, None, :] * self.basis, axis=-1)
        return _Nodes(states, self, jnp.asarray(axis))

    def positions(self, states: Float[Array, "factor path"]) -> list[Array]:
        """Where ``states`` lie on one grid, in nodes along each axis."""
        cells = self._cells([states[axis] - at for axis, at in enumerate(self.centre)])
        return [cell + (self.nodes - 1) / 2 for cell in cells]

    def in_nodes(self, moves: Float[Array, "factor move"]) -> Float[Array, "axis move"]:
        """Moves of the state, in nodes of one grid."""
        return jnp.stack(self._cells(list(moves)))

    def _cells(self, moves: list[Array]) -> list[Array]:
        cells: list[Array] = []
        for axis, row in enumerate(self.basis):
            earlier = sum(row[k] * cell for k, cell in enumerate(cells))
            cells.append((moves[axis] - earlier) * (1 / row[axis]))
        return cells


class _Nodes(Points):
    frame: Frames
    axis: Array

    def evaluate(self, function: ExponentialSum) -> Array:
        weights = function.weights * jnp.exp(-jnp.sum(function.loadings * self.frame.centre, -1))
        axes = (self.axis,) * self.frame.centre.size
        return ExponentialSum(weights, function.loadings).on_grid(self.frame.basis, axes).ravel()
