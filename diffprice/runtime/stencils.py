"""Sparse linear maps, such as padding and interpolation, that need no compiled program."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from diffprice.runtime.checks import Numbers, Tracer


def array_module(*arrays: Any) -> ModuleType:
    """NumPy, which compiles nothing, unless one of ``arrays`` is traced."""
    for array in arrays:
        if isinstance(array, Tracer):
            return jnp
    return np


class Stencil(NamedTuple):
    """Each result is Σ weights · values[positions], summed along the last axis."""

    positions: Numbers
    weights: Numbers

    @classmethod
    def picking(cls, positions: np.ndarray) -> "Stencil":
        """The values at ``positions``, and zero where one is negative."""
        return cls(np.maximum(positions, 0)[..., None], 1.0 * (positions >= 0)[..., None])

    @classmethod
    def padding(cls, size: int, count: int) -> "Stencil":
        """``size`` values, then zeros up to ``count``."""
        slots = np.arange(count)
        return cls.picking(np.where(slots < size, slots, -1))

    @classmethod
    def between(cls, nodes: np.ndarray, at: Numbers) -> "Stencil":
        """Linear interpolation among values at ``nodes``, flat outside them."""
        xp = array_module(at)
        position = xp.interp(xp.asarray(at, float), nodes, np.arange(nodes.size, dtype=float))
        below = xp.fmax(position, 0.0).astype(int)  # Even a NaN has a place.
        above, share = xp.minimum(below + 1, nodes.size - 1), position - below
        return cls(xp.stack([below, above], -1), xp.stack([1 - share, share], -1))

    def __call__(self, values: Numbers) -> Numbers:
        xp = array_module(values, *self)
        terms = self.weights * xp.asarray(values)[self.positions]
        return terms[..., 0] if terms.shape[-1] == 1 else terms.sum(axis=-1)

    def transposed(self, weights: np.ndarray, size: int) -> np.ndarray:
        """A gradient in the results, as one in the ``size`` values."""
        terms = self.weights * weights.reshape(*self.weights.shape[:-1], 1)
        return np.bincount(self.positions.ravel(), terms.ravel(), size)

    def after(self, inner: "Stencil") -> "Stencil":
        """This map, along the first axis of the results of ``inner``. Their other axes follow."""
        xp, own_axes = array_module(*self), self.positions.ndim - 1
        positions, weights = (xp.asarray(part)[self.positions] for part in inner)
        weights = weights * self.weights.reshape(*self.weights.shape, *[1] * (inner[0].ndim - 1))
        shape = (*self.positions.shape[:-1], *inner.positions.shape[1:-1], -1)
        axes = list(range(positions.ndim))
        axes.insert(-1, axes.pop(own_axes))
        return Stencil(*(part.transpose(axes).reshape(shape) for part in (positions, weights)))

    def plus(self, other: "Stencil") -> "Stencil":
        """The sum of two maps, whose results broadcast."""
        xp = array_module(*self, *other)
        shape = np.broadcast_shapes(self.positions.shape[:-1], other.positions.shape[:-1])
        return Stencil(
            *(
                xp.concatenate([xp.broadcast_to(a, (*shape, a.shape[-1])) for a in pair], axis=-1)
                for pair in zip(self, other, strict=True)
            )
        )

    def at(self, index: Any) -> "Stencil":
        """The map that gives ``results[index]``."""
        return Stencil(self.positions[index], self.weights[index])
