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
    float_rows, whole_rows = np.empty((BATCH, floats.size)), np.empty((BATCH, wholes.size + 1), int)
    for row, call in enumerate(batch):
        float_rows[row], whole_rows[row, 1:] = call.buffers[:2]
    whole_rows[0, 0] = len(batch)
    return code.compiled(float_rows, whole_rows, *shared)


def batched(
    function: Callable[..., list[Array]], shapes: list[jax.ShapeDtypeStruct]
) -> tuple[Callable[..., list[Array]], list[jax.ShapeDtypeStruct]]:
    """A function of buffers as a loop over rows, and the shapes that this takes.

    Each row holds one call's small arrays, and the first whole number counts the rows in use. So
    one trade and a book share their code and their rounding.
    """
    floats, wholes, *shared = shapes
    function = jax.jit(function, inline=True)

    def loop(floats: Array, wholes: Array, *shared: Array) -> list[Array]:
        def add(row: Array, results: list[Array]) -> list[Array]:
            found = function(floats[row], wholes[row, 1:], *shared)
            pairs = zip(results, found, strict=True)
            return [lax.dynamic_update_index_in_dim(*pair, row, 0) for pair in pairs]

        blank = [jnp.zeros((BATCH, *a.shape), a.dtype) for a in jax.eval_shape(function, *shapes)]
        return lax.fori_loop(0, wholes[0, 0], add, blank)

    rows = ((BATCH, floats.size), float), ((BATCH, wholes.size + 1), int)
    return loop, [*(jax.ShapeDtypeStruct(*each) for each in rows), *shared]
