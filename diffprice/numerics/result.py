"""How every result converts and displays."""

import html
import json
from typing import TYPE_CHECKING, Any

from diffprice.errors import printable

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """A mixin: from `to_dict` and `tables` come JSON, text and a notebook display."""

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, text, lists and dictionaries."""
        raise TypeError(f"{type(self).__name__} must define to_dict.")

    def tables(self) -> "dict[str, pd.DataFrame]":
        """DataFrames by title, in reading order."""
        raise TypeError(f"{type(self).__name__} must define tables.")

    def to_json(self) -> str:
        return json.dumps({"format": 1} | self.to_dict(), indent=2, allow_nan=False)

    def __str__(self) -> str:
        return "\n\n".join(
            f"{title}\n{readable(table).to_string()}" for title, table in self.tables().items()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<h4>{html.escape(title)}</h4>{readable(table).to_html(border=0)}"
            for title, table in self.tables().items()
        )


def readable(table: "pd.DataFrame") -> "pd.DataFrame":
    """The table as text, with each label and cell safe to print."""
    return table.map(cell_text).rename(index=cell_text, columns=cell_text)


def cell_text(value: Any) -> str:
    """A number to about six figures, or text without control characters."""
    if not isinstance(value, float):
        return printable("" if value is None else str(value))
    if value != value:
        return ""
    return f"{value:,.2f}" if abs(value) >= 1000 else f"{value + 0.0:.6g}"
