"""When the holder of a right pays back each structured coupon that waiting forgoes."""

import numpy as np

from diffprice.products.legs import SAME_TIME
from diffprice.products.resolved_structured import ClaimDates
from diffprice.products.strips import Strip
from diffprice.runtime.checks import Times

_RESOLVED_GAP = 0.15
"""The share of a period by which a fixing must follow a date for a grid to see its time value."""

_MOMENT = 1e-5


def claim_dates(
    decisions: Times, last_chance: np.ndarray, forgone: Strip, is_offset: np.ndarray
) -> tuple[ClaimDates, Times]:
    """The dates of the claim, and that of each coupon: from its last decision, before the next.

    A coupon that ``is_offset`` cancels one that only later decisions enter, so it fixes after the
    next. Such a coupon, like one behind a long notice, is paid at its expectation.
    """
    opens, closes = decisions[last_chance], np.append(decisions[1:], np.inf)[last_chance]
    fixing, lengths = forgone.rate.fixing, forgone.rate.end - forgone.rate.start
    looks_ahead = not forgone.swaps or bool(is_offset.any() or np.any(fixing > closes + SAME_TIME))
    times = np.minimum(fixing, closes - _MOMENT)
    rank, count = _ranks(2 * last_chance + is_offset, fixing)
    if looks_ahead:
        is_late = np.isin(last_chance, last_chance[(fixing > closes - _MOMENT) & ~is_offset])
        gap = np.where(is_late | is_offset, closes, opens) - opens
        times = np.where(is_late, np.minimum(opens + rank / count * gap, fixing), fixing)
        is_blurred = (forgone.compounds > 0) | (fixing - opens > _RESOLVED_GAP * lengths)
        times = np.where((rank == 0) & is_blurred, opens, times)
        times = np.where(is_offset, opens + (rank + 1) / (count + 1) * gap, times)
    times = np.where(times < opens + SAME_TIME, opens, times)
    # A date has room for one coupon.
    times = times + _MOMENT * _ranks(np.round(times / _MOMENT), fixing)[0]
    # A closed form prices a claim of one date, so there are always two.
    dates = np.union1d(decisions, times)
    dates = np.append(dates, dates[-1] + _MOMENT) if dates.size == 1 else dates
    has_coupon, order = np.isin(dates, times), np.argsort(times)
    rows = order[np.minimum(np.searchsorted(times[order], dates), times.size - 1)]
    found = ClaimDates.assemble(
        dates,
        np.minimum(np.searchsorted(decisions, dates), decisions.size - 1),
        np.isin(dates, decisions),
        np.isin(dates, opens),
        has_coupon,
        forgone.rows(rows, has_coupon),
        looks_ahead,
    )
    return found, times


def _ranks(groups: np.ndarray, fixing: Times) -> tuple[np.ndarray, np.ndarray]:
    """Each coupon's place in its group by when it fixes, and the size of that group."""
    order = np.lexsort((fixing, groups))
    first, end = (np.searchsorted(groups[order], groups, side) for side in ("left", "right"))
    return np.argsort(order) - first, end - first
