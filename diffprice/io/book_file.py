"""Reading a book of trades, and a table of scenarios to revalue it under."""

from pathlib import Path

from diffprice.errors import InputError, unknown
from diffprice.greeks.book_parts import Entry
from diffprice.greeks.scenarios import Scenario
from diffprice.io.arguments import Notation
from diffprice.io.dates import parse_date_order
from diffprice.io.numbers import Quantity, parse_quantity
from diffprice.io.sheets import BROKEN_CELL
from diffprice.io.sources import PathLike, located, shown
from diffprice.io.tables import Column, Layout, Row, Source, Table, read_table
from diffprice.io.trade_file import TRADE_KEYS, build_trade
from diffprice.products.base import Trade

_ID = ("id", "trade_id")
_ALIASES = {
    **dict.fromkeys(_ID, "id"),
    **dict.fromkeys(["start_date", "effective_date"], "start"),
    **dict.fromkeys(["end_date", "maturity", "maturity_date"], "end"),
    "exercise_dates": "exercise",
}
_REVERSION = Quantity("reversion", -1.0, 10.0, bare=0.99)


def read_book(
    path: PathLike, *, sheet: str | None = None, date_order: str | None = None
) -> list[Entry]:
    """A table with an ``id`` column, and the keys of ``[trade]`` as its other columns.

    An empty cell leaves its key out. A bad row fails alone; a bad header raises `InputError`.
    """
    order = None if date_order is None else parse_date_order(date_order)
    table = read_table(Source(Path(path), sheet, None, order), Layout.named(_ID, ["type"]))
    columns = _book_columns(table)
    notations = {
        key: Notation(
            table.decimal_mark,
            column.unit,
            column.date_order or order,
            f", or name the column '{column.title} (dd/mm/yyyy)' or '{column.title} (mm/dd/yyyy)'",
        )
        for key, column in columns.items()
    }
    book: list[Entry] = []
    first_rows: dict[str, int] = {}
    for row in table.rows:
        cells = {key: row.at(column) for key, column in columns.items()}
        name = _label(cells.pop("id"))
        try:
            with table.at(row):
                _require_new("id", name, row, first_rows)
                table.require_aligned(row)
                trade, reversion = _trade_and_reversion(cells, notations)
            book.append(Entry(name, trade, reversion=reversion))
        except InputError as error:
            book.append(Entry(name or f"row {row.number}", None, str(error)))
    return book


def _book_columns(table: Table) -> dict[str, Column]:
    known = ["id", "type", *TRADE_KEYS, "reversion"]
    columns: dict[str, Column] = {}
    for column in table.columns:
        key = _ALIASES.get(column.key, column.key)
        with table.at(None):
            if key not in known:
                remedy = "Start its name with # if it only holds notes."
                raise InputError(f"{unknown('column', column.title, known)} {remedy}")
            if key in columns:
                raise InputError(f"two columns give the {key}. Remove one.")
        columns[key] = column
    for key in ("strike", "coupon"):
        table.require_scaled_once(columns.get(key))
    return columns


def _trade_and_reversion(
    cells: dict[str, object], notations: dict[str, Notation]
) -> tuple[Trade, float | None]:
    if broken := [key for key, cell in cells.items() if cell == BROKEN_CELL]:
        raise InputError(f"{broken[0]}: the formula has an error or no result. Recalculate it.")
    if cells.get("notional") == "":
        raise InputError("notional: the cell is empty. Give an amount.")
    terms = {key: cell for key, cell in cells.items() if cell != ""}
    reversion = None
    if "reversion" in terms:
        style = notations["reversion"]
        with located("reversion"):
            cell = terms.pop("reversion")
            reversion = parse_quantity(cell, _REVERSION, style.decimal_mark, style.unit)
    return build_trade(terms, notations), reversion


_NAME = ("name", "scenario", "id")
_RATE_SHIFT = Quantity("rate shift", -0.5, 0.5, bare=0.1)
_VOL_SHIFT = Quantity("vol shift", -0.5, 0.5, bare=0.1)


def read_scenarios(path: PathLike, *, sheet: str | None = None) -> list[Scenario]:
    """A table with a ``name`` column, and a column of shifts for each thing that moves.

    ``rates`` and ``vols`` move every quote, ``SOFR`` a curve, ``SOFR vols`` a surface, and
    ``SOFR 5Y`` or ``SOFR 5Y x 4Y`` one quote.
    """
    layout = Layout(
        "a column named name, and columns of shifts such as rates and vols",
        lambda header: len(header) > 1 and any(column.key in _NAME for column in header),
    )
    table = read_table(Source(Path(path), sheet), layout)
    names = table.first(_NAME)
    targets: dict[tuple[bool, str], Column] = {}
    for column in table.columns:
        if column is not names:
            with table.at(None, column):
                if targets.setdefault(_target(column), column) is not column:
                    raise InputError("another column moves the same quotes. Remove one.")
    scenarios: list[Scenario] = []
    first_rows: dict[str, int] = {}
    for row in table.rows:
        name = _label(row.at(names))
        rates: dict[str, float] = {}
        vols: dict[str, float] = {}
        with table.at(row):
            _require_new("name", name, row, first_rows)
            table.require_aligned(row)
        for (is_vol, target), column in targets.items():
            if (cell := row.at(column)) != "":
                with table.at(row, column):
                    shifts, kind = (vols, _VOL_SHIFT) if is_vol else (rates, _RATE_SHIFT)
                    shifts[target] = parse_quantity(cell, kind, table.decimal_mark, column.unit)
        scenarios.append(Scenario(name, rates, vols))
    return scenarios


def _target(column: Column) -> tuple[bool, str]:
    """Whether the column moves vols, and its key in a `Scenario`."""
    words = column.name.replace("_", " ").split()
    words = words[:-1] if words[-1].lower() in ("shift", "shifts") and words[1:] else words
    if words[-1].lower() in ("rate", "rates", "vol", "vols"):
        return words[-1].lower().startswith("vol"), " ".join(words[:-1]) or "all"
    return bool({"x", "cap"} & {word.lower() for word in words}), column.name


def _label(cell: object) -> str:
    """A workbook holds the id 17 as 17.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _require_new(what: str, name: str, row: Row, first_rows: dict[str, int]) -> None:
    if not name:
        raise InputError(f"the {what} is empty. Give one.")
    if (first := first_rows.setdefault(name, row.number)) != row.number:
        raise InputError(f"the {what} {shown(name)} is in row {first} too. Rename one.")
