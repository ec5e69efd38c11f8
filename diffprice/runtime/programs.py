"""Compiled programs: one for each shape of their arguments, kept between runs if there is a cache.

`jax.jit` would trace and lower again in every process, which takes seconds, and it cannot compile
one function while another runs.
"""

import inspect
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar, TypeVarTuple

import jax
import numpy as np
from jax.stages import Lowered

from diffprice.runtime import cache, compiler, lockstep, preloading, progress
from diffprice.runtime.buffers import Contents
from diffprice.runtime.checks import is_traced
from diffprice.runtime.compiler import Effort
from diffprice.runtime.executables import Call, Executable, batched

Arguments = TypeVarTuple("Arguments")
Outcome = TypeVar("Outcome")

_MOST_MEMORY_MAPS = 50_000
"""Linux allows a process 65,530, and each compiled kernel keeps some."""

_STOPGAP_CALLS = 200
"""Code that was compiled in a hurry serves this many calls, and is then optimised."""

_workers = ThreadPoolExecutor(6, "diffprice-compiler")
_registering = threading.Lock()


class _Turn:
    """Programs are traced one at a time, in the order in which they were asked for.

    Tracing holds the interpreter, so this lets the first start compiling sooner, and lets a caller
    put the slowest to compile first.
    """

    _tracing = threading.Lock()
    _latest: ClassVar[threading.Event | None] = None

    def __init__(self) -> None:
        self._earlier, self._over = _Turn._latest, threading.Event()
        _Turn._latest = self._over

    def __enter__(self) -> None:
        if self._earlier:
            self._earlier.wait()
        self._tracing.acquire()

    def __exit__(self, *_: object) -> None:
        self._tracing.release()
        self.give_up()

    def give_up(self, *_: object) -> None:
        self._over.set()


_is_hurried = False


@contextmanager
def in_a_hurry() -> Iterator[None]:
    """For a process that will run each program a few times, where only the wait matters."""
    global _is_hurried
    before, _is_hurried = _is_hurried, True
    try:
        yield
    finally:
        _is_hurried = before


