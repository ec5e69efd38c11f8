"""``diffprice price``."""

from typing import Annotated

from typer import Option

from diffprice.cli.options import AsJson, EngineName, MarketFile, ModelFile, ReportFile, TradeFile
from diffprice.cli.output import notify, print_result


def price(
    trade: TradeFile,
    market: MarketFile,
    model: ModelFile = None,
    engine: EngineName = None,
    cross_gamma: Annotated[
        bool, Option("--cross-gamma", help="Add gamma by pair of rate quotes.")
    ] = False,
    as_json: AsJson = False,
    report: ReportFile = None,
) -> None:
    """Price one trade, with every Greek."""
    from diffprice.runtime.preloading import preloading

    with preloading(f"price {model} {engine}"):
        from diffprice.cli.inputs import engine_named, note_on, read
        from diffprice.greeks.trade_risk import trade_risk
        from diffprice.runtime.atomic import require_writable, write_atomically
        from diffprice.runtime.programs import in_a_hurry

        method = engine_named(engine)
        if report is not None:
            require_writable(report)
        given = read(trade, market, model)
        with in_a_hurry():
            terms = given.trade, given.model, given.market
            risk = trade_risk(*terms, method, cross_gamma, given.recipe)
    print_result(risk, as_json, note_on(given, risk.fit))
    if report is not None:
        from diffprice.reports.report import render_report

        write_atomically(
            report, render_report(given.trade, risk.fit or risk.model, given.market, method, risk)
        )
        notify(f"Wrote {report}")
