"""Partitions of space into bundles: a tree of cuts, placed on a sample of points.

Sorting is slow in XLA, so only the sample is sorted and every other point finds its bundle by
binary search.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from diffprice.numerics.regression import Points


class Partition(eqx.Module):
    """Each level cuts every bundle of the one above at its own ``edges``, along one axis."""

    edges: tuple[Float[Array, "*date parent edge"], ...]
    axes: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def equal_number(cls, sample: Points, counts: tuple[int, ...]) -> "Partition":
        """Cut the first axis into counts[0] equal shares of the sample, each along the next, ..."""
        size = sample.shape[1] // math.prod(counts) * math.prod(counts)
        rows = [row[None, :size] for row in sample[: len(counts)]]
        edges = []
        for count in counts:
            key, *rows = lax.sort(tuple(rows), num_keys=1, is_stable=False)
            shares = key.reshape(len(key), count, -1)
            edges.append((shares[:, :-1, -1] + shares[:, 1:, 0]) / 2)
            rows = [row.reshape(len(key) * count, -1) for row in rows]
        return cls(tuple(edges), tuple(range(len(counts))))

    @classmethod
    def bifurcation(cls, sample: Points, counts: tuple[int, ...], smallest: float) -> "Partition":
        """Halve each bundle at its mean, unless a half would have under ``smallest`` points.

        Each axis in turn is halved until it has its count, a power of two.
        """
        axes = tuple(axis for axis, n in enumerate(counts) for _ in range(n.bit_length() - 1))
        bundle, ones = jnp.zeros(sample.shape[1], int), jnp.ones(sample.shape[1])
        edges = []
        for level, axis in enumerate(axes):
            row = sample[axis]
            size, total = (jax.ops.segment_sum(term, bundle, 2**level) for term in (ones, row))
            mean = total / jnp.maximum(size, 1.0)
            above = jax.ops.segment_sum(ones * (row > mean[bundle]), bundle, 2**level)
            edge = jnp.where(jnp.minimum(above, size - above) >= smallest, mean, jnp.inf)
            bundle = 2 * bundle + (row > edge[bundle])
            edges.append(edge[:, None])
        return cls(tuple(edges), axes)

    @property
    def size(self) -> int:
        return math.prod(level.shape[-1] + 1 for level in self.edges)

    def locate(self, points: Points) -> Int[Array, " point"]:
        bundle = jnp.zeros(points.shape[1], jnp.int32)
        for axis, edges in zip(self.axes, self.edges, strict=True):
            bits = edges.shape[1].bit_length()
            padding = ((0, 0), (0, 2**bits - edges.shape[1]))
            table = jnp.pad(edges, padding, constant_values=jnp.inf).ravel()
            place = bundle << bits
            for bit in reversed(range(bits)):
                is_above = points[axis] > pick(table, place + (2**bit - 1))
                place += is_above.astype(jnp.int32) << bit
            bundle = bundle * (edges.shape[1] + 1) + (place & 2**bits - 1)
        return bundle


def pick(table: Float[Array, "*row bundle"], bundle: Int[Array, " point"]) -> Array:
    """Each point's column of ``table``."""
    return table.at[..., bundle].get(mode="promise_in_bounds", wrap_negative_indices=False)


def facing(whitening: Float[Array, "axis axis"], gradient: Float[Array, " axis"]) -> Array:
    """``whitening``, turned so that its first coordinate is a multiple of gradient · x."""
    first = jnp.eye(len(gradient))[0]
    direction = jnp.linalg.solve(whitening.T, gradient) + 1e-100 * first
    mirror = direction / jnp.linalg.norm(direction) + jnp.where(direction[0] < 0, -first, first)
    return whitening - 2 * jnp.outer(mirror, mirror @ whitening) / (mirror @ mirror)
