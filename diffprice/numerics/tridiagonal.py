"""Tridiagonal matrices that act along one axis of a grid.

``bands`` stacks the lower, main and upper diagonals, row by row. Its other axes broadcast against
the grid's, so a matrix may differ from one grid line to the next.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def along(bands: ArrayLike, axis: int, dimensions: int) -> Array:
    """Bands of shape (3, node), laid along ``axis`` and shared by every grid line."""
    return jnp.expand_dims(bands, [1 + other for other in range(dimensions) if other != axis])


def multiply(bands: Array, values: Array, axis: int) -> Array:
    def shifted(by: int) -> Array:
        padding = [(by, -by, 0) if a == axis else (0, 0, 0) for a in range(values.ndim)]
        return lax.pad(values, 0.0, padding)

    return bands[0] * shifted(1) + bands[1] * values + bands[2] * shifted(-1)


def solve(bands: Array, values: Array, axis: int) -> Array:
    size = values.shape[axis]
    if bands[0].size == size:  # One factorisation serves every line.
        lines = jnp.moveaxis(values, axis, 0)
        lower, main, upper = bands.reshape(3, size)
        solved = lax.linalg.tridiagonal_solve(lower, main, upper, lines.reshape(size, -1))
        return jnp.moveaxis(solved.reshape(lines.shape), 0, axis)
    lower, main, upper, lines = (jnp.moveaxis(part, axis, -1) for part in (*bands, values))
    solved = lax.linalg.tridiagonal_solve(lower, main, upper, lines[..., None])
    return jnp.moveaxis(solved[..., 0], -1, axis)
