"""Risk and scenario P&L for a book, in which a bad trade fails alone."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from diffprice.calibration.defaults import default_model
from diffprice.engines.base import Engine
from diffprice.errors import InputError
from diffprice.greeks import ladders
from diffprice.greeks.book_result import BookRisk
from diffprice.greeks.chunks import BookJob, Columns, chunk_risk, split, with_default_models
from diffprice.greeks.entry import Entry
from diffprice.greeks.scenarios import Scenario
from diffprice.market.market import Market
from diffprice.models.base import ModelSource
from diffprice.runtime import checks
from diffprice.runtime.cluster import run_tasks
from diffprice.runtime.processes import in_processes

if TYPE_CHECKING:
    import pandas as pd

MAX_CELLS = 200_000_000
"""The most trades × (quotes + scenarios), which bounds the result at 1.6 GB."""

MAX_SCENARIOS = 10_000

_TRADES_A_PROCESS = 1_000
"""Fewer would not repay the time that a process takes to start."""


class Checkpoints(Protocol):
    """Finished chunks by fingerprint, kept between runs."""

    def load(self, fingerprint: str) -> Columns | None: ...

    def save(self, fingerprint: str, columns: Columns) -> None: ...


def book_risk(
    entries: list[Entry],
    model: ModelSource | None,
    market: Market,
    engine: Engine | None,
    scenarios: list[Scenario],
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
    checkpoints: Checkpoints | None = None,
    processes: int = 1,
) -> BookRisk:
    """With no ``client``, a large book uses up to that many ``processes``."""
    if model is None:
        entries, model = with_default_models(entries), default_model()
    check_shared(entries, model, market, scenarios)
    job = BookJob(model, market, engine, scenarios)
    chunks, finished, done = split(entries), dict[int, Columns](), 0
    fingerprints = job.fingerprints(chunks) if checkpoints else []

    def record(number: int, columns: Columns) -> None:
        nonlocal done
        finished[number], done = columns, done + len(chunks[number])
        if progress is not None:
            progress(done, len(entries))

    for number, fingerprint in enumerate(fingerprints):
        if checkpoints and (saved := checkpoints.load(fingerprint)):
            record(number, saved)
    waiting = [number for number in range(len(chunks)) if number not in finished]
    tasks = ((job, chunks[number]) for number in waiting)
    processes = min(processes, (len(entries) - done) // _TRADES_A_PROCESS)
    if client is None and processes > 1:
        outcomes = in_processes(chunk_risk, tasks, processes)
    else:
        outcomes = run_tasks(chunk_risk, tasks, client)
    for turn, columns in outcomes:
        if checkpoints:
            checkpoints.save(fingerprints[waiting[turn]], columns)
        record(waiting[turn], columns)
    parts = [job.empty_columns(0), *(finished.pop(number) for number in range(len(chunks)))]
    totals = {name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}
    return _labelled(entries, totals, market, scenarios)


def check_shared(
    entries: list[Entry], model: Any, market: Market, scenarios: list[Scenario]
) -> None:
    """Raise if a fault lies in what the trades share, and so in no one of them."""
    checks.require_float64()
    checks.require_type("market", market, Market, "dp.read_market(path)")
    checks.require_type("model", model, ModelSource, "dp.HullWhite(0.03), or a fit")
    if len(scenarios) > MAX_SCENARIOS or not all(isinstance(s, Scenario) for s in scenarios):
        raise InputError(f"scenarios must be a list of at most {MAX_SCENARIOS:,} dp.Scenario.")
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError("two scenarios have the same name: rename one.")
    quotes = sum(leaf.size for leaf in ladders.rate_leaves(market) + ladders.vol_leaves(market))
    if (cells := len(entries) * (quotes + 1 + len(scenarios))) > MAX_CELLS:
        raise InputError(
            f"the result would hold {cells:,} numbers, over {MAX_CELLS:,}: split the book."
        )
    for scenario in scenarios:
        scenario.apply(market)


def distinct_ids(entries: list[Entry]) -> list[str]:
    seen: Counter[str] = Counter()
    ids = []
    for entry in entries:
        seen[entry.id] += 1
        ids.append(entry.id if seen[entry.id] == 1 else f"{entry.id} ({seen[entry.id]})")
    return ids


def _labelled(
    entries: list[Entry], totals: Columns, market: Market, scenarios: list[Scenario]
) -> BookRisk:
    import pandas as pd

    ids, is_valued = distinct_ids(entries), totals["error"] == ""
    found = {name: values[is_valued] for name, values in totals.items()}
    index = pd.Index(np.array(ids, object)[is_valued], name="id", dtype=str)

    def ladder(name: str, sets: list[ladders.QuoteSet]) -> "pd.DataFrame":
        found[name] *= ladders.shift_sizes(sets)
        return pd.DataFrame(
            found[name] + 0.0, index, pd.Index(ladders.labels_of(sets), name="quote")
        )

    def messages(name: str) -> dict[str, str]:
        return {id: text for id, text in zip(ids, totals[name].tolist(), strict=True) if text}

    deltas = ladder("delta", ladders.rate_quotes(market))
    vegas = ladder("vega", ladders.vol_quotes(market))
    trades = {
        "price": found["price"],
        "dv01": deltas.sum(axis=1),
        "gamma": found["gamma"] * ladders.BASIS_POINT**2,
        "vega": vegas.sum(axis=1),
        "theta": found["theta"],
    }
    names = pd.Index([scenario.name for scenario in scenarios], name="scenario", dtype=str)
    return BookRisk(
        ids,
        pd.DataFrame(trades, index),
        deltas,
        vegas,
        pd.DataFrame(found["pnl"], index, names),
        errors=messages("error"),
        warnings=messages("warning"),
        labels=pd.DataFrame([entry.labels for entry in entries], pd.Index(ids, name="id")),
    )
