"""Curves and trades from QuantLib objects. Nothing here prices, or sets the evaluation date."""

import datetime
import heapq
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from diffprice.errors import InputError
from diffprice.io.quantlib_callables import callable_bond, float_float_terms, overnight_terms
from diffprice.io.quantlib_legs import hidden_projection, swap_terms
from diffprice.market.conventions import (
    python_date,
)
from diffprice.market.curves import MAX_PILLARS, Curve
from diffprice.market.indices import Index
from diffprice.market.interpolation import INTERPOLATIONS, interpolate
from diffprice.market.tenors import DAYS_A_YEAR
from diffprice.products.swaps import Swap
from diffprice.products.swaptions import BermudanSwaption, EuropeanSwaption

Date = datetime.date

_HORIZON_DAYS = 36_525
_EXACT, _CLOSE = 1e-11, 1e-6
"""Errors in log discount factors: rounding, and 0.01 bp."""


def from_quantlib(source: Any, *, index: str | Index | None = None) -> Any:
    """The diffprice form of a QuantLib yield curve or handle, swaption, swap or callable bond.

    A curve matches every day's discount factor to its last date, or for 100 years if it
    extrapolates: exactly if it is log-linear or a natural log-cubic, and otherwise within 0.01 bp.
    A swap may be vanilla, overnight-indexed, non-standard or float-float, or two overnight legs of
    which one has caps or floors. Terms that diffprice lacks are refused, and a warning names those
    that QuantLib's Python interface hides, such as rebates. A bond names no ``index``, which by
    default is the overnight rate of its calendar.

    Args:
        source: The QuantLib object.
        index: For a bond only: the index that gives its currency and its vols.

    Returns:
        A `Curve` for a curve, and a trade for an instrument.
    """
    if index is not None and not isinstance(source, ql.CallableFixedRateBond):
        raise InputError("index is for a callable bond: other objects name their own.")
    try:
        if isinstance(source, ql.CallableFixedRateBond):
            return callable_bond(source, index)
        if isinstance(source, ql.FloatFloatSwap):
            terms, hidden = float_float_terms(source)
            _warn_of(hidden)
            return Swap(**terms)
        if isinstance(source, ql.FloatFloatSwaption):
            terms, hidden = float_float_terms(source.underlyingSwap())
            _warn_of(_hidden_terms(source) + hidden)
            return _swaption(source, terms)
        if isinstance(source, ql.YieldTermStructure | ql.YieldTermStructureHandle):
            return _curve(source)
        if isinstance(source, ql.Swaption | ql.NonstandardSwaption):
            swaption = _swaption(source, swap_terms(_underlying(source)))
            _warn_of(_hidden_terms(source) + hidden_projection(_underlying(source)))
            return swaption
        if isinstance(source, ql.FixedVsFloatingSwap | ql.NonstandardSwap):
            swap = Swap(**swap_terms(source))
            _warn_of(hidden_projection(source))
            return swap
        if isinstance(source, ql.Swap) and (terms := overnight_terms(source)):
            return Swap(**terms)
    except RuntimeError as error:
        raise InputError(f"QuantLib cannot read its {type(source).__name__}: {error}") from None
    raise InputError(
        f"from_quantlib takes a yield curve, a swaption, a swap or a CallableFixedRateBond, not a "
        f"{type(source).__name__}."
    )


def _curve(source: Any) -> Curve:
    today = source.referenceDate()
    last = ql.Date.maxDate() if source.allowsExtrapolation() else source.maxDate()
    days = np.arange(min(last - today, _HORIZON_DAYS) + 1)
    factors = np.array([source.discount(today + day) for day in days.tolist()])
    if days.size < 2 or not (factors > 0).all():
        raise InputError("the QuantLib curve must have positive discount factors after its date.")
    nodes = [date - today for date in getattr(source, "dates", tuple)()]
    for pillars, interpolation in _candidates(np.log(factors), nodes):
        date = python_date(today)
        dates = [date + datetime.timedelta(day) for day in pillars]
        return Curve.from_discount_factors(
            dates, factors[pillars], date=date, interpolation=interpolation
        )
    raise InputError(
        f"no curve of {MAX_PILLARS:,} pillars is within 0.01 bp of the QuantLib curve: "
        "give it an actual day count, such as Actual365Fixed."
    )


def _candidates(logs: np.ndarray, nodes: list[int]) -> Iterator[tuple[list[int], str]]:
    """Pillar days and an interpolation that reproduce daily ``logs``, best first."""
    own = [day for day in nodes if 0 < day < logs.size]
    for interpolation in INTERPOLATIONS if 0 < len(own) <= 200 else ():
        times = np.arange(logs.size) / DAYS_A_YEAR
        fitted = interpolate(np, times[own], logs[own], times, interpolation)
        if np.abs(fitted - logs).max() <= _EXACT:
            yield own, interpolation
    for tolerance in (_EXACT, _CLOSE):
        if corners := _corners(logs, tolerance):
            yield corners, "log_linear"


def _corners(values: np.ndarray, tolerance: float) -> list[int] | None:
    """The corners of a broken line near ``values``, by splitting at the worst miss in turn."""

    def piece(first: int, last: int) -> tuple[float, int, int, int]:
        line = np.linspace(values[first], values[last], last - first + 1)
        misses = np.abs(values[first : last + 1] - line)
        return -misses.max(), first, first + int(misses.argmax()), last

    pieces = [piece(0, values.size - 1)]
    while -pieces[0][0] > tolerance:
        if len(pieces) == MAX_PILLARS:
            return None
        _, first, worst, last = heapq.heappop(pieces)
        heapq.heappush(pieces, piece(first, worst))
        heapq.heappush(pieces, piece(worst, last))
    return sorted(last for *_, last in pieces)


def _swaption(source: Any, terms: dict[str, Any]) -> EuropeanSwaption | BermudanSwaption:
    exercise = source.exercise()
    settlement = "physical"
    if isinstance(source, ql.Swaption) and source.settlementType() == ql.Settlement.Cash:
        settlement = "cash"
        if source.settlementMethod() != ql.Settlement.CollateralizedCashPrice:
            raise InputError("cash settlement must be CollateralizedCashPrice, not ParYieldCurve.")
    dates = [python_date(date) for date in exercise.dates()]
    if exercise.type() == ql.Exercise.American:
        # It enters whole periods only, so it pays to wait until the next one starts.
        starts = {*terms["fixed_dates"][:-1], *terms["float_dates"][:-1]}
        first, last = dates[0], min(dates[-1], max(starts))
        dates = sorted({start for start in starts if first <= start < last} | {max(first, last)})
    kind = EuropeanSwaption if len(dates) == 1 else BermudanSwaption
    return kind(**terms, exercise=dates, mid_period="each_leg", settlement=settlement)


def _underlying(swaption: Any) -> Any:
    return swaption.underlying() if isinstance(swaption, ql.Swaption) else swaption.underlyingSwap()


def _warn_of(hidden: list[str]) -> None:
    if hidden:
        warnings.warn(f"QuantLib does not show {'; nor '.join(hidden)}.", stacklevel=3)


def _hidden_terms(swaption: Any) -> list[str]:
    hidden = ["whether an exercise has rebates, so none is assumed (state any as a negative fee)"]
    if not isinstance(swaption, ql.Swaption):
        hidden.append(f"a {type(swaption).__name__}'s settlement, so it is taken to be physical")
    return hidden
