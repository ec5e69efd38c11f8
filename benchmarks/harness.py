"""Timing, and the row that a benchmark reports."""

import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import jax

OUTPUT = Path("output")
"""Where benchmarks leave their plots."""


@dataclass(frozen=True)
class Timing:
    value: Any
    first: float
    warm: float

    def __str__(self) -> str:
        compiling = self.first - self.warm
        return duration(self.warm) + (f" (+{compiling:.1f} s once)" if compiling > 0.3 else "")


@dataclass(frozen=True)
class Row:
    """One measured figure, with the bound that it should meet, if it has one."""

    name: str
    figure: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def is_met(self) -> bool:
        too_low = self.at_least is not None and not self.figure >= self.at_least
        too_high = self.at_most is not None and not self.figure <= self.at_most
        return not (too_low or too_high)


def timed(job: Callable[[], Any], *, seconds: float = 1.0, warm_up: bool = True) -> Timing:
    """The first call, which compiles, and the median of the calls that fit in ``seconds``.

    A slow peer has nothing to warm up, so with ``warm_up=False`` its first call counts.
    """

    def once() -> tuple[Any, float]:
        started = time.perf_counter()
        value = jax.block_until_ready(job())
        return value, time.perf_counter() - started

    value, first = once()
    samples = [once()[1]] if warm_up else [first]
    while sum(samples) < seconds:
        samples.append(once()[1])
    return Timing(value, first, statistics.median(samples))


def in_own_process(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of a module-level function in a fresh process, and its peak memory in GB."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, job, *arguments).result()


def _with_peak_memory(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = job(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss would include the parent's peak.
        kilobytes = int(status.read_text().split("VmHWM:")[1].split()[0])
        return result, kilobytes / 2**20
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"
