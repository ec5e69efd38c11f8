"""``diffprice exposure``."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from typer import Exit

from diffprice.cli import exposure_options as own
from diffprice.cli import options
from diffprice.cli.output import notify, print_result
from diffprice.errors import InputError
from diffprice.runtime.progress import counting


def exposure(
    trades: own.Trades,
    market: options.MarketFile,
    model: options.ModelFile = None,
    engine: options.EngineName = None,
    counterparty: own.Counterparty = None,
    own_credit: own.OwnCredit = None,
    add: own.Add = None,
    level: own.Levels = None,
    greeks: own.Greeks = False,
    netting_sets: own.NettingSets = None,
    netting_set: own.NettingSet = None,
    profiles: own.Profiles = None,
    dates: own.Dates = None,
    paths: own.Paths = None,
    seed: own.Seed = None,
    real_world: own.RealWorldFile = None,
    threshold: own.Threshold = None,
    own_threshold: own.OwnThreshold = None,
    minimum_transfer: own.Transfer = None,
    margin_period: own.MarginPeriod = None,
    initial_margin: own.InitialMargin = False,
    margin_level: own.MarginLevel = None,
    margin_horizon: own.MarginHorizon = None,
    borrowing: own.Borrowing = None,
    lending: own.Lending = None,
    funding_knots: own.FundingKnots = None,
    out: own.Out = None,
    report: options.ReportFile = None,
    as_json: options.AsJson = False,
    scheduler: options.Scheduler = None,
    sheet: options.Sheet = None,
    date_order: options.DateOrder = None,
    columns: options.Columns = None,
) -> None:
    """Exposure profiles, CVA, funding and margin of a netting set, or of all those in a book."""
    from diffprice.cli import exposure_inputs as read
    from diffprice.cli import inputs
    from diffprice.io.files.netting_file import read_netting_sets
    from diffprice.xva import exposure as runs
    from diffprice.xva.measures.collateral import Collateral
    from diffprice.xva.measures.initial_margin import InitialMargin
    from diffprice.xva.netting_sets import Book, is_labelled

    outputs = {"--out": out, "--profiles": profiles, "--report": report}
    options.require_outputs(outputs, [trades, market, model, add, netting_sets])
    quotes = inputs.read_market(market)
    variation = read.stated(
        threshold=read.amount("--threshold", threshold),
        own_threshold=read.amount("--own-threshold", own_threshold),
        minimum_transfer=read.amount("--minimum-transfer", minimum_transfer),
        margin_period=margin_period,
    )
    quantile = margin_level and read.fraction("--initial-margin-level", margin_level)
    initial = read.stated(level=quantile, horizon=margin_horizon)
    asked = [read.fraction("--level", each) for each in level or ["99%"]]
    levels = asked if asked[1:] else asked[0]
    terms: dict[str, Any] = {
        "collateral": Collateral(**variation) if variation else None,
        "initial_margin": InitialMargin(**initial) if initial or initial_margin else None,
    }
    shared: dict[str, Any] = {
        "market": quotes,
        "engine": inputs.engine_named(engine),
        "dates": None if dates is None else read.moments(dates),
        "own_credit": read.credit_named(quotes, own_credit),
        "funding": read.funding(borrowing, lending, funding_knots),
        "real_world": real_world and inputs.read_shared_source(real_world),
    }
    layout: dict[str, Any] = {"date_order": date_order, "columns": options.column_mapping(columns)}
    entries = read.read_trades(trades, quotes, sheet=sheet, **layout)
    added = read.read_added(add, quotes, date_order=date_order)
    book, is_narrowed = None, counterparty is not None or netting_set is not None
    if is_labelled(entries):
        names_counterparties = any(entry.labels.get("counterparty") for entry in entries)
        terms["credit"] = None if names_counterparties else read.credit_named(quotes, counterparty)
        chosen = read.selected(entries, counterparty if names_counterparties else None, netting_set)
        agreements = {} if netting_sets is None else read_netting_sets(netting_sets)
        book = Book(chosen, added, quotes, agreements, terms, warns=not is_narrowed)
        if len(book.owners) == 1 and (is_narrowed or report):
            lone, book = book.only_set(), None
    elif netting_sets or netting_set:
        raise InputError(f"{trades} has no counterparty or netting_set column: add one.")
    else:
        credit = read.credit_named(quotes, counterparty)
        lone = runs.lone_set(entries, added, quotes, credit=credit, **terms)
    if book is None and profiles is not None:
        raise InputError("--profiles is for many netting sets: for one, --out writes every date.")

    # The whole book's model, so that a set alone is valued as it is among the others.
    source, note = read.one_model(entries + added, trades, quotes, market, model)
    request = runs.Request(model=source, paths=paths, seed=seed, **shared)
    with (
        _checkpoints(out or profiles or report) as checkpoints,
        inputs.cluster(scheduler) as client,
        counting("Paths") as advance,
    ):
        settings = {"client": client, "progress": advance, "checkpoints": checkpoints}
        execution = runs.Execution(levels=runs.pfe_levels(levels), greeks=greeks, **settings)
        result: Any = (
            runs.of_netting_set(lone, request, execution, levels)
            if book is None
            else runs.of_book(book, request, execution, levels)
        )
        _write_table(out, result.to_frame)
        if book is not None:
            _write_table(profiles, result.by_date)
    print_result(result, as_json, note)
    if report is not None:
        _write_report(report, result, source, quotes, lone.all_trades if book is None else None)
    if book is not None and result.errors:
        notify(f"error: {len(result.errors):,} of {len(book.owners):,} netting sets failed.")
        raise Exit(2)


@contextmanager
def _checkpoints(output: Path | None) -> Iterator[Any]:
    """Finished tasks are kept beside the output until all is written."""
    from diffprice.io.files.checkpoints import CheckpointFolder

    if output is None:
        yield None
        return
    folder = CheckpointFolder(output)
    try:
        yield folder
        folder.clear()
    finally:
        folder.remove_if_empty()
    if folder.resumed:
        notify(f"Took {folder.resumed:,} tasks from an earlier run.")


def _write_table(path: Path | None, frame: Any) -> None:
    from diffprice.io.tables.csv_file import write_csv

    if path is not None:
        write_csv(frame(), path)
        notify(f"Wrote {path}")


def _write_report(path: Path, result: Any, model: Any, market: Any, trades: Any) -> None:
    """``trades`` are those of one netting set, or None for a book of many."""
    from diffprice.reports.report import render_book_exposure, render_exposure_report
    from diffprice.runtime.atomic import write_atomically

    if trades is None:
        write_atomically(path, render_book_exposure(result, model, market))
    else:
        write_atomically(path, render_exposure_report(result, model, market, trades))
    notify(f"Wrote {path}")
