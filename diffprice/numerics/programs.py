"""`jax.jit` for the few large programs whose tracing is worth keeping between runs.

JAX's compilation cache saves compiling, but each process still traces, which takes seconds.
"""

import functools
import hashlib
import io
import pickle
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import jax

from diffprice.numerics.checks import is_traced

Function = TypeVar("Function", bound=Callable[..., Any])


class Store(Protocol):
    """Bytes by key. It gives back only what this very code saved, and only if it is whole."""

    def load(self, key: str) -> bytes | None: ...

    def save(self, key: str, content: bytes) -> None: ...


_store: Store | None = None


def keep_in(store: Store) -> None:
    """From now on, save traced programs to ``store``."""
    global _store
    _store = store


def kept_jit(function: Function) -> Function:
    """Like `jax.jit`, for a function of positional pytrees. Plain `jit` unless `keep_in` ran."""
    jitted = jax.jit(function)
    loaded: dict[tuple, tuple] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if _store is None or is_traced(arguments):
            return jitted(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        signature = structure, tuple(str(jax.typeof(leaf)) for leaf in leaves)
        if signature not in loaded:
            loaded[signature] = _program(function, signature, leaves, _store)
        program, results = loaded[signature]
        return results.unflatten(program(leaves))

    return cast(Function, call)


def _program(
    function: Callable[..., Any], signature: tuple, leaves: list, store: Store
) -> tuple[Callable[..., Any], Any]:
    """``function`` on flat leaves, and the structure of its result."""
    identity = function.__module__, function.__qualname__, jax.default_backend(), signature
    key = _digest(identity)
    if (saved := store.load(key)) is None:
        outlines = []

        def flat(leaves: list) -> list:
            results, structure = jax.tree.flatten(function(*signature[0].unflatten(leaves)))
            # A pytree of zeros survives pickling, which the structure of a module does not.
            outlines.append(jax.tree.unflatten(structure, [0] * len(results)))
            return results

        code = jax.export.export(jax.jit(flat))(leaves).serialize()
        saved = pickle.dumps((code, outlines[0]))
        store.save(key, saved)
    code, outline = pickle.loads(saved)
    return jax.jit(jax.export.deserialize(code).call), jax.tree.structure(outline)


def _digest(value: Any) -> str:
    content = io.BytesIO()
    pickler = pickle.Pickler(content)
    pickler.fast = True  # Otherwise the bytes depend on which equal objects are the same object.
    pickler.dump(value)
    return hashlib.sha256(content.getvalue()).hexdigest()
