"""Smooth interpolation of values on a tensor grid, in units of grid indices."""

import math
from functools import cache, reduce
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import NDArray

from diffprice.numerics.special import horner


class GridSpline(eqx.Module):
    """The not-a-knot spline through a grid of values: C² if cubic, C⁴ if quintic.

    Node i lies at position i on each axis. The spline is flat outside the grid.
    """

    coefficients: Array
    degree: int = eqx.field(static=True)

    @classmethod
    def through(cls, values: Array, degree: int = 5) -> Self:
        """``degree`` is odd, and each axis has more nodes than that."""
        for axis, size in enumerate(values.shape):
            fitted = jnp.tensordot(fitting_matrix(size, degree), values, axes=(1, axis))
            values = jnp.moveaxis(fitted, 0, axis)
        return cls(values, degree)

    def __call__(self, *positions: Float[Array, "*points"]) -> Float[Array, "*points"]:
        """The values at points given by one array of positions for each axis."""
        points, axes = jnp.broadcast_arrays(*positions), tuple(range(len(positions)))
        located = [
            basis(point.ravel(), size - self.degree + 1, self.degree)
            for point, size in zip(points, self.coefficients.shape, strict=True)
        ]
        # One gather of whole blocks: a gather for each coefficient makes gradients 20 times slower.
        blocks = lax.gather(
            self.coefficients,
            jnp.stack([cell for cell, _ in located], axis=-1),
            lax.GatherDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes),
            slice_sizes=(self.degree + 1,) * len(axes),
            mode="clip",
        )

        def contract(block: Array, axis: int) -> Array:
            if axis == len(axes):
                return block
            terms = zip(located[axis][1], jnp.unstack(block, axis=1), strict=True)
            return reduce(jnp.add, (weight * contract(part, axis + 1) for weight, part in terms))

        return contract(blocks, 0).reshape(points[0].shape)


def basis(position: Array, nodes: int, degree: int) -> tuple[Int[Array, "..."], list[Array]]:
    """The first B-spline that is alive at each position, and the values of all that are."""
    position = jnp.where(position < 0, 0.0, jnp.where(position > nodes - 1, nodes - 1.0, position))
    cell = jnp.clip(jnp.floor(position).astype(jnp.int32), 0, nodes - 2)
    return cell, [horner(piece.tolist(), position - cell) for piece in pieces(degree)]


@cache
def pieces(degree: int) -> Float[NDArray, "spline power"]:
    """The B-splines that are alive in one cell, as polynomials in the position within it."""
    table = np.zeros((degree + 1, degree + 1))
    for spline, power in np.ndindex(table.shape):
        table[spline, power] = math.comb(degree, power) * sum(
            (-1) ** j * math.comb(degree + 1, j) * (degree - spline - j) ** (degree - power)
            for j in range(degree - spline + 1)
        )
    return table / math.factorial(degree)


@cache
def fitting_matrix(nodes: int, degree: int) -> Float[NDArray, "spline node"]:
    """The map from values at the nodes to B-spline coefficients."""
    size, spare = nodes + degree - 1, degree // 2
    at_nodes = sum(value * np.eye(nodes, size, k) for k, value in enumerate(pieces(degree)[:, 0]))
    jumps = np.diff(np.eye(size), degree + 1, axis=0)
    conditions = np.vstack([at_nodes, jumps[:spare], jumps[len(jumps) - spare :]])
    inverse = np.linalg.inv(conditions)[:, :nodes]
    return np.where(np.abs(inverse) < 1e-30, 0.0, inverse)  # subnormal numbers are slow
