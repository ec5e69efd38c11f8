"""Where vol quotes sit, and linear interpolation between them.

A quote's coordinates are (expiry, swap length, strike). Any of them may be missing from a full
grid, so each axis is interpolated over the quotes that exist, innermost first, and is flat outside.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray


class Layout:
    """The coordinates of sorted quotes. It is static under ``jit``, so it hashes once."""

    def __init__(self, points: NDArray[np.float64], labels: Sequence[str]) -> None:
        self.points, self.labels = points, tuple(labels)
        self._key = (points.tobytes(), "\n".join(self.labels))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple:
        """Pickle without the cached arrays, so that equal layouts give equal bytes."""
        return Layout, (self.points, self.labels)

    def __repr__(self) -> str:
        return f"Layout({len(self.labels)} quotes)"

    @cached_property
    def at_the_money(self) -> NDArray[np.intp]:
        """The positions of the quotes that have no strike."""
        return np.flatnonzero(np.isnan(self.points[:, 2]))

    @cached_property
    def smile(self) -> NDArray[np.intp]:
        return np.flatnonzero(~np.isnan(self.points[:, 2]))


def across_cells(
    cells: NDArray[np.float64], values: Array, expiry: ArrayLike, length: ArrayLike
) -> Array:
    """Bilinear interpolation of one value, or one row of values, for each sorted cell."""
    expiries, lengths = np.unique(cells[:, 0]), np.unique(cells[:, 1])
    table = _filled(cells[:, :1], cells[:, 1], values, lengths)
    rows = jnp.tensordot(hats(expiries, expiry), table, axes=1)
    weights = hats(lengths, length)
    if values.ndim == 1:
        return jnp.sum(weights * rows, axis=-1)
    return jnp.sum(weights[..., None] * rows, axis=-2)


def across_strikes(
    points: NDArray[np.float64],
    values: Array,
    expiry: ArrayLike,
    length: ArrayLike,
    strike: ArrayLike,
) -> Array:
    """Linear interpolation along each cell's strikes, then `across_cells`."""
    order = np.lexsort(points.T[::-1])
    points, strikes = points[order], np.unique(points[:, 2])
    smiles = _filled(points[:, :2], points[:, 2], values[order], strikes)
    smile = across_cells(np.unique(points[:, :2], axis=0), smiles, expiry, length)
    return jnp.sum(hats(strikes, strike) * smile, axis=-1)


def hats(nodes: NDArray[np.float64], at: ArrayLike) -> Array:
    """Each node's weight in linear interpolation, along a new last axis."""
    passed = jnp.clip((jnp.asarray(at)[..., None] - nodes[:-1]) / np.diff(nodes), 0.0, 1.0)
    one = jnp.ones((*passed.shape[:-1], 1))
    return -jnp.diff(passed, prepend=one, append=0 * one)


def _filled(
    keys: NDArray[np.float64], known: NDArray[np.float64], values: Array, axis: NDArray[np.float64]
) -> Array:
    """A row for each run of equal ``keys``: its values, interpolated from ``known`` to ``axis``."""
    changes = np.flatnonzero(np.any(np.diff(keys, axis=0) != 0, axis=1)) + 1
    edges = [0, *changes, len(keys)]
    if len(keys) == (len(edges) - 1) * axis.size:
        return values.reshape(-1, axis.size, *values.shape[1:])
    position = np.array(
        [np.interp(axis, known[a:b], np.arange(a, b)) for a, b in itertools.pairwise(edges)]
    )
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    share = (position - below).reshape(*position.shape, *[1] * (values.ndim - 1))
    return (1 - share) * values[below] + share * values[above]
