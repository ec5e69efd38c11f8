"""Sharing tasks with other processes on this host, as only one thread of each can run Python."""

import gc
import importlib
import io
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import jax

from diffprice.runtime import cache

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

MOST_PROCESSES = 6
"""Each takes up to a gigabyte."""


def usable_processes() -> int:
    """One, unless there are cores to spare and a cache through which to share programs."""
    if not cache.is_on() or jax.default_backend() != "cpu":
        return 1
    return min(len(_cores()) or os.cpu_count() or 1, MOST_PROCESSES)


def _cores() -> list[int]:
    """Those that this process may use, where it can choose among them."""
    return sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []


def _keep_to(cores: list[int], all_threads: bool = True) -> None:
    """Threads that hand work to one another are quicker on one core. A new process inherits it."""
    if cores and sys.platform == "linux":
        for thread in (
            [each.name for each in Path("/proc/self/task").glob("*")] if all_threads else ["0"]
        ):
            with suppress(OSError):
                os.sched_setaffinity(int(thread), cores)


def in_processes(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], count: int
) -> Iterator[tuple[int, Outcome]]:
    """Each task's position and result, from this process and ``count`` − 1 others.

    This one takes the first task alone, so that the others load its programs and do not compile
    them. It also takes the tasks of any that dies. The main module must be safe to import.
    """
    waiting, sent = deque(enumerate(tasks)), dict[Future, tuple[int, Task]]()
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(count - 1, context, _start, (function.__module__,))
    room, started = 2 * (count - 1), list[Future]()
    # With cores left over, the system places the processes better.
    cores = _cores() if len(_cores()) == count else []
    try:
        for worker in range(1, count):
            _keep_to(cores[worker : worker + 1], all_threads=False)
            started.append(pool.submit(int))
        _keep_to(cores)
        while waiting or sent:
            if waiting:
                position, task = waiting.popleft()
                yield position, function(task)
                _keep_to(cores[:1])
            else:
                wait(sent, return_when=FIRST_COMPLETED)
            try:
                while len(sent) < room and len(waiting) > 1 and any(map(Future.done, started)):
                    future = pool.submit(_with_warnings, function, waiting[0][1])
                    sent[future] = waiting.popleft()
                for future in [future for future in sent if future.done()]:
                    outcome, cautions = future.result()
                    for message, kind in cautions:
                        warnings.warn(message, kind, stacklevel=1)
                    yield sent.pop(future)[0], outcome
            except BrokenProcessPool:
                waiting += sent.values()
                sent, room = {}, 0
    finally:
        _keep_to(cores)
        pool.shutdown(cancel_futures=True)


def _start(module: str) -> None:
    """The parent answers for the terminal, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = io.StringIO()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    importlib.import_module(module)
    gc.freeze()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _with_warnings(
    function: Callable[[Task], Outcome], task: Task
) -> tuple[Outcome, list[tuple[str, type[Warning]]]]:
    with warnings.catch_warnings(record=True) as caught:
        return function(task), [(str(each.message), each.category) for each in caught]
