"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

TradeFile = Annotated[
    Path, Argument(metavar="TRADE.toml", help="The trade, and perhaps its model.")
]
MarketFile = Annotated[Path, Option("--market", metavar="MARKET.toml", help="Curves and vols.")]
ModelFile = Annotated[
    Path | None,
    Option(
        "--model",
        metavar="MODEL.toml|FIT.json",
        help="A model or a saved fit, in place of the trade file's. With neither: Hull-White with "
        "a reversion of 3%, fitted to the market's vols.",
    ),
]
EngineName = Annotated[
    str | None,
    Option(
        "--engine",
        metavar="NAME",
        help="fgt, cos, pde, quadrature, gauss_hermite, sgbm, lsm or analytic.",
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object in place of tables.")]
ReportFile = Annotated[
    Path | None, Option("--report", metavar="OUT.html", help="Also write a page with plots.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Sheet = Annotated[
    str | None, Option("--sheet", metavar="NAME", help="The book's sheet in a workbook.")
]
DateOrder = Annotated[
    str | None,
    Option("--date-order", metavar="dmy|mdy", help="How the book's dates like 03/04/2026 read."),
]
