"""Cutting a run into tasks, running them here or on Dask workers, and merging what they give.

Tasks are cut by the trades and the number of paths alone and merged in their own order, so a result
does not depend on how many workers there are, on which finishes first, or on an interruption.
"""

import hashlib
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from io import BytesIO
from typing import Any, Protocol

import numpy as np

from diffprice.runtime.cache import source_digest
from diffprice.runtime.cluster import run_tasks
from diffprice.xva.measures.statistics import Batches, Floats
from diffprice.xva.runs import blocks
from diffprice.xva.runs.blocks import Group, Outcome, Task
from diffprice.xva.runs.plan import Job
from diffprice.xva.scenarios.paths import BLOCK

_BLOCKS_A_TASK = 10
_WORK_A_GROUP, _WORK_A_TIME = 12_800, 16
"""Positions times dates: enough that valuing them outweighs drawing the paths again. A book
whose paths pass through thousands of times needs more, in proportion."""


class Checkpoints(Protocol):
    """Finished tasks by fingerprint, kept between runs."""

    def load(self, fingerprint: str) -> Outcome | None: ...

    def save(self, fingerprint: str, columns: Outcome) -> None: ...


@dataclass
class Tally:
    """What the paths gave for a netting set or a counterparty, by kind and name."""

    sums: dict[str, Floats] = field(default_factory=dict)
    totals: dict[str, Floats] = field(default_factory=dict)
    tail: dict[str, Floats] = field(default_factory=dict)

    @property
    def paths(self) -> int:
        return round(self.sums["paths"].sum())

    def batches(self) -> dict[str, Batches]:
        counts = self.sums["paths"]
        return {name: Batches(sums, counts) for name, sums in self.sums.items() if name != "paths"}


class Pass:
    """Every job on one set of ``paths``, which may be ``given``. ``group`` holds all the jobs."""

    def __init__(self, group: Group, paths: int, given: Floats | None = None) -> None:
        self.whole, self.paths, self.given = group, paths, given
        self.members = _grouped(group.jobs, group.counterparties, int(group.scenarios.count))
        self.firsts = range(0, -(-paths // BLOCK), _BLOCKS_A_TASK)

    def __len__(self) -> int:
        return len(self.members) * len(self.firsts)

    def run(
        self, client: Any, advance: Callable[[], None], checkpoints: Checkpoints | None
    ) -> dict[str, Tally]:
        """By the number of the job, or ``c`` and that of a counterparty with several."""
        parts = defaultdict(list)
        outcomes = _in_order(_outcomes(self._tasks(), client, advance, checkpoints))
        for position, outcome in enumerate(outcomes):
            members = self.members[position // len(self.firsts)]
            for key, found in outcome.items():
                owner, kind, name = key.split("/")
                key = "/".join([owner if owner[0] == "c" else str(members[int(owner)]), kind, name])
                parts[key].append(found)
                if kind != "sums":
                    parts[key] = [blocks.merged(key, parts[key], self.whole.kept)]
        tallies: dict[str, Tally] = defaultdict(Tally)
        for key in list(parts):
            owner, kind, name = key.split("/")
            getattr(tallies[owner], kind)[name] = blocks.merged(
                key, parts.pop(key), self.whole.kept
            )
        return tallies

    def _tasks(self) -> Iterator[Task]:
        whole, count = self.whole, -(-self.paths // BLOCK)
        for members in self.members:
            owners = [whole.counterparties[number] for number in members]
            group = replace(whole, jobs=[whole.jobs[n] for n in members], counterparties=owners)
            for first in self.firsts:
                numbers = np.arange(first, min(first + _BLOCKS_A_TASK, count))
                sizes, given = np.minimum(self.paths - BLOCK * numbers, BLOCK), None
                if self.given is not None:
                    columns = (BLOCK * numbers[:, None] + np.arange(BLOCK)) % self.paths
                    given = np.moveaxis(self.given[..., columns], 2, 0)
                yield Task(group, numbers.tolist(), sizes.tolist(), given)


def _grouped(jobs: list[Job], counterparties: list[int], times: int) -> list[list[int]]:
    """The jobs of each group. A counterparty's stay together, so that its exposures add."""
    by_counterparty = defaultdict(list)
    for number, counterparty in enumerate(counterparties):
        by_counterparty[counterparty].append(number)
    groups: list[list[int]] = []
    work = enough = max(_WORK_A_GROUP, _WORK_A_TIME * times)
    for members in by_counterparty.values():
        if work >= enough:
            groups.append([])
            work = 0
        groups[-1] += members
        work += sum(len(jobs[n].parts) * jobs[n].tables.timeline.valued.size for n in members)
    return groups


def _outcomes(
    tasks: Iterator[Task], client: Any, advance: Callable[[], None], checkpoints: Checkpoints | None
) -> Iterator[tuple[int, Outcome]]:
    """Each task's position and outcome, as it finishes or is found among the checkpoints."""
    started: list[tuple[int, str]] = []
    saved: list[tuple[int, Outcome]] = []

    def unfinished() -> Iterator[Task]:
        for position, task in enumerate(tasks):
            fingerprint = _fingerprint(task) if checkpoints else ""
            if checkpoints and (outcome := checkpoints.load(fingerprint)) is not None:
                saved.append((position, outcome))
                advance()
            else:
                started.append((position, fingerprint))
                yield task

    for number, outcome in run_tasks(blocks.run, unfinished(), client):
        position, fingerprint = started[number]
        if checkpoints:
            checkpoints.save(fingerprint, outcome)
        advance()
        yield position, outcome
        while saved:
            yield saved.pop()
    yield from saved


def _in_order(results: Iterator[tuple[int, Outcome]]) -> Iterator[Outcome]:
    early, due = {}, 0
    for position, result in results:
        early[position] = result
        while due in early:
            yield early.pop(due)
            due += 1


def _fingerprint(task: Task) -> str:
    """A digest of all that a task's outcome depends on: its numbers, its sizes and this code."""
    content = BytesIO()
    pickler = _ByValue(content)
    pickler.fast = True  # Otherwise the bytes depend on which equal objects are the same object.
    pickler.dump(task)
    return hashlib.sha256(source_digest() + content.getbuffer()).hexdigest()


class _ByValue(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if hasattr(value, "__array__") and not isinstance(value, type):
            array = np.asarray(value)
            return tuple, ((array.shape, array.dtype.str, array.tobytes()),)
        return NotImplemented
