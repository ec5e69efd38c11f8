"""Checks on inputs, which look at concrete numbers and let tracers through."""

import operator
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

import diffprice.numerics  # noqa: F401  (It turns on float64.)
from diffprice.errors import InputError, unknown

Numbers: TypeAlias = Any
"""A float64 array: NumPy's while it is concrete, JAX's once traced."""

Times: TypeAlias = NDArray[np.float64]
"""Concrete year fractions."""


Tree = TypeVar("Tree")
Tracer = jax.core.Tracer


def is_traced(tree: Any) -> bool:
    return any(issubclass(kind, Tracer) for kind in {*map(type, jax.tree.leaves(tree))})


def require_float64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            'diffprice needs float64: call jax.config.update("jax_enable_x64", True) first.'
        )


def require_type(name: str, value: Any, kind: Any, example: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be like {example}, not a {type(value).__name__}.")


def numbers(
    name: str, value: Any, *, at_least: float | None = None, at_most: float | None = None
) -> Numbers:
    """``value`` as finite float64 within bounds. Concrete input stays in NumPy, which is quick."""
    require_float64()
    if is_traced(value):
        return jnp.asarray(value, dtype=jnp.float64)
    try:
        array = np.asarray(value)
    except ValueError:
        array = None
    if array is None or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or a regular list of numbers, not {value!r}.")
    array = array.astype(np.float64)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    if at_least is not None and (array < at_least).any():
        raise InputError(f"{name} must be at least {at_least:g}, not {array.min():g}.")
    if at_most is not None and (array > at_most).any():
        raise InputError(f"{name} must be at most {at_most:g}, not {array.max():g}.")
    return array


def parameter(
    name: str, value: Any, *, at_least: float | None = None, at_most: float | None = None
) -> Array:
    """Like `numbers`, as a JAX array. A traced value out of bounds becomes NaN."""
    checked = numbers(name, value, at_least=at_least, at_most=at_most)
    if not is_traced(checked):
        return on_device(checked)
    low = -np.inf if at_least is None else at_least
    high = np.inf if at_most is None else at_most
    return checked * jnp.where((checked < low) | (checked > high), jnp.nan, 1.0)


def on_device(tree: Tree) -> Tree:
    """With JAX arrays for leaves, even under a trace. `jnp.asarray` compiles for each shape."""
    if is_traced(tree):
        return jax.tree.map(jnp.asarray, tree)
    leaves, structure = jax.tree.flatten(tree)
    leaves = [no_numbers() if _is_empty(leaf) else leaf for leaf in leaves]
    with jax.ensure_compile_time_eval():  # One call for all, as its cost is mostly fixed.
        sent = iter(jax.device_put([leaf for leaf in leaves if not isinstance(leaf, Array)]))
    leaves = [leaf if isinstance(leaf, Array) else next(sent) for leaf in leaves]
    return jax.tree.unflatten(structure, leaves)


def _is_empty(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray) and leaf.shape == (0,) and leaf.dtype == float


@cache
def no_numbers() -> Array:
    """An empty array. Sending one to the device is slow, so all share this."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.empty(0))


def on_host(tree: Tree) -> Tree:
    """With NumPy arrays for the leaves that are not traced, so that arithmetic compiles nothing."""
    return jax.tree.map(lambda leaf: leaf if isinstance(leaf, Tracer) else np.asarray(leaf), tree)


def scalar(
    name: str, value: Any, *, at_least: float | None = None, at_most: float | None = None
) -> Array:
    """A `parameter` that is one number."""
    array = parameter(name, value, at_least=at_least, at_most=at_most)
    if array.ndim:
        raise InputError(f"{name} must be one number, not of shape {array.shape}.")
    return array


def increasing(name: str, value: Any, *, after: float | None = None) -> Times:
    """A concrete, strictly increasing list of times, all later than ``after``."""
    if is_traced(value):
        raise InputError(f"{name} must be plain numbers, not traced ones: they size the arrays.")
    times = np.atleast_1d(numbers(name, value))
    if times.ndim != 1:
        raise InputError(f"{name} must be a flat list, not of shape {times.shape}.")
    if (disordered := np.flatnonzero(np.diff(times) <= 0)).size:
        first, second = times[disordered[0] : disordered[0] + 2]
        raise InputError(f"{name} must increase, but {second:g} follows {first:g}: sort them.")
    if after is not None and times.size and times[0] <= after:
        raise InputError(f"{name} must be later than {after:g}, not {times[0]:g}.")
    return times


def whole_number(name: str, value: Any, *, at_least: int, at_most: int) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}.") from None
    if not at_least <= count <= at_most:
        raise InputError(f"{name} must be from {at_least:,} to {at_most:,}, not {count:,}.")
    return count


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """The option that ``value`` spells, in any letter case."""
    by_lower_case = {option.lower(): option for option in options}
    try:
        return by_lower_case[str(value).strip().lower()]
    except KeyError:
        raise unknown(name, value, by_lower_case.values()) from None


def join(parts: Sequence[Numbers], axis: int = 0) -> Numbers:
    """Concatenate, staying in NumPy unless a part is traced."""
    return (jnp if is_traced(parts) else np).concatenate(parts, axis=axis)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)
