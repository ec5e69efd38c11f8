"""Reading each netting set's credit curve and margin terms."""

import math
from pathlib import Path
from typing import Any

from diffprice.errors import InputError, unknown
from diffprice.io.cells.amounts import parse_money
from diffprice.io.cells.numbers import FRACTION
from diffprice.io.files.book_file import label_of, require_new
from diffprice.io.sources import PathLike, key_of
from diffprice.io.tables.columns import Column, Layout, has_all
from diffprice.io.tables.finding import read_table
from diffprice.io.tables.table import Row, Source, Table
from diffprice.xva.measures.collateral import Collateral
from diffprice.xva.measures.initial_margin import InitialMargin

_COLUMNS = {
    "counterparty": ("cpty", "counter_party", "counterparty_name"),
    "netting_set": ("netting_set_id", "nettingset"),
    "credit": ("credit_curve", "cds_curve"),
    "threshold": ("their_threshold", "counterparty_threshold"),
    "own_threshold": ("our_threshold",),
    "minimum_transfer": ("minimum_transfer_amount", "mta"),
    "margin_period": ("margin_period_of_risk", "mpor"),
    "initial_margin_level": ("im_level",),
    "initial_margin_horizon": ("im_horizon",),
}
_NAMES = {name: (name, *others) for name, others in _COLUMNS.items()}
_AMOUNTS = ("threshold", "own_threshold", "minimum_transfer")
_NEVER = ("inf", "infinity", "infinite", "never", "unlimited")

_LAYOUT = Layout(
    "a column named counterparty or netting_set, and terms such as threshold and margin_period",
    lambda header: has_all(header, _NAMES["counterparty"] + _NAMES["netting_set"]),
)


def read_netting_sets(path: PathLike, *, sheet: str | None = None) -> dict[str, Any]:
    """A table with a row for each netting set, for `exposure`'s ``netting_sets``.

    A row names a ``counterparty``, a ``netting_set`` or both. ``credit`` names a curve of the
    market's, by default the counterparty's own. Any of ``threshold``, ``own_threshold``,
    ``minimum_transfer`` and ``margin_period`` gives it a `Collateral` agreement, and either of
    ``initial_margin_level`` and ``initial_margin_horizon`` an `InitialMargin`; with those cells
    empty it has none.

    Args:
        path: A CSV file or a workbook.
        sheet: Chooses among a workbook's.

    Returns:
        Each set's terms by its name. A bad row holds its error instead, and fails that set alone.
    """
    table = read_table(Source(Path(path), sheet), _LAYOUT)
    columns = {name: found for name, names in _NAMES.items() if (found := table.find(names))}
    for column in table.columns:
        if column not in columns.values():
            with table.at(None, column):
                raise unknown("column", column.name, _COLUMNS)
    terms: dict[str, Any] = {}
    first_rows: dict[str, int] = {}
    for row in table.rows:
        labels = (label_of(row.at(columns.get(key))) for key in ("counterparty", "netting_set"))
        name = "/".join(filter(None, labels))
        try:
            with table.at(row):
                require_new("netting set", name, row, first_rows)
                table.require_aligned(row)
            terms[name] = _terms(table, row, columns)
        except InputError as error:
            if not name:
                raise
            terms[name] = error
    return terms


def parse_limit(cell: object, decimal_mark: str | None) -> float:
    """An amount such as ``250k``, or infinity for a word such as ``never``."""
    return math.inf if key_of(str(cell)) in _NEVER else parse_money(cell, decimal_mark)


def _terms(table: Table, row: Row, columns: dict[str, Column]) -> dict[str, Any]:
    filled = {name: column for name, column in columns.items() if row.at(column) != ""}
    variation: dict[str, Any] = {}
    for name in filled.keys() & _AMOUNTS:
        with table.at(row, filled[name]):
            variation[name] = parse_limit(row.at(filled[name]), table.decimal_mark)
    if "margin_period" in filled:
        variation["margin_period"] = table.tenor(row, filled["margin_period"])
    initial: dict[str, Any] = {}
    if "initial_margin_level" in filled:
        initial["level"] = table.quantity(row, filled["initial_margin_level"], FRACTION)
    if "initial_margin_horizon" in filled:
        initial["horizon"] = table.tenor(row, filled["initial_margin_horizon"])
    # Where the table has no column for a kind of margin, the caller's own terms apply.
    terms: dict[str, Any] = {}
    with table.at(row):
        if columns.keys() & {*_AMOUNTS, "margin_period"}:
            terms["collateral"] = Collateral(**variation) if variation else None
        if any(name.startswith("initial_margin") for name in columns):
            terms["initial_margin"] = InitialMargin(**initial) if initial else None
    return terms | ({"credit": label_of(row.at(filled["credit"]))} if "credit" in filled else {})
