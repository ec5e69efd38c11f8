"""From a request to jobs: each netting set as padded arrays, on times that all of them share."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from diffprice.errors import DiffpriceError, InputError
from diffprice.models.base import GaussianDynamics
from diffprice.products.base import Resolved
from diffprice.products.claim import NOW
from diffprice.products.resolved_structured import ResolvedStructured
from diffprice.runtime.checks import Times
from diffprice.runtime.shapes import padded
from diffprice.xva.measures.figures import Block
from diffprice.xva.measures.weights import ADJUSTMENTS, Dependence, Spreads
from diffprice.xva.runs.request import NettingSet, Request
from diffprice.xva.scenarios.capabilities import PricesBonds
from diffprice.xva.scenarios.dates import Dates, Jumps, default_dates, first_year, given_dates
from diffprice.xva.scenarios.frames import NODES
from diffprice.xva.scenarios.intensity import substeps_for
from diffprice.xva.scenarios.paths import Scenarios
from diffprice.xva.scenarios.periods import Period, business_calendar
from diffprice.xva.scenarios.real_world import spanning
from diffprice.xva.scenarios.timeline import (
    Slots,
    Timeline,
    distinct,
    on_ladder,
    path_times,
    shared_times,
    slots,
)
from diffprice.xva.values import capabilities as can
from diffprice.xva.values.horizon import Horizon
from diffprice.xva.values.noise_free import NoiseFree, noise_free
from diffprice.xva.values.positions import (
    CouponPosition,
    OptionPosition,
    Position,
    Tables,
    schedule,
)
from diffprice.xva.values.structured.positions import structured_positions

_LONGEST_INEXACT_STEP = 0.1
"""In years, for paths of a stochastic variance. Gaussian steps are exact at any length."""

_COARSER_NODES = (128, 64, 40, 24)
_TABLE_FLOATS = 32_000_000
"""Past this, a large netting set's tables get coarser."""

_MOST_TABLE_FLOATS = 250_000_000

_OWN_STEPS, _OWN_JUMPS = 24, 50
"""In a book, a counterparty adds these to the common dates, so that a short one is resolved."""


@dataclass(frozen=True)
class Part:
    """A position of the netting set's ``trade`` of that number, on the run's ``curves`` of that."""

    position: Position
    trade: int
    curves: int


@dataclass(frozen=True)
class Job:
    """A netting set, with no label or date left. Its first ``existing`` trades are not proposed.

    ``rows`` picks its times from the shared ones, and is None if it has them all.
    """

    parts: list[Part]
    trades: int
    existing: int
    dates: Dates
    rows: Slots | None
    tables: Tables
    block: Block
    spreads: Spreads
    dependence: Dependence | None
    noise_free: NoiseFree | None

    @property
    def adjustments(self) -> list[str]:
        credit, own, funding = self.spreads.credit, self.spreads.own_credit, self.spreads.funding
        needs = (credit, own, funding, funding, funding and self.block.margin)
        return [name for name, need in zip(ADJUSTMENTS, needs, strict=True) if need is not None]

    @property
    def simulated(self) -> list[str]:
        """The adjustments, or the part of one, that need paths."""
        if self.noise_free is None:
            return self.adjustments
        return [] if self.dependence is None else ["wrong_way"]


@dataclass(frozen=True)
class _Resolved:
    trades: list[Resolved]
    jumps: Jumps
    events: Times
    margin_period: Period
    horizon: Period


