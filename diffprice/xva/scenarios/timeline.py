"""The times that paths pass through, and a netting set's place among them."""

import math
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.products.claim import NOW
from diffprice.runtime.checks import Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded, padded_times, rung
from diffprice.xva.scenarios.periods import Period

MAX_TIMES = 20_000

USUAL_DATES = 128
"""The rung that default dates aim for."""

_VALUATIONS = (40, USUAL_DATES, 256)
_TIMES = (96, 256, 512)
_PADDING_STEP = 1e-3

Slots = NDArray[np.intp]
"""Positions in a list of times."""


class Timeline(Record):
    """A netting set reads paths at ``times``, from zero, and is valued at ``times[valued]``.

    Among those valuations, ``measured`` are the exposure dates and ``called`` their margin calls.
    Each exposure date stands for the defaults between two of ``edges``. All are padded: the last
    valuation repeats where ``is_live`` is false, and the last date repeats and stands for no time.
    """

    times: Times
    valued: Slots
    is_live: NDArray[np.bool_]
    measured: Slots
    called: Slots
    edges: Times

    @classmethod
    def of(cls, times: Times, dates: Times, edges: Times, margin_period: Period) -> Self:
        """``times`` are the `path_times` for these dates."""
        calls = np.maximum(dates - margin_period.ending(dates), 0.0)
        valuations = distinct(dates, calls)
        size = rung(valuations.size, _VALUATIONS)
        return cls.assemble(
            on_ladder(times),
            padded(slots(times, valuations), (size,), None),
            np.arange(size) < valuations.size,
            padded(slots(valuations, dates), (size,), None),
            padded(slots(valuations, calls), (size,), None),
            padded(edges, (size + 1,), None),
        )

    @property
    def valuations(self) -> Times:
        return self.times[self.valued]

    @property
    def dates(self) -> Times:
        return self.valuations[self.measured]


def path_times(dates: Times, events: Times, margin_period: Period) -> Times:
    """The exposure ``dates``, their margin calls, and the earlier times at which trades read."""
    earlier = events[(events > 0) & (events < dates[-1])]
    return distinct(dates, np.maximum(dates - margin_period.ending(dates), 0.0), earlier)


def shared_times(parts: list[Times], longest_step: float) -> Times:
    """Times that serve all ``parts``, no further apart than ``longest_step``."""
    times = distinct(*parts)
    if math.isfinite(longest_step):
        times = distinct(times, *(between(*span, longest_step) for span in pairwise(times)))
    if times.size > MAX_TIMES:
        raise InputError(
            f"paths would need {times.size:,} times, above the limit of {MAX_TIMES:,}: "
            "use fewer dates."
        )
    return times


def on_ladder(times: Times) -> Times:
    return padded_times(times, rung(times.size, _TIMES), _PADDING_STEP)


def distinct(*parts: Any) -> Times:
    """The times in all ``parts``, in order and once each."""
    times = np.sort(np.concatenate([np.empty(0), *map(np.ravel, parts)]))
    return times[np.diff(times, prepend=-np.inf) > NOW]


def slots(times: Times, wanted: Any) -> Slots:
    """The position in ``times`` of each wanted time, or of the nearer end."""
    return np.minimum(np.searchsorted(times, np.asarray(wanted) - NOW), times.size - 1)


def between(start: float, end: float, step: float) -> Times:
    """Even times strictly between two, about ``step`` apart or closer."""
    pieces = math.ceil((end - start) / step - 0.25)
    return np.linspace(start, end, pieces + 1)[1:-1] if pieces > 1 else np.empty(0)