class Program(Generic[*Arguments, Outcome]):
    """Like `jax.jit`, for a function of positional pytrees.

    Whatever is static in the arguments is part of the program, so it must be a method or a size:
    never a date, a label or a seed. Under a caller's trace this is a plain `jit`. ``stage`` names
    the work while it compiles, and ``effort`` says how hard the compiler should try: it may be a
    function of the arguments' structure. If it ``is_per_trade`` and short, a book calls it in
    batches. Small results come back in NumPy, unless the outcome ``stays_on_device``.
    """

    _all: ClassVar[list["Program"]] = []

    def __init__(
        self,
        function: Callable[[*Arguments], Outcome],
        stage: str,
        effort: Effort | Callable[[tuple], Effort] = Effort.FAST_CODE,
        *,
        is_per_trade: bool = False,
        stays_on_device: bool = False,
    ) -> None:
        self._is_per_trade, self._stays_on_device = is_per_trade, stays_on_device
        self._function, self._jitted = function, jax.jit(function)
        self._stage, self._effort, self._name = stage, effort, (stage, _name_of(function))
        self._executables: dict[tuple, Future[Executable]] = {}
        self._traced: dict[tuple, Future[tuple[Any, Contents]]] = {}
        self._all.append(self)

    def __call__(self, *arguments: *Arguments) -> Outcome:
        return self.start(arguments)()[0]

    def start(self, *each: tuple[*Arguments]) -> Callable[[], list[Outcome]]:
        """Start a call with each tuple of arguments. Gives a function that waits for them all."""
        calls = []
        for arguments in each:
            leaves, structure = jax.tree.flatten(arguments)
            if is_traced(leaves):
                return [self._jitted(*arguments) for arguments in each].copy
            contents, buffers = Contents.packed(leaves)
            code = self._executable(structure, contents).result()
            code.calls, code.last_used = code.calls + 1, time.monotonic()
            if code.is_stopgap and code.calls > _STOPGAP_CALLS and not _is_hurried:
                code = self._executable(structure, contents, replacing=code).result()
            calls.append(Call(code, buffers))
        return lockstep.submit(calls)

    def prepare(self, *arguments: *Arguments) -> None:
        """Start loading or compiling, beside other work, for a call with arguments like these."""
        leaves, structure = jax.tree.flatten(arguments)
        if not is_traced(leaves):  # A caller's trace will compile it as part of their program.
            self._executable(structure, Contents.packed(leaves)[0])

    def blank_outcome(self, *arguments: *Arguments) -> Outcome:
        """`prepare`, and zeros in the outcome's shapes, which are known before it has compiled."""
        leaves, structure = jax.tree.flatten(arguments)
        code = self._executable(structure, contents := Contents.packed(leaves)[0])
        traced = self._traced.setdefault((structure, contents), Future())
        either: list[Future[Any]] = [code, traced]
        wait(either, return_when=FIRST_COMPLETED)
        if traced.done():
            tree, results = traced.result()
        else:
            tree, results = code.result().structure, code.result().contents
        return tree.unflatten([np.zeros(*kind) for kind in results.leaves])

    def _executable(
        self, structure: Any, contents: Contents, replacing: Executable | None = None
    ) -> "Future[Executable]":
        signature = structure, contents, compiler.setting("jax_default_device")
        with _registering:
            future = self._executables.get(signature)
            is_over = future and future.done()
            if not future or (is_over and (_has_failed(future) or future.result() is replacing)):
                job = self._build, *signature, _is_hurried, replacing is None, (turn := _Turn())
                future = self._executables[signature] = _workers.submit(*job)
                future.add_done_callback(turn.give_up)
        return future

    def _build(
        self,
        structure: Any,
        contents: Contents,
        device: Any,
        is_hurried: bool,
        takes_stopgap: bool,
        turn: _Turn,
    ) -> Executable:
        _make_room()
        example = _example(structure)
        effort = self._effort if isinstance(self._effort, Effort) else self._effort(example)
        is_flexible = effort is Effort.BALANCED
        is_batched = is_flexible and self._is_per_trade
        with jax.default_device(device):
            key = cache.is_on() and compiler.key_of((self._name, example, contents))
            for is_stopgap in (False, True)[: 1 + (is_flexible and takes_stopgap)] if key else ():
                if loaded := preloading.load(f"{key} {is_stopgap}"):
                    compiled, (outcome, results) = loaded[0], pickle.loads(loaded[1])
                    outcome = jax.tree.structure(outcome)
                    return Executable(compiled, outcome, results, is_batched, is_stopgap)
            is_stopgap = is_flexible and is_hurried
            with progress.working(f"Compiling {self._stage}"):
                with turn:
                    lowered, outcome, results = self._lower(
                        structure, contents, is_batched, bool(key)
                    )
                with suppress(InvalidStateError):  # It may have been compiled before.
                    traced = self._traced.setdefault((structure, contents), Future())
                    traced.set_result((outcome, results))
                is_optimised = not is_stopgap and effort is not Effort.QUICK_COMPILE
                compiled = compiler.compiled(lowered, is_optimised, is_short=is_flexible)
            if key and (saved := compiler.stored(compiled, lowered, (_example(outcome), results))):
                preloading.save(f"{key} {is_stopgap}", saved)
        return Executable(compiled, outcome, results, is_batched, is_stopgap)

    def _lower(
        self, tree: Any, contents: Contents, is_batched: bool, is_kept: bool
    ) -> tuple[Lowered, Any, Contents]:
        """The program, and the structure and contents of its outcome."""
        outcomes = []

        def flat(*buffers: Any) -> list:
            outcome = self._function(*tree.unflatten(contents.unpacked(buffers)))
            leaves, structure = jax.tree.flatten(outcome)
            results, packed = Contents.packed_in_program(leaves, self._stays_on_device)
            outcomes.append((structure, results))
            return packed

        main, shapes = batched(flat, contents.shapes()) if is_batched else (flat, contents.shapes())
        main.__name__ = self._stage.replace(" ", "_")
        if is_kept and compiler.setting("jax_compilation_cache_dir"):
            # Code that came out of JAX's own cache cannot be saved again, so make that miss.
            main.__name__ += uuid.uuid4().hex
        return jax.jit(main).lower(*shapes), *outcomes[0]

    @classmethod
    def release_memory(cls) -> None:
        """Drop JAX's compiled code, and the half of these programs' that was used longest ago."""
        with _registering:
            ready = [
                (job.result().last_used, program._executables, signature)
                for program in cls._all
                for signature, job in program._executables.items()
                if job.done() and not _has_failed(job)
            ]
            for _, executables, signature in sorted(ready, key=itemgetter(0))[: len(ready) // 2]:
                del executables[signature]
        jax.clear_caches()

    @classmethod
    def cancel_waiting(cls) -> None:
        """Drop what waits its turn to compile, so that a run that has failed ends promptly."""
        with _registering:
            for program in cls._all:
                for future in program._executables.values():
                    future.cancel()


def _has_failed(future: Future) -> bool:
    return future.cancelled() or future.exception() is not None


def _name_of(function: Any) -> Any:
    """What tells one function from another in every process."""
    if isinstance(function, partial):
        parts = (function.func, *function.args, *function.keywords.values())
        return tuple(_name_of(part) if callable(part) else part for part in parts)
    code = getattr(inspect.unwrap(function), "__code__", None)
    return function.__module__, function.__qualname__, code and code.co_firstlineno


def _example(structure: Any) -> Any:
    """A pytree of zeros. It survives pickling, which the structure of a module does not."""
    return structure.unflatten([0] * structure.num_leaves)


def _make_room() -> None:
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > _MOST_MEMORY_MAPS:
        Program.release_memory()
