"""Jobs that take turns, so that their calls of a short program reach XLA together.

A program that runs for a fraction of a millisecond takes twice as long if Python runs between its
calls. Each job is written as if it were alone, and has a thread only to keep its place: one runs
at a time, until it needs a result. When all are waiting, their calls are made in batches.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from diffprice.runtime.executables import BATCH, Call, Executable, dispatch

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_this_thread = threading.local()


class _Turns:
    """``ready`` and ``waiting`` hold a lock for each job, which it takes when its turn comes."""

    def __init__(self, jobs: int) -> None:
        self.ready = deque(threading.Lock() for _ in range(jobs))
        self.waiting: list[threading.Lock] = []
        self.calls: dict[Executable, list[Call]] = {}
        for turn in self.ready:
            turn.acquire()

    def add(self, calls: Sequence[Call]) -> None:
        """A full batch starts at once, and runs while the next jobs take their turns."""
        for call in calls:
            alike = self.calls.setdefault(call.executable, [])
            alike.append(call)
            if len(alike) == BATCH:
                dispatch(self.calls.pop(call.executable))

    def wait(self) -> None:
        """Until every other job is waiting too, and the calls so far have been made."""
        self.waiting.append(turn := threading.Lock())
        turn.acquire()
        self.pass_on()
        turn.acquire()

    def pass_on(self) -> None:
        if not self.ready:
            dispatch([call for alike in self.calls.values() for call in alike])
            self.ready, self.waiting, self.calls = deque(self.waiting), [], {}
        if self.ready:
            self.ready.popleft().release()


def in_lockstep(function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
    """Each job's outcome, in order. No job may wait for a program while it holds a lock."""
    turns = _Turns(len(jobs))

    def run(job: Job, turn: threading.Lock) -> Outcome:
        turn.acquire()
        _this_thread.turns = turns
        try:
            return function(job)
        finally:
            turns.pass_on()

    with ThreadPoolExecutor(max(len(jobs), 1), "diffprice-job") as pool:
        try:
            outcomes = pool.map(run, jobs, list(turns.ready))
        finally:
            turns.pass_on()
        return list(outcomes)


@contextmanager
def alone() -> Iterator[None]:
    """This job keeps its turn: for work that the others would otherwise repeat."""
    turns, _this_thread.turns = getattr(_this_thread, "turns", None), None
    try:
        yield
    finally:
        _this_thread.turns = turns


def submit(calls: Sequence[Call]) -> Callable[[], list]:
    """Start the calls, or keep them for the next batch. Gives a function that waits for them."""
    turns: _Turns | None = getattr(_this_thread, "turns", None)
    if turns is None or not all(call.executable.is_batched for call in calls):
        dispatch(calls)
    else:
        turns.add(calls)

    def outcomes() -> list:
        # Even if they have begun, another job can use the time that they take.
        if turns is not None and not all(call.is_ready for call in calls):
            turns.wait()
        return [call.outcome() for call in calls]

    return outcomes
