"""The arguments of ``diffprice exposure``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def _option(name: str, metavar: str, text: str, panel: str | None = None) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_BOOK, _PATHS, _FUNDING = "A book of many netting sets", "Scenarios", "Funding"
_VARIATION = "Collateral (any of these turns it on)"
_INITIAL = "Initial margin (any of these turns it on)"

Trades = Annotated[
    Path,
    Argument(
        metavar="TRADE.toml|BOOK.csv",
        help="A netting set, or a book with counterparty and netting_set columns.",
    ),
]
Counterparty = Annotated[
    str | None,
    _option(
        "--counterparty",
        "NAME",
        "Add CVA, on this credit curve of the market's. In a book that names its counterparties, "
        "value this one alone.",
    ),
]
OwnCredit = Annotated[str | None, _option("--own-credit", "NAME", "Add DVA, on this credit curve.")]
Add = Annotated[
    Path | None,
    _option("--add", "TRADE.toml|NEW.csv", "Proposed trades: also give their incremental CVA."),
]
Levels = Annotated[
    list[str] | None, _option("--level", "99%", "The quantile for PFE. Repeat it for several.")
]
Greeks = Annotated[
    bool,
    Option("--greeks", help="Add EE's delta and gamma, and each adjustment's risk to every quote."),
]
Out = Annotated[
    Path | None,
    _option(
        "--out",
        "OUT.csv",
        "Write every date, or for a book every netting set, with standard errors. An interrupted "
        "run then resumes when it is repeated.",
    ),
]

NettingSets = Annotated[
    Path | None,
    _option("--netting-sets", "TERMS.csv", "Each set's credit curve and margin terms.", _BOOK),
]
NettingSet = Annotated[str | None, _option("--netting-set", "NAME", "Value this set alone.", _BOOK)]
Profiles = Annotated[
    Path | None, _option("--profiles", "OUT.csv", "Write every set's figures by date.", _BOOK)
]

Dates = Annotated[
    str | None,
    _option("--dates", "1M,1Y,2030-06-28", "Default: about a hundred, to maturity.", _PATHS),
]
Paths = Annotated[int | None, _option("--paths", "COUNT", "Default: 100000.", _PATHS)]
Seed = Annotated[int | None, _option("--seed", "NUMBER", "Default: 0.", _PATHS)]
RealWorldFile = Annotated[
    Path | None,
    _option("--real-world", "MODEL.toml", "Draw scenarios for EE and PFE from this model.", _PATHS),
]

Threshold = Annotated[
    str | None, _option("--threshold", "AMOUNT", "Such as 250k. Default: 0.", _VARIATION)
]
OwnThreshold = Annotated[
    str | None,
    _option(
        "--own-threshold",
        "AMOUNT",
        "Ours, or 'never'. Default: theirs.",
        _VARIATION,
    ),
]
Transfer = Annotated[str | None, _option("--minimum-transfer", "AMOUNT", "Default: 0.", _VARIATION)]
MarginPeriod = Annotated[
    str | None, _option("--margin-period", "TENOR", "Default: 2W. 10BD skips holidays.", _VARIATION)
]

InitialMargin = Annotated[
    bool,
    Option(
        "--initial-margin", help="Exchange it; with --borrowing, add MVA.", rich_help_panel=_INITIAL
    ),
]
MarginLevel = Annotated[
    str | None, _option("--initial-margin-level", "99%", "Default: 99%.", _INITIAL)
]
MarginHorizon = Annotated[
    str | None, _option("--initial-margin-horizon", "TENOR", "Default: 10BD.", _INITIAL)
]

Borrowing = Annotated[
    str | None, _option("--borrowing", "100bp", "Add FCA, at this spread. Default: 0.", _FUNDING)
]
Lending = Annotated[
    str | None, _option("--lending", "50bp", "Add FBA, at this spread. Default: 0.", _FUNDING)
]
FundingKnots = Annotated[
    str | None,
    _option(
        "--funding-knots",
        "2Y,5Y",
        "Where a list of spreads steps, as in --borrowing 60bp,80bp,100bp.",
        _FUNDING,
    ),
]
