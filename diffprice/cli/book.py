"""``diffprice book``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from diffprice.cli import options
from diffprice.cli.output import notify, print_result
from diffprice.runtime.progress import counting


def book(
    trades: Annotated[Path, Argument(metavar="BOOK.csv", help="A row for each trade.")],
    market: options.MarketFile,
    out: Annotated[Path, Option(metavar="RISK.csv", help="Where to write the risk by trade.")],
    model: options.ModelFile = None,
    engine: options.EngineName = None,
    scenarios: Annotated[
        Path | None, Option(metavar="SCENARIOS.csv", help="Rate and vol shifts to revalue under.")
    ] = None,
    scheduler: options.Scheduler = None,
    sheet: options.Sheet = None,
    date_order: options.DateOrder = None,
    columns: options.Columns = None,
    as_json: options.AsJson = False,
    report: options.ReportFile = None,
) -> None:
    """Risk and scenario P&L of a book. An interrupted run resumes when it is repeated."""
    from diffprice.cli import inputs
    from diffprice.greeks.book import book_risk
    from diffprice.io.files.book_file import read_book
    from diffprice.io.files.checkpoints import CheckpointFolder
    from diffprice.io.files.market_file import read_market
    from diffprice.io.files.scenario_file import read_scenarios
    from diffprice.io.tables.csv_file import with_total, write_csv
    from diffprice.runtime.atomic import write_atomically
    from diffprice.runtime.processes import usable_processes

    options.require_outputs({"--out": out, "--report": report}, [trades, market, model, scenarios])
    quotes, mapping = read_market(market), options.column_mapping(columns)
    job = (
        read_book(
            trades, sheet=sheet, date_order=date_order, columns=mapping, indices=quotes.indices
        ),
        None if model is None else inputs.read_shared_source(model),
        quotes,
        inputs.engine_named(engine),
        [] if scenarios is None else read_scenarios(scenarios),
    )
    checkpoints = CheckpointFolder(out)
    try:
        with inputs.cluster(scheduler) as client, counting("Valuing") as advance:
            risk = book_risk(*job, client, advance, checkpoints, usable_processes())
        write_csv(with_total(risk.to_frame()), out)
        checkpoints.clear()
    finally:
        checkpoints.remove_if_empty()
    note = "" if model else f"{inputs.DEFAULT_MODEL} {inputs.OWN_FITS}"
    print_result(risk, as_json, note)
    resumed = f", with {checkpoints.resumed:,} chunks from an earlier run" * (
        checkpoints.resumed > 0
    )
    notify(f"Wrote {out}{resumed}")
    if report is not None:
        from diffprice.reports.report import render_book_report

        write_atomically(report, render_book_report(risk, quotes, note))
        notify(f"Wrote {report}")
    if risk.warnings:
        notify(f"warning: {len(risk.warnings):,} trades missed a vol quote: see {out}")
    if risk.errors:
        notify(f"error: {len(risk.errors):,} of {len(risk.ids):,} trades failed: see {out}")
        raise Exit(2)
