"""Tables of swaption and cap volatilities: matrices, cubes and lists."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from diffprice.errors import InputError
from diffprice.io.numbers import LOGNORMAL_VOL, NORMAL_VOL, RATE, in_decimals, parse_number
from diffprice.io.quote_tables import TENOR, Quotes, distinct
from diffprice.io.sources import located, shown
from diffprice.io.tables import Column, Layout, Row, Source, Table, read_table
from diffprice.io.tenors import match_tenor, parse_tenor
from diffprice.market.tenors import Tenor
from diffprice.market.vols import CapVols, VolSurface

_EXPIRY = ("expiry", "option_expiry", "option_tenor", "option", "expiries", "expiration")
_LENGTH = ("tenor", "swap_tenor", "swap_length", "length", "swap", "underlying", "term", "maturity")
_OFFSET = ("strike_offset", "offset", "strike_spread", "moneyness")
_VOL = ("vol", "volatility", "normal_vol", "black_vol", "implied_vol")


class _Cell(NamedTuple):
    """Where a vol sits. ``strike`` is None at the money."""

    expiry: Tenor
    length: Tenor | None
    strike: float | None

    def __str__(self) -> str:
        tenors = f"{self.expiry} x {self.length}" if self.length else str(self.expiry)
        return tenors if self.strike is None else f"{tenors} at {self.strike:g}"


def swaption_vols(source: Source, kind: str, shift: float | None) -> VolSurface:
    """From a matrix of expiries by tenors, or from rows with an expiry and a tenor."""
    by_rows = Layout.named(_EXPIRY, _LENGTH)
    description = "swap tenors across the top, or columns named expiry, tenor and vol"
    table = read_table(
        source, Layout(description, lambda c: _is_matrix(c) or (by_rows.accepts(c) and len(c) > 2))
    )
    if _is_matrix(table.columns):
        vols = _present(table, _matrix(table, kind))
    else:
        if table.find(["strike"]):
            with table.at(None):
                raise InputError(
                    "a cube's strikes are offsets from the forward. If these are, name the column "
                    "strike_offset."
                )
        rows = _by_rows(table, kind, table.first(_EXPIRY), table.first(_LENGTH), _OFFSET)
        vols = _present(
            table, ((row, at._replace(strike=at.strike or None), v) for row, at, v in rows)
        )
    with located(table):
        return VolSurface.from_rows(
            [str(cell.expiry) for cell in vols],
            [str(cell.length) for cell in vols],
            list(vols.values()),
            kind,
            shift,
            strike_offsets=[cell.strike or 0.0 for cell in vols],
        )


def cap_vols(source: Source, kind: str, shift: float | None) -> CapVols:
    """From a matrix of maturities by strikes, or from rows with a maturity and a vol."""
    names = (*TENOR, "expiry")
    by_rows = Layout.named(names, Quotes.names(*_VOL))
    description = "strikes across the top, or columns named tenor and vol"
    table = read_table(
        source, Layout(description, lambda c: by_rows.accepts(c) or _has_strikes(c, names))
    )
    maturity = table.first(names) or _labels(table, [c for c in table.columns if _is_strike(c)])
    vols = _present(table, _by_rows(table, kind, maturity, None, ["strike"]))
    with located(table):
        maturities, strikes = [str(cell.expiry) for cell in vols], [cell.strike for cell in vols]
        return CapVols.from_rows(maturities, list(vols.values()), kind, shift, strikes=strikes)


def _is_matrix(header: list[Column]) -> bool:
    tenors = sum(match_tenor(column.title) is not None for column in header)
    has_corner = header[0].key in _EXPIRY or header[0].position > 0
    return tenors > 1 or (
        tenors == 1 and has_corner and len(header) <= 2 and not _is_strike(header[-1])
    )


def _is_strike(column: Column) -> bool:
    return bool(
        re.fullmatch(
            r"atmf?|(?:atm ?)?[-+−–]? ?[.,]?\d[\d., ]*(?:%|bps?)?", str(column.title).lower()
        )
    )


def _has_strikes(header: list[Column], names: Iterable[str]) -> bool:
    strikes = sum(map(_is_strike, header))
    is_data = match_tenor(header[0].title) is not None
    return not is_data and strikes >= (1 if header[0].key in names else 2)


def _labels(table: Table, across: list[Column]) -> Column:
    """The column of row labels, left of the values. Its corner cell may be empty."""
    for position in reversed(range(across[0].position)):
        named = [column for column in table.columns if column.position == position]
        column = named[0] if named else Column(position, position + 1, "", "")
        if any(row.at(column) != "" for row in table.rows):
            return column
    with table.at(None):
        raise InputError("the header has no corner cell. Start it with a column named expiry.")


def _matrix(table: Table, kind: str) -> Iterator[tuple[Row, _Cell, float]]:
    labels = _labels(table, [c for c in table.columns if match_tenor(c.title) is not None])
    columns = [column for column in table.columns if column.position > labels.position]
    across = []
    for column in columns:
        with table.at(None, column):
            across.append(parse_tenor(column.title))
    down = [_tenor(table, row, labels) for row in table.rows]
    with table.at(None):
        is_transposed = _is_transposed(labels, down, across)
    for row, label in zip(table.rows, down, strict=True):
        with table.at(row):
            table.require_aligned(row, labels.position + 1)
        for column, top in zip(columns, across, strict=True):
            if row.at(column) != "":
                cell = _Cell(top, label, None) if is_transposed else _Cell(label, top, None)
                yield row, cell, _vol(table, row, column, kind)


def _is_transposed(corner: Column, down: list[Tenor], across: list[Tenor]) -> bool:
    """Whether expiries run across. Only a corner such as ``tenor\\expiry`` can say that they do."""
    words = [
        "expiry" if word[0] in "eo" else "tenor"
        for word in re.findall("exp|opt|tenor|swap", corner.key)
    ]
    if "expiry" in words:
        return words[0] == "tenor" and not corner.key.startswith("swaption")
    # Expiries start sooner than swap lengths do.
    first_down, first_across = (min(tenor.years for tenor in axis) for axis in (down, across))
    if first_across < min(first_down, 1.0) or (words and first_down >= min(first_across, 1.0)):
        raise InputError(
            f"the expiries may run across, not down (the corner cell is {shown(corner.title)}). "
            "Write expiry in the corner if they run down, or tenor/expiry if they run across."
        )
    return False


def _by_rows(
    table: Table, kind: str, expiry: Column | None, length: Column | None, names: Iterable[str]
) -> Iterator[tuple[Row, _Cell, float]]:
    """Rows that hold one vol each, or one under each strike in the header."""
    assert expiry is not None
    strike = table.find(list(names))
    across = [column for column in table.columns if _is_strike(column)]
    has_vol_column = any(column.key in Quotes.names(*_VOL) for column in table.columns)
    if bool(across) == has_vol_column or (across and strike):
        with table.at(None):
            raise InputError("give either one column named vol, or one column for each strike.")
    if across:
        header = Row(table.header_row, [])
        for column in table.columns:
            if column.position > across[0].position and column not in (*across, expiry, length):
                with table.at(None, column):
                    raise InputError("this is not a strike. Write one like 50bp, 3.5% or ATM.")
        strikes = _strikes(table, [(header, column, column.title) for column in across], None)
    else:
        quotes = Quotes.find(table, *_VOL)
        cells = [(row, strike, row.at(strike)) for row in table.rows]
        strikes = _strikes(table, cells, strike.unit if strike else None)
    for number, row in enumerate(table.rows):
        with table.at(row):
            table.require_aligned(row, expiry.position + 1)
        tenors = _tenor(table, row, expiry), length and _tenor(table, row, length)
        if across:
            for column, level in zip(across, strikes, strict=True):
                if row.at(column) != "":
                    yield row, _Cell(*tenors, level), _vol(table, row, column, kind)
        elif not quotes.are_empty(row):
            vol = quotes.read(row, lambda row, column: _vol(table, row, column, kind))
            yield row, _Cell(*tenors, strikes[number]), vol


def _strikes(
    table: Table, cells: list[tuple[Row, Column | None, object]], unit: str | None
) -> list[float | None]:
    """Strikes or offsets. The table's unit is the vols', so bare numbers must be decimals."""
    strikes: list[float | None] = []
    for row, column, cell in cells:
        if str(cell).lower() in ("", "atm", "atmf"):
            strikes.append(None)
            continue
        with table.at(row, column):
            text = re.sub("(?i)^atm", "", cell) if isinstance(cell, str) else cell
            written, own_unit = parse_number(text, table.decimal_mark)
            strike = in_decimals(written, own_unit or unit)
            if abs(strike) > (RATE.high if own_unit or unit else RATE.bare):
                raise InputError(
                    f"a strike of {shown(cell)} would be {strike:,.0%}. Write its unit, % or bp, "
                    "in the cell or after the column's name."
                )
        strikes.append(strike)
    return strikes


def _tenor(table: Table, row: Row, column: Column) -> Tenor:
    with table.at(row, column):
        return parse_tenor(row.at(column))


def _vol(table: Table, row: Row, column: Column, kind: str) -> float:
    return table.quantity(row, column, NORMAL_VOL if kind == "normal" else LOGNORMAL_VOL)


def _present(table: Table, entries: Iterable[tuple[Row, _Cell, float]]) -> dict[_Cell, float]:
    if not (vols := distinct(table, entries)):
        raise InputError(f"{table}: every vol is empty. Give at least one.")
    return vols