class Plan:
    """The ``jobs`` of the netting sets that can be valued, and the ``errors`` of the others.

    ``dates`` are shown for the whole run, ``shown`` for each set, and ``by_counterparty`` for each
    of those. The parts' ``curves`` count along ``indices``.
    """

    def __init__(self, sets: Mapping[str, NettingSet], request: Request) -> None:
        self.sets, self.request = sets, request
        self.errors: dict[str, DiffpriceError] = {}
        self.indices: list[str | None] = [None]
        self.currency: str | None = None
        self._engine, self._is_dated = request.chosen_engine, request.market.date is not None
        self._given_dates = _given_dates(request)
        resolved = {}
        for name, netting_set in sets.items():
            with self.failing_alone(name):
                resolved[name] = self._resolve(netting_set)
        self._choose_dates(resolved)
        dates = {name: self._dates(self.shown[name], each.jumps) for name, each in resolved.items()}
        own_times = {}
        for name, each in resolved.items():
            with self.failing_alone(name):
                times = path_times(dates[name].measured, each.events, each.margin_period)
                own_times[name] = shared_times([times], math.inf)
        is_exact = isinstance(request.dynamics, GaussianDynamics)
        step = math.inf if is_exact else _LONGEST_INEXACT_STEP
        times = shared_times([np.zeros(1), *own_times.values()], step)
        compounds = any(can.is_compounded(one) for each in resolved.values() for one in each.trades)
        seed = np.array(request.seed or 0)
        self.scenarios = Scenarios(on_ladder(times), np.array(times.size), seed, compounds)
        self.jobs: dict[str, Job] = {}
        for name, own in own_times.items():
            with self.failing_alone(name):
                own = times if len(own_times) == 1 else own
                self.jobs[name] = self._job(sets[name], resolved[name], dates[name], own, times)

    @classmethod
    def of_one(cls, netting_set: NettingSet, request: Request) -> Self:
        plan = cls({"": netting_set}, request)
        plan.raise_any_error()
        return plan

    def raise_any_error(self) -> None:
        for error in self.errors.values():
            raise error

    @contextmanager
    def failing_alone(self, name: str) -> Iterator[None]:
        try:
            yield
        except DiffpriceError as error:
            self.errors[name] = error

    def real_world(self) -> Scenarios | None:
        request = self.request
        if request.real_world is None:
            return None
        if (given := request.given) is None:
            return replace(self.scenarios, second=request.second_model)
        # Initial margin averages delta and gamma on tables.
        has_margin = any(job.block.margin for job in self.jobs.values())
        moments = spanning(given.observed(request.dynamics)) if has_margin else None
        return replace(self.scenarios, given_times=given.times, given_moments=moments)

    def _resolve(self, netting_set: NettingSet) -> _Resolved:
        request, trades = self.request, []
        for name, trade in netting_set.all_trades.items():
            try:
                trades.append(can.on_paths(trade.resolve(request.market)))
                request.market.projection_name(trades[-1].index)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            is_rates = isinstance(can.plain_part(trades[-1]), can.PaysCoupons)
            if not is_rates and not isinstance(trades[-1], can.HoldsClaims):
                raise InputError(f"{name}: a {type(trade).__name__} cannot be valued on paths.")
            if is_rates != isinstance(request.dynamics, PricesBonds):
                raise InputError(
                    f"{type(request.model.stated).__name__} cannot value {name}: a netting "
                    "set holds rates trades under a rates model, or equity options under an equity "
                    "model."
                )
        currency = netting_set.currency(request.market)
        self.currency = self.currency or currency
        if currency not in (None, self.currency):
            raise InputError(f"it is in {currency} and the run in {self.currency}: run it apart.")
        payments, events = schedule(trades)
        period = horizon = Period()
        dated = business_calendar(request.market, [t.index for t in trades]), request.market.date
        if (collateral := netting_set.collateral) is not None:
            period = Period(collateral.margin_period, collateral.business_days, *dated)
        if (margin := netting_set.initial_margin) is not None:
            horizon = Period(margin.horizon, margin.business_days, *dated)
        return _Resolved(trades, Jumps.of(payments, period), events, period, horizon)

    def _choose_dates(self, resolved: dict[str, _Resolved]) -> None:
        """Each set's dates start its counterparty's, which hold the run's up to their own end."""
        grouped = defaultdict(list)
        for name, each in resolved.items():
            grouped[self.sets[name].counterparty].append(each.jumps)
        if (given := self._given_dates) is not None:
            self.dates, self.by_counterparty = given, dict.fromkeys(grouped, given)
            self.shown = dict.fromkeys(resolved, given)
            return
        jumps = [each.jumps for each in resolved.values()]
        if len(grouped) == 1:
            self.dates = default_dates(jumps, self._is_dated)
            self.by_counterparty = dict.fromkeys(grouped, self.dates)
        else:
            bare = [Jumps(each.times) for each in jumps]
            self.dates, self.by_counterparty = default_dates(bare, self._is_dated), {}
            for counterparty, own in grouped.items():
                extra = default_dates(own, self._is_dated, _OWN_STEPS, _OWN_JUMPS)
                self.by_counterparty[counterparty] = distinct(_until(self.dates, extra[-1]), extra)
        self.shown = {
            name: _until(self.by_counterparty[self.sets[name].counterparty], each.jumps.horizon)
            for name, each in resolved.items()
        }

    def _dates(self, shown: Times, jumps: Jumps) -> Dates:
        given = self.request.given
        year = first_year(jumps, self._is_dated, 1.0 if given is None else given.times[-1])
        return Dates.of(shown, jumps, self._given_dates is None, year)

    def _job(
        self, netting_set: NettingSet, resolved: _Resolved, dates: Dates, own: Times, shared: Times
    ) -> Job:
        request, dynamics, date = self.request, self.request.dynamics, self.request.market.date
        timeline = Timeline.of(own, dates.measured, dates.edges, resolved.margin_period)
        margin, horizon, parts = None, None, []
        if netting_set.initial_margin is not None:
            if not isinstance(dynamics, GaussianDynamics):
                raise InputError(
                    "initial margin needs a Gaussian state, and a variance is not one."
                )
            margin = netting_set.initial_margin.resolve(dynamics.factors)
            horizon = Horizon(margin.reach, resolved.horizon.starting(timeline.valuations))
        for number, trade in enumerate(resolved.trades):
            if trade.index not in self.indices:
                self.indices.append(trade.index)
            curves = self.indices.index(trade.index)
            if isinstance(trade, ResolvedStructured):
                found = structured_positions(trade, timeline, self._engine, dynamics, horizon)
                parts += [Part(each, number, curves) for each in found]
                continue
            held = CouponPosition.of(trade, timeline)
            option = OptionPosition.of(trade, timeline, self._engine, dynamics, horizon)
            parts += [Part(each, number, curves) for each in (held, option) if each is not None]
        collateral, exact = netting_set.collateral, None
        is_lone = len(self.sets) == len(resolved.trades) == 1 and not netting_set.added
        is_lone = is_lone and not isinstance(trade, ResolvedStructured)
        if is_lone and collateral is None and margin is None and not request.insists_on_paths:
            exact = noise_free(trade, held, option, timeline, dates.measured.size)
        theirs, ours, funding = netting_set.credit, request.own_credit, request.funding
        spreads = Spreads(
            None if theirs is None else theirs.resolve(date),
            None if ours is None else ours.resolve(date),
            None if funding is None else funding.resolve(),
        )
        # The period is in the timeline, and would otherwise be part of a program.
        collateral = collateral and collateral.having(margin_period=0.0, business_days=0)
        return Job(
            parts,
            len(resolved.trades),
            len(netting_set.trades),
            dates,
            None if own is shared else padded(slots(shared, own), timeline.times.shape, None),
            Tables(timeline, horizon, _table_nodes(dynamics, parts, timeline)),
            Block(timeline, collateral, margin, False, np.array(0), np.array(0)),
            spreads,
            self._dependence(netting_set, shared),
            exact,
        )

    def _dependence(self, netting_set: NettingSet, times: Times) -> Dependence | None:
        if (intensity := self.request.intensity) is None:
            return None
        if netting_set.credit is None:
            raise InputError("intensity is fitted to a credit curve: give credit too.")
        substeps = substeps_for(intensity, self.request.dynamics, times)
        return Dependence(intensity, self.scenarios, substeps)


