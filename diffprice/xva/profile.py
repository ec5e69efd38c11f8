"""The result of an exposure run."""

import dataclasses
import datetime
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from diffprice.runtime.result import Result, entries, plain, rounded_tables
from diffprice.runtime.table import Table
from diffprice.xva.measures.collateral import Collateral
from diffprice.xva.measures.initial_margin import InitialMargin
from diffprice.xva.measures.statistics import Floats
from diffprice.xva.measures.weights import ADJUSTMENTS

if TYPE_CHECKING:
    import pandas as pd

LADDERS = {
    "delta": "Delta, per bp",
    "vega": "Vega, per bp (per point if lognormal)",
    "credit_delta": "Credit delta, per bp",
    "funding_delta": "Funding delta, per bp",
}
_BY_PARAMETER = {
    "parameter_greeks": "By model parameter, with the others fixed",
    "refitted_greeks": "By held parameter, with the others refitted",
}
_BY_DATE = (
    *("ee", "ene", "pfe", "discounted_ee", "discounted_ene", "expected_margin"),
    *("ee_delta", "ee_gamma", "discounted_ee_delta", "discounted_ee_gamma"),
)
_SUMMARY = {
    **{name: name.upper() for name in ADJUSTMENTS},
    **{f"incremental_{name}": f"incremental {name.upper()}" for name in ADJUSTMENTS},
    "max_pfe": "maximum PFE",
    "epe": "EPE",
    "effective_epe": "effective EPE",
}
_ACRONYMS = {"ee", "ene", "pfe", "epe", *ADJUSTMENTS}
_ROWS_SHOWN = 25


