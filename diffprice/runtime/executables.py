"""Machine code for one shape of a program's arguments, and calls of it, singly or in batches."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.stages import Compiled

from diffprice.runtime.buffers import Contents

BATCH = 8
"""The most calls in one run of a batched program."""


@dataclass(eq=False)
class Executable:
    """``structure`` and ``contents`` are its outcome's. A stopgap was compiled in a hurry."""

    compiled: Compiled
    structure: Any
    contents: Contents
    is_batched: bool
    is_stopgap: bool
    calls: int = 0
    last_used: float = field(default_factory=time.monotonic)


class Call:
    """A call with packed arguments. Once it is made, XLA works on it in the background."""

    def __init__(self, executable: Executable, buffers: list[Any]) -> None:
        self.executable, self.buffers = executable, buffers
        self.results: list[Any] | Exception | None = None
        self.row = 0

    @property
    def is_ready(self) -> bool:
        if not isinstance(self.results, list):
            return self.results is not None
        return isinstance(first := self.results[0], np.ndarray) or first.is_ready()

    def outcome(self) -> Any:
        assert self.results is not None
        if isinstance(self.results, Exception):
            raise self.results
        code, buffers = self.executable, self.results
        if code.is_batched:
            buffers[:] = map(np.asarray, buffers)  # Once, for the whole batch.
            buffers = [rows[self.row] for rows in buffers]
        return code.structure.unflatten(code.contents.on_host(buffers))


def dispatch(calls: Sequence[Call]) -> None:
    """Make the calls. Those of a batched program go together, if they share their large arrays."""
    groups: dict[Any, list[Call]] = {}
    for call in calls:
        code = call.executable
        key = (code, *map(id, call.buffers[2:])) if code.is_batched else call
        groups.setdefault(key, []).append(call)
    for group in groups.values():
        for start in range(0, len(group), BATCH):
            batch = group[start : start + BATCH]
            try:
                results: Any = _run(batch)
            except Exception as error:  # Each call's owner raises it.
                results = error
            for row, call in enumerate(batch):
                call.results, call.row = results, row


def _run(batch: list[Call]) -> list[Any]:
    code, (floats, wholes, *shared) = batch[0].executable, batch[0].buffers
    if not code.is_batched:
        return code.compiled(floats, wholes, *shared)
    rows = np.empty((BATCH, 1 + floats.size + wholes.size))
    rows[0, 0] = len(batch)
    for row, call in zip(rows, batch, strict=False):
        np.concatenate(call.buffers[:2], out=row[1:])
    return code.compiled(rows, *shared)


def batched(
    function: Callable[..., list[Array]], shapes: list[jax.ShapeDtypeStruct]
) -> tuple[Callable[..., list[Array]], list[jax.ShapeDtypeStruct]]:
    """A function of buffers as a loop over rows, and the shapes that this takes.

    Each row holds one call's small arrays, and the first begins with the count of rows in use. So
    one trade and a book share their code and their rounding. `vmap` was several times slower.
    """
    floats, wholes, *shared = shapes
    function = jax.jit(function, inline=True)

    def loop(rows: Array, *shared: Array) -> list[Array]:
        def add(row: Array, results: list[Array]) -> list[Array]:
            own = jnp.split(
                lax.dynamic_index_in_dim(rows, row, keepdims=False), [1, 1 + floats.size]
            )
            found = function(own[1], own[2].astype(wholes.dtype), *shared)
            return [
                lax.dynamic_update_index_in_dim(*pair, row, 0)
                for pair in zip(results, found, strict=True)
            ]

        blank = [jnp.zeros((BATCH, *a.shape), a.dtype) for a in jax.eval_shape(function, *shapes)]
        return lax.fori_loop(0, rows[0, 0].astype(int), add, blank)

    return loop, [jax.ShapeDtypeStruct((BATCH, 1 + floats.size + wholes.size), float), *shared]
