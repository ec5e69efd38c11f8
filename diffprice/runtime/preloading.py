"""Loading saved programs on a spare core, before they are asked for.

A command mostly needs the programs that it needed last time. Linking them takes about as long as
the imports and the files that come first, so the two can overlap.
"""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from jax.stages import Compiled

import diffprice.numerics  # noqa: F401  (Saved programs take float64.)
from diffprice.runtime import cache, compiler

Loaded = tuple[Compiled, bytes] | None

_ahead: dict[str, Future[Loaded]] = {}
_sizes: dict[str, int] = {}
"""Of the programs that were loaded or saved since the command began, by key."""


@contextmanager
def preloading(command: str) -> Iterator[None]:
    """Start loading what ``command`` used last time, and note what it uses now."""
    name = cache.is_on() and compiler.key_of(("programs of", command))
    if not name:
        yield
        return
    _sizes.clear()
    before = cache.load(name) or b""
    with ThreadPoolExecutor(1, "diffprice-loader") as loader:
        _ahead.update({key: loader.submit(_read, key) for key in before.decode().splitlines()})
        try:
            yield
        finally:
            _give_up()
    largest_first = "\n".join(sorted(_sizes, key=lambda key: (-_sizes[key], key))).encode()
    if largest_first not in (b"", before):
        cache.save(name, largest_first)


def load(key: str) -> Loaded:
    """The program that was saved under ``key`` and its notes, if there is one."""
    job, saved = _ahead.pop(key, None), cache.load(key)
    if saved is None:
        return None
    _sizes[key] = len(saved)
    if job is None:
        _give_up()  # This run is unlike the last, and needs the core.
    return job.result() if job and not job.cancel() else compiler.restored(saved)


def save(key: str, program: bytes) -> None:
    _sizes[key] = len(program)
    cache.save(key, program)


def _read(key: str) -> Loaded:
    saved = cache.load(key)
    return compiler.restored(saved) if saved else None


def _give_up() -> None:
    for key in list(_ahead):
        if job := _ahead.pop(key, None):
            job.cancel()