def title_of(name: str) -> str:
    """``max_pfe_99%`` as ``peak PFE at 99%``."""
    words = name.replace("max_", "peak_").replace("pfe_", "pfe_at_").split("_")
    return " ".join(word.upper() if word in _ACRONYMS else word for word in words)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Profile(Result):
    """A netting set's exposure, just after each date's payments and decisions.

    V is its value less collateral. Amounts are in ``currency``, and what was not asked for is None.
    Discounted figures and the adjustments are always risk-neutral.

    Attributes:
        times: Years from the market date.
        dates: The same as dates, if the market has one.
        ee: Expected exposure, the mean of max(V, 0). It is net of any initial margin, as the next
            two are.
        ene: Expected negative exposure, the mean of max(−V, 0).
        pfe: Potential future exposure, the quantile of max(V, 0) at ``level``. It has a first axis
            if there are several levels.
        max_pfe: Its peak.
        epe: EE's mean over time.
        effective_epe: The mean of EE's running maximum, over the first year.
        discounted_ee: EE, discounted along each path.
        discounted_ene: ENE, likewise.
        expected_margin: The mean of the initial margin that we post.
        cva: The expected loss from the counterparty's default.
        dva: Its expected loss from ours.
        fca: The cost of funding.
        fba: The benefit of funding.
        mva: The cost of initial margin.
        shares: Each trade's share of CVA and DVA.
        greeks: Each adjustment's sensitivities, which are attributes too, such as ``fca_vega``.
        incremental: What proposed trades add to each adjustment; likewise ``incremental_cva``.
        standard_errors: An entry for each figure, and for each profile's delta and gamma.
        outside: By date, the count of scenarios beyond the engine's range.
    """

    currency: str | None = None
    counterparty: str | None = None
    recovery: float | None = None
    collateral: Collateral | None = None
    initial_margin: InitialMargin | None = None
    cva: float | None = None
    dva: float | None = None
    fca: float | None = None
    fba: float | None = None
    mva: float | None = None
    incremental: dict[str, float] | None = None
    max_pfe: Any
    epe: float
    effective_epe: float
    level: Any
    times: Floats
    dates: tuple[datetime.date, ...] | None
    ee: Floats
    ene: Floats
    pfe: Any
    discounted_ee: Floats
    discounted_ene: Floats
    expected_margin: Floats | None = None
    standard_errors: dict[str, Any]
    scenarios: int
    outside: NDArray[np.int_]
    is_real_world: bool
    is_noise_free: bool = False
    shares: "pd.DataFrame | None" = None
    ee_delta: Floats | None = None
    ee_gamma: Floats | None = None
    discounted_ee_delta: Floats | None = None
    discounted_ee_gamma: Floats | None = None
    greeks: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return str(self)

    def __getattr__(self, name: str) -> Any:
        first, _, rest = name.partition("_")
        if first in ADJUSTMENTS and rest in LADDERS | _BY_PARAMETER:
            return self.greeks.get(name)
        if first == "incremental" and rest in ADJUSTMENTS:
            return (self.incremental or {}).get(rest)
        raise AttributeError(f"a Profile has no {name!r}.")

    def to_frame(self) -> "pd.DataFrame":
        """Every profile and its standard error, with a row for each date."""
        import pandas as pd

        columns: dict[str, Any] = {}
        for name in _BY_DATE:
            for label, values, errors in self._series(name):
                columns |= {label: values, f"{label}_error": errors}
        columns["outside"] = self.outside
        if self.dates is None:
            return pd.DataFrame(columns, pd.Index(self.times, name="time"))
        return pd.DataFrame({"time": self.times} | columns, pd.Index(self.dates, name="date"))

    def headline(self) -> dict[str, tuple[float, float]]:
        """The value and standard error of each figure that is one number, by name."""
        series = (each for name in _SUMMARY for each in self._series(name))
        return {label: (value, error) for label, value, error in series}

    def describe(self) -> str:
        """One line on where the figures came from."""
        measure = "real-world" if self.is_real_world else "risk-neutral"
        line = f"{self.scenarios:,} {measure} scenarios on {self.times.size:,} dates"
        if self.is_noise_free:
            line += "; discounted exposure without paths"
        if self.outside.any():
            line += f"; up to {self.outside.max():,} a date outside the engine's range"
        return line

    def terms(self) -> dict[str, str]:
        """Who the figures are for, and under what agreement, as text."""
        stated = {
            "currency": self.currency,
            "counterparty": self.counterparty,
            "recovery": None if self.recovery is None else f"{100 * self.recovery:g}%",
            "collateral": self.collateral and self.collateral.describe(),
            "initial margin": self.initial_margin and self.initial_margin.describe(),
        }
        return {name: text for name, text in stated.items() if text}

    def to_dict(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        values |= {f"incremental_{n}": v for n, v in (values.pop("incremental") or {}).items()}
        values |= values.pop("greeks")
        return plain({name: value for name, value in values.items() if value is not None})

    def plain_tables(self) -> dict[str, Table]:
        return rounded_tables(self.tables())

    def tables(self) -> "dict[str, pd.DataFrame]":
        import pandas as pd

        summary = {
            label.replace(name, title).replace("_", " at "): (value, error)
            for name, title in _SUMMARY.items()
            for label, value, error in self._series(name)
        }
        tables = {self.describe(): pd.DataFrame(summary, ["value", "standard error"]).T}
        if terms := self.terms():
            tables["Terms"] = pd.Series(terms).to_frame("")
        frame = self.to_frame()
        stride = -(-len(frame) // _ROWS_SHOWN)
        shown = [name for name in frame if not str(name).endswith(("_error", "outside"))]
        some = f" (one in {stride})" if stride > 1 else ""
        tables[f"Exposure by date{some}"] = frame[shown].iloc[::stride]
        if self.shares is not None and len(self.shares) > 1:
            tables["Shares by trade"] = self.shares
        return tables | self.greek_tables()

    def greek_tables(self) -> "dict[str, pd.DataFrame]":
        """A table for each kind of sensitivity, with a column for each adjustment."""
        import pandas as pd

        tables = {}
        for kind, title in (LADDERS | _BY_PARAMETER).items():
            by_name = {name: self.greeks.get(f"{name}_{kind}", {}) for name in ADJUSTMENTS}
            columns = [
                pd.Series(entries(dict(slopes)), name=name.upper())
                for name, slopes in by_name.items()
                if len(slopes)
            ]
            if columns and (table := pd.concat(columns, axis=1).fillna(0.0)).to_numpy().any():
                sizes = table.abs().max(axis=1)
                tables[title] = table[sizes > 1e-9 * sizes.max()]
        return tables

    def _series(self, name: str) -> list[tuple[str, Any, Any]]:
        """A figure's label, value and error: once, once for each level, or not at all."""
        value, error = getattr(self, name), self.standard_errors.get(name)
        if value is None or error is None:
            return []
        if not name.endswith("pfe"):
            return [(name, value, error)]
        if np.ndim(self.level) == 0:
            return [(f"{name}_{100 * self.level:g}%", value, error)]
        labels = (f"{name}_{100 * level:g}%" for level in self.level)
        return list(zip(labels, value, error, strict=True))
