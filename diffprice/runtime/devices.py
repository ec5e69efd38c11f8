"""Sharing independent jobs among this host's cores and devices."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from diffprice.runtime.compiler import setting
from diffprice.runtime.lockstep import in_lockstep

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_GROUPS_A_DEVICE = 2
"""A job is about half Python, which only one thread can run, and half compiled code."""


def side_by_side(function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
    """The outcomes, in order. One group's dates are worked out while another's programs run."""
    devices: list[Any] = jax.local_devices()
    if len(devices) == 1 or setting("jax_default_device") is not None:
        devices = [setting("jax_default_device")]

    count = max(min(len(devices) * _GROUPS_A_DEVICE, len(jobs)), 1)

    def run_group(group: int) -> list[Outcome]:
        def run(job: Job) -> Outcome:
            with jax.default_device(devices[group % len(devices)]):
                return function(job)

        return in_lockstep(run, jobs[group::count])

    with ThreadPoolExecutor(count, "diffprice-group") as pool:
        groups = list(pool.map(run_group, range(count)))
    return [groups[turn % count][turn // count] for turn in range(len(jobs))]
