"""From the files and text given to ``diffprice exposure`` to objects. Importing this loads JAX."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from diffprice.calibration.defaults import spanning_fit
from diffprice.calibration.fit import Fit
from diffprice.cli import inputs
from diffprice.cli.output import notify
from diffprice.errors import InputError, unknown
from diffprice.greeks.entry import Entry
from diffprice.io.cells.numbers import FRACTION, SPREAD, parse_quantity
from diffprice.io.files.book_file import read_book
from diffprice.io.files.netting_file import parse_limit
from diffprice.io.sources import located
from diffprice.market.market import Market
from diffprice.market.tenors import Tenor
from diffprice.xva.measures.funding import Funding
from diffprice.xva.netting_sets import set_name


def read_trades(path: Path, market: Market, **layout: Any) -> list[Entry]:
    if _is_trade_file(path):
        if any(layout.values()):
            raise InputError("--sheet, --date-order and --columns are for a book: drop them here.")
        return [Entry(path.stem, inputs.read_trade(path))]
    rows = read_book(path, indices=market.indices, **layout)
    if own := sum(row.reversion is not None for row in rows):
        notify(
            f"A netting set has one model, so the reversion on {own} row(s) of {path} does not "
            "apply here: set the model's with --model."
        )
    return rows


def read_added(path: Path | None, market: Market, **layout: Any) -> list[Entry]:
    if path is None:
        return []
    if _is_trade_file(path):
        return [replace(read_trades(path, market)[0], id=f"{path.stem} (new)")]
    return read_trades(path, market, **layout)


def selected(
    entries: list[Entry], counterparty: str | None, netting_set: str | None
) -> list[Entry]:
    """A book's rows for one counterparty, one netting set, or both."""

    def names(entry: Entry) -> dict[str, tuple[str, ...]]:
        owner, name = set_name(entry)
        return {"counterparty": (owner,), "netting set": (name, name.removeprefix(f"{owner}/"))}

    for what, wanted in (("counterparty", counterparty), ("netting set", netting_set)):
        if wanted is not None:
            known = dict.fromkeys(names(entry)[what][-1] for entry in entries)
            if not (entries := [entry for entry in entries if wanted in names(entry)[what]]):
                raise unknown(f"{what} of the book", wanted, known)
    return entries


def one_model(
    entries: list[Entry], path: Path, market: Market, market_path: Path, model_path: Path | None
) -> tuple[Any, str]:
    """The one model that values all the trades, and a note on where it came from."""
    if not _is_trade_file(path):
        given = None if model_path is None else inputs.read_shared_source(model_path)
    else:
        given = None if model_path is None else inputs.read_source(model_path)
        has_basket = not isinstance(given, Fit) and inputs.read_calibration(model_path or path)
        trade, *others = (entry.trade for entry in entries)
        # A Bermudan's own coterminals span it, and keep today's exposure equal to its price.
        if has_basket or (trade and not others and trade.resolve(market).decision_times().size > 1):
            loaded = inputs.load(path, market_path, model_path)
            return loaded.model, loaded.note
        given = given or inputs.read_model(path)
    source = spanning_fit(given, [e.trade for e in entries if _resolves(e.trade, market)], market)
    notes = [inputs.DEFAULT_MODEL] * (given is None)
    return source, " ".join(notes + ([source.describe()] if isinstance(source, Fit) else []))


def credit_named(market: Market, name: str | None) -> Any:
    if name is not None and name not in market.credit:
        raise unknown("credit curve", name, market.credit)
    return None if name is None else market.credit[name]


def funding(borrowing: str | None, lending: str | None, knots: str | None) -> Funding | None:
    if borrowing is None and lending is None:
        if knots is not None:
            raise InputError("--funding-knots steps a spread: give --borrowing or --lending too.")
        return None
    spreads = []
    for option, text in (("--borrowing", borrowing), ("--lending", lending)):
        with located(option):
            cells = (text or "0").split(",")
            spreads.append([parse_quantity(cell.strip(), SPREAD, ".", None) for cell in cells])
    times = [] if knots is None else moments(knots)
    years = [
        at if isinstance(at, float) else Tenor.parse(at, "--funding-knots").years for at in times
    ]
    return Funding(*spreads, knots=years)


def amount(option: str, text: str | None) -> float | None:
    """Written as in a table of netting sets."""
    with located(option):
        return None if text is None else parse_limit(text, ".")


def fraction(option: str, text: str) -> float:
    with located(option):
        return parse_quantity(text, FRACTION, ".", None)


def moments(text: str) -> list[float | str]:
    """A list of years, dates or tenors."""

    def moment(part: str) -> float | str:
        try:
            return float(part)
        except ValueError:
            return part.strip()

    return [moment(part) for part in text.split(",")]


def stated(**terms: Any) -> dict[str, Any]:
    return {name: value for name, value in terms.items() if value is not None}


def _is_trade_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def _resolves(trade: Any, market: Market) -> bool:
    """A trade that does not will fail its own netting set, and must not fail the fit."""
    try:
        return trade is not None and bool(market.projection_name(trade.resolve(market).index))
    except InputError:
        return False
