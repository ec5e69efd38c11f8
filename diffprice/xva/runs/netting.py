"""A netting set on one set of scenarios: its tables, and its figures on a block of paths."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from diffprice.market.curves import CurvePair
from diffprice.models.base import Model
from diffprice.models.simulation import Paths
from diffprice.xva.measures.figures import SHARED, Block, Valued
from diffprice.xva.measures.statistics import Floats
from diffprice.xva.measures.weights import Spreads, Weights
from diffprice.xva.runs import steps
from diffprice.xva.runs.plan import Job
from diffprice.xva.scenarios.paths import BLOCK, Scenarios, Source
from diffprice.xva.values.horizon import term_count
from diffprice.xva.values.legs import Values
from diffprice.xva.values.positions import Holding
from diffprice.xva.values.steps import MODES

_MOST_BYTES_KEPT = 2**28
"""Trades' values are kept for their shares up to this size, and beyond it are found again."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Basis:
    """The model and the curves as padded arrays. The first pair of curves discounts."""

    model: Model
    curves: list[CurvePair]

    @property
    def for_scenarios(self) -> tuple[Any, Any]:
        return self.model, self.curves[0].discount

    def for_part(self, part: Any) -> tuple[Any, Any]:
        return self.model, self.curves[part.curves]


def weights_of(job: Job, basis: Basis) -> Weights:
    return steps.WEIGHTS.value(
        (*basis.for_scenarios, job.spreads), (job.tables.timeline, job.dependence)
    )


def no_values(job: Job, factors: int) -> list[Any]:
    """Sums of no coupons and of no options."""
    terms, dates = term_count(job.tables.horizon, factors), job.tables.timeline.valued.size
    return [[np.zeros((modes, dates, BLOCK))] * terms for modes in (1, MODES)]


class Netting:
    """All that a block of paths needs, computed once. Real-world scenarios give no adjustments."""

    def __init__(self, job: Job, basis: Basis, scenarios: Scenarios, source: Source) -> None:
        if scenarios.is_real_world:
            block = replace(job.block, is_real_world=True)
            job = replace(job, block=block, spreads=Spreads(), dependence=None, noise_free=None)
        self.job, self.basis, self.source = job, basis, source
        self.weights = weights_of(job, basis)
        moments = source.moments
        if job.rows is not None:
            moments = jax.tree.map(lambda leaf: np.asarray(leaf)[job.rows], moments)
        self.constants = [(part.position, job.tables, moments) for part in job.parts]

    @cached_property
    def holdings(self) -> list[Holding]:
        inputs = list(zip(map(self.basis.for_part, self.job.parts), self.constants, strict=True))
        for variables, constants in inputs[:8]:
            steps.HOLDING.value.prepare(variables, constants)
        return [steps.HOLDING.value(*each) for each in inputs]

    def own(self, shared: Paths) -> Paths:
        """The paths at this set's own times."""
        return shared if self.job.rows is None else steps.SELECTED.value(shared, self.job.rows)

    def block(self, number: int, size: int) -> Block:
        return replace(self.job.block, number=np.array(number), size=np.array(size))

    def value(self, paths: Paths) -> tuple[Valued, Valued | None, list[Values]]:
        """The set, the set before any proposed trades, and as many parts' values as fit."""
        job, empty = self.job, no_values(self.job, paths.states.shape[1])
        totals, before, kept, room = list(empty), None, [], _MOST_BYTES_KEPT
        for part, holding in zip(job.parts, self.holdings, strict=True):
            if part.trade >= job.existing and before is None:
                before = self._valued(totals, paths)
            values, kind = steps.VALUES.value((holding, paths), None), holding.kind
            totals[kind] = (
                values if totals[kind] is empty[kind] else steps.SUM(totals[kind], values)
            )
            if (room := room - sum(term.nbytes for term in values)) > 0:
                kept.append(values)
        if before is None and job.existing < job.trades:
            before = self._valued(totals, paths)
        return self._valued(totals, paths), before, kept

    def shares(self, valued: Valued, block: Block, kept: list[Values]) -> Floats | None:
        """Each trade's part in the sums of the `SHARED` adjustments, if there is more than one."""
        count = sum(name in self.weights.rates for name in SHARED)
        if not count or self.job.trades == 1:
            return None
        slopes, shares = steps.ALLOCATION(valued, block), np.zeros((self.job.trades, count))
        for number, (part, holding) in enumerate(zip(self.job.parts, self.holdings, strict=True)):
            is_kept = number < len(kept)
            values = kept[number] if is_kept else steps.VALUES.value((holding, valued.paths), None)
            shares[part.trade] += steps.SHARE(slopes[holding.kind], values)
        return shares

    def outside(self, paths: Paths, size: int) -> Floats:
        """By exposure date, how many paths lie beyond the range that an engine resolved."""
        timeline = self.job.tables.timeline
        flags: Any = np.zeros((timeline.valued.size, BLOCK), bool)
        for holding in self.holdings:
            if holding.options:
                flags = steps.OUTSIDE(flags, holding, paths)
        return np.count_nonzero(np.asarray(flags)[:, :size], axis=1)[timeline.measured].astype(
            float
        )

    def _valued(self, totals: list[Any], paths: Paths) -> Valued:
        return Valued((totals[0], totals[1]), paths, self.weights)