def _given_dates(request: Request) -> Times | None:
    given = request.given
    if request.dates is None:
        return None if given is None else np.append(0.0, given.times)
    dates = given_dates(request.dates, request.market)
    if given is not None and dates[-1] > given.times[-1] + NOW:
        raise InputError(
            f"dates run to {dates[-1]:g} years and the scenarios end at "
            f"{given.times[-1]:g}: give earlier dates, or longer scenarios."
        )
    return dates


def _until(dates: Times, end: float) -> Times:
    """The dates up to the first that reaches ``end``."""
    return dates[: slots(dates, end) + 1]


def _table_nodes(dynamics: Any, parts: list[Part], timeline: Timeline) -> int | None:
    if not isinstance(dynamics, GaussianDynamics) or dynamics.factors not in NODES:
        return None
    rows = timeline.valued.size * sum(part.position.table_count for part in parts)
    # Barriers need twice as many.
    wanted = NODES[dynamics.factors] * (1 if isinstance(dynamics, PricesBonds) else 2)
    for nodes in (wanted, *(coarser for coarser in _COARSER_NODES if coarser < wanted)):
        if rows * nodes**dynamics.factors <= _TABLE_FLOATS:
            return nodes
    if rows * nodes**dynamics.factors > _MOST_TABLE_FLOATS:
        raise InputError(
            f"these trades on {np.sum(timeline.is_live):,} dates would need more than "
            f"{8 * _MOST_TABLE_FLOATS / 1e9:g} GB of tables: use fewer dates."
        )
    return nodes
