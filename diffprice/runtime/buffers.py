"""Many small arrays as a few buffers: XLA takes longer to receive an array than to use it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from operator import attrgetter
from types import ModuleType
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

_LARGEST_PACKED = 4096
"""An array of more numbers goes alone, so that it can stay on its device."""

_FLOATS, _WHOLES, _ALONE = range(3)
_NO_FLOATS, _NO_WHOLES = np.empty(0), np.empty(0, int)
_KIND = attrgetter("shape", "dtype")


class Contents(NamedTuple):
    """Each leaf's shape and type. The buffers are the floats, the whole numbers, and the rest."""

    leaves: tuple[tuple[tuple[int, ...], Any], ...]
    largest: int = _LARGEST_PACKED

    @classmethod
    def packed(cls, leaves: Sequence[Any]) -> tuple[Self, list[Any]]:
        try:
            contents = cls(tuple(map(_KIND, leaves)))
        except AttributeError:
            return cls.packed([x if hasattr(x, "dtype") else np.asarray(x) for x in leaves])
        return contents, contents._buffers(leaves, np)

    @classmethod
    def packed_in_program(cls, leaves: Sequence[Any], stay: bool) -> tuple[Self, list[Any]]:
        """If they ``stay`` on the device, each goes alone."""
        leaves = [jnp.asarray(leaf) for leaf in leaves]
        contents = cls(tuple(map(_KIND, leaves)), -1 if stay else _LARGEST_PACKED)
        return contents, contents._buffers(leaves, jnp)

    def _buffers(self, leaves: Sequence[Any], xp: ModuleType) -> list[Any]:
        floats, wholes, others = (compress(leaves, flags) for flags in _members(self))
        return [
            xp.concatenate([_NO_FLOATS, *floats], None),
            xp.concatenate([_NO_WHOLES, *wholes], None),
            *others,
        ]

    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        """The shapes of the buffers."""
        places, (floats, wholes, _) = _places(self)
        alone = [(shape, dtype) for buffer, _, shape, dtype in places if buffer == _ALONE]
        buffers = ((floats,), float), ((wholes,), int), *alone
        return [jax.ShapeDtypeStruct(*buffer) for buffer in buffers]

    def on_host(self, buffers: Sequence[Any]) -> list[Any]:
        """The leaves, with the packed ones in NumPy."""
        sizes = _places(self)[1]
        floats = np.array(buffers[0]) if sizes[_FLOATS] else _NO_FLOATS
        wholes = np.array(buffers[1]) if sizes[_WHOLES] else _NO_WHOLES
        return self.unpacked([floats, wholes, *buffers[2:]])

    def unpacked(self, buffers: Sequence[Any]) -> list[Any]:
        floats, wholes, *others = buffers
        return [
            floats[part].reshape(shape)
            if buffer == _FLOATS
            else wholes[part].reshape(shape).astype(dtype)
            if buffer == _WHOLES
            else others[part.start]
            for buffer, part, shape, dtype in _places(self)[0]
        ]


@lru_cache(maxsize=1024)
def _members(contents: Contents) -> list[list[bool]]:
    """For each buffer, whether each leaf is in it."""
    places = _places(contents)[0]
    return [[place[0] == buffer for place in places] for buffer in (_FLOATS, _WHOLES, _ALONE)]


@lru_cache(maxsize=1024)
def _places(contents: Contents) -> tuple[list[tuple[int, slice, tuple[int, ...], Any]], list[int]]:
    """Each leaf's buffer, its part of that, its shape and its type; then each buffer's size."""
    places, sizes = [], [0, 0, 0]
    for shape, dtype in contents.leaves:
        buffer, size = _ALONE, math.prod(shape)
        if size <= contents.largest and isinstance(dtype, np.dtype):
            buffer = _FLOATS if dtype == np.float64 else _WHOLES if dtype.kind in "ib" else _ALONE
        start = sizes[buffer]
        sizes[buffer] += 1 if buffer == _ALONE else size
        places.append((buffer, slice(start, sizes[buffer]), shape, dtype))
    return places, sizes
