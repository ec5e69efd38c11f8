"""Ladders of sizes, and padding up to them, so that many inputs share one compiled program."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from diffprice.runtime.checks import Numbers, Tracer

FAR = 1e6
"""In years: the time of a padded pillar or knot, which nothing ever reaches."""

Tree = TypeVar("Tree")
Sizes = TypeVar("Sizes", bound=tuple)


def rung(size: float, ladder: Sequence[int]) -> int:
    """The first size of ``ladder`` that is enough. Past its end, each is half as large again."""
    for step in ladder:
        if size <= step:
            return step
    while step < size:
        step = (3 * step + 1) // 2
    return step


def joint_rung(sizes: Sequence[float], ladder: Sequence[Sizes]) -> Sizes:
    """The first entry of ``ladder`` that is enough in every size. Past it, each grows alone."""
    for step in ladder:
        if all(size <= most for size, most in zip(sizes, step, strict=True)):
            return step
    columns = [sorted(set(column)) for column in zip(*ladder, strict=True)]
    return tuple.__new__(type(step), map(rung, sizes, columns))


def padded(array: Numbers, shape: Sequence[int], fill: Any = 0) -> Numbers:
    """``array`` grown along its first axes to ``shape``. A ``fill`` of None repeats the last entry.

    It stays in NumPy unless it is traced.
    """
    if type(array) is np.ndarray and array.ndim == 1 and not isinstance(fill, Tracer):
        # A trade has a dozen of these, and the general way takes several times as long.
        line = np.empty(shape, array.dtype)
        line[: array.size] = array
        if line.size > array.size:
            line[array.size :] = array[-1] if fill is None else fill
        return line
    shape = (*shape, *array.shape[len(shape) :])
    if array.shape == shape:
        return array
    if isinstance(array, Tracer) or isinstance(fill, Tracer):
        widths = [(0, new - old) for new, old in zip(shape, array.shape, strict=True)]
        if fill is None:
            return jnp.pad(array, widths, mode="edge")
        return jnp.pad(array, widths, constant_values=fill)
    array = np.asarray(array)
    if fill is None:
        for axis, (size, old) in enumerate(zip(shape, array.shape, strict=True)):
            array = array if size == old else array.take(np.arange(size), axis, mode="clip")
        return array
    grown = np.zeros(shape, array.dtype)
    if fill != 0:
        grown[...] = fill
    grown[tuple(map(slice, array.shape))] = array
    return grown


def padded_times(times: Numbers, count: int, spacing: float) -> Numbers:
    """Increasing ``times``, continued ``spacing`` apart until there are ``count``."""
    extra = np.maximum(np.arange(count) - (times.size - 1), 0)
    return padded(times, (count,), None) + spacing * extra


def padded_knots(times: Numbers, count: int) -> Numbers:
    """Increasing ``times``, then `FAR` ones until there are ``count``."""
    slots = np.arange(count)
    return padded(times, (count,)) + (slots >= times.size) * (FAR + slots)


def resized(tree: Tree, like: Any) -> Tree:
    """Each leaf cut, or padded with zeros, to the shape of its match in ``like``.

    A leaf with one axis fewer is the other's first row. The map is linear and is its own transpose,
    so it serves values, tangents and gradients alike.
    """

    def fitted(leaf: Numbers, target: Numbers) -> Numbers:
        if leaf.shape == target.shape:
            return leaf
        leaf = leaf if isinstance(leaf, Tracer) else np.asarray(leaf)
        if leaf.ndim != target.ndim:
            leaf = leaf[0] if leaf.ndim > target.ndim else leaf[None]
        return padded(leaf[tuple(map(slice, target.shape))], target.shape)

    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, map(fitted, leaves, jax.tree.leaves(like)))


def stacked(trees: Sequence[Tree]) -> Tree:
    """Pytrees of one shape along a new first axis."""

    def stack(*leaves: Numbers) -> Numbers:
        return (jnp if any(isinstance(leaf, Tracer) for leaf in leaves) else np).stack(leaves)

    return jax.tree.map(stack, *trees)


def shapes_of(tree: Any) -> tuple[Any, tuple[tuple[int, ...], ...]]:
    """A pytree's structure and the shapes of its leaves, as a key."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple([getattr(leaf, "shape", ()) for leaf in leaves])
