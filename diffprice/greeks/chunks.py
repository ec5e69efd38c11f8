"""A book's trades in chunks. Each trade is valued as it would be alone, by the same programs."""

import hashlib
import uuid
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from diffprice.calibration.defaults import default_model
from diffprice.engines.base import Engine
from diffprice.errors import DiffpriceError, InputError
from diffprice.greeks import ladders
from diffprice.greeks.entry import Entry
from diffprice.greeks.measure import Desk, Measured
from diffprice.greeks.scenarios import Scenario
from diffprice.market.market import Market
from diffprice.models.base import ModelSource
from diffprice.products.base import Trade
from diffprice.runtime import cache
from diffprice.runtime.compiler import key_of
from diffprice.runtime.devices import side_by_side
from diffprice.valuation.pricing import require_finite

Columns = dict[str, np.ndarray]

_LARGEST_CHUNK, _FEWEST_CHUNKS = 64, 16


def split(entries: list[Entry]) -> list[list[Entry]]:
    """Chunks small enough to spread over workers, and to lose little in an interruption."""
    size = min(max(len(entries) // _FEWEST_CHUNKS, 2), _LARGEST_CHUNK)
    return [entries[at : at + size] for at in range(0, len(entries), size)]


def with_default_models(entries: list[Entry]) -> list[Entry]:
    """For a book with no model: each CMS spread gets the two factors that it needs."""
    return [
        replace(entry, model=default_model(entry.trade))
        if isinstance(entry.trade, Trade) and entry.trade.needs_two_factors
        else entry
        for entry in entries
    ]


def trade_and_model(entry: Entry, model: ModelSource) -> tuple[Trade, ModelSource]:
    """The entry's trade, and the book's model with any reversion that the entry states."""
    if not isinstance(entry.trade, Trade):
        raise InputError(entry.error or f"a {type(entry.trade).__name__} is not a trade.")
    if entry.reversion is None:
        return entry.trade, model if entry.model is None else entry.model
    if (own := model.to_fit_at(entry.reversion)) is None:
        raise InputError("the trade has a reversion, but shares the book's model: clear it.")
    return entry.trade, own


@dataclass(frozen=True)
class BookJob:
    """All that a book's trades share."""

    model: ModelSource
    market: Market
    engine: Engine | None
    scenarios: list[Scenario]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __reduce__(self) -> tuple:
        """A worker solves the markets itself, once, and keeps programs if this process does."""
        fields = self.model, self.market, self.engine, self.scenarios, self.token
        return _on_a_worker, (cache.is_on(), *fields)

    def fingerprints(self, chunks: Sequence[list[Entry]]) -> list[str]:
        """For each chunk, a digest of all that its result depends on: inputs and code."""
        shared = key_of((self.model, self.market, self.engine, self.scenarios))
        keys = [f"{shared}{key_of(chunk)}".encode() for chunk in chunks]
        return [hashlib.sha256(cache.source_digest() + key).hexdigest() for key in keys]

    def empty_columns(self, rows: int) -> Columns:
        widths = {
            "delta": sum(quotes.size for quotes in ladders.rate_leaves(self.market)),
            "vega": sum(quotes.size for quotes in ladders.vol_leaves(self.market)),
            "pnl": len(self.scenarios),
        }
        return (
            {name: np.zeros(rows) for name in ("price", "gamma", "theta")}
            | {name: np.zeros((rows, width)) for name, width in widths.items()}
            | {name: np.full(rows, "") for name in ("error", "warning")}
        )

    @cached_property
    def desks(self) -> list[Desk]:
        """Today's, then each scenario's. Raises if any of their curves cannot be built."""
        desks = [Desk(self.market).checked()]
        for scenario in self.scenarios:
            try:
                desks.append(Desk(scenario.apply(self.market)).checked())
            except InputError as error:
                raise InputError(f"scenario {scenario.name!r}: {error}") from None
        return desks

    def row(self, entry: Entry) -> dict[str, Any]:
        today, *moved = self.desks
        try:
            found = today.measure(*today.pricing(*trade_and_model(entry, self.model), self.engine))
            source, values = found.sourced.source, [desk.revalue(found) for desk in moved]
            require_finite(0.0 if found.is_finite else np.nan, source, self.market)
            for desk, value in zip(moved, values, strict=True):
                require_finite(value, source, desk.market)
        except DiffpriceError as error:
            return {"error": str(error)}
        return {
            "price": found.price,
            "gamma": found.risk.delta_change.sum(),
            "theta": found.theta,
            "delta": found.risk.delta,
            "vega": found.risk.vega,
            "pnl": np.subtract(values, found.price),
            "warning": " ".join(cautions(found)),
        }


_latest: deque[BookJob] = deque(maxlen=1)


def _on_a_worker(keeps_programs: bool, *fields: Any) -> BookJob:
    if keeps_programs and not cache.is_on():
        cache.enable_cache()
    job = BookJob(*fields)
    job = next((known for known in list(_latest) if known.token == job.token), job)
    _latest.append(job)
    return job


def chunk_risk(task: tuple[BookJob, list[Entry]]) -> Columns:
    """A row for each entry."""
    job, entries = task
    job.desks  # noqa: B018  (Before the threads, and outside any one trade's errors.)
    rows, blank = side_by_side(job.row, entries), job.empty_columns(1)
    return {
        name: np.array([row.get(name, none[0]) for row in rows]) for name, none in blank.items()
    }


def cautions(found: Measured) -> list[str]:
    missed = found.sourced.source.cautions(found.sourced.staged)
    return missed + ([found.shortfall] if found.shortfall else [])
