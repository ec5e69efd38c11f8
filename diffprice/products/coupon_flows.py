"""The linear part of a `Coupon`, as flows on a trade's numbers.

A trade's first numbers are each period's notional · fixed rate. A coupon adds three more blocks at
the very end, each with a number for every period: see `coupon_numbers`.
"""

from typing import NamedTuple

import numpy as np

from diffprice.market.schedules import Periods
from diffprice.products.flows import HELD, Flow, entered_fixed, entered_periods
from diffprice.products.legs import FloatingCoupon, Legs
from diffprice.products.references import Unfixed
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers, Times

_IF_FIXED, _SPREAD, _GEARING = -3, -2, -1


class Floating(NamedTuple):
    """The ``rates`` of a leg that are yet to fix. A swap rate, unlike the index, is not linear.

    A gearing that ``is_traced`` may turn out to be zero, which makes its period a fixed one.
    """

    rates: tuple[Unfixed, ...] = ()
    is_index: bool = True
    is_traced: bool = False


ALL_FIXED = Floating()


def coupon_numbers(notional: Numbers, gearing: Numbers, spread: Numbers, known: Numbers) -> Numbers:
    """The rate of a period with no gearing, the spread of one with some, and the gearing."""
    blocks = known * (gearing == 0), spread * (gearing != 0), gearing
    return checks.join([notional * block for block in blocks])


def held_index(legs: Legs, floating: Floating) -> list[Flow]:
    whole = (rate for rate in floating.rates if floating.is_index and rate.stub_of is None)
    return [_geared(legs, rate.period, rate.coupon, HELD) for rate in whole]


def entered_coupons(legs: Legs, floating: Floating, entries: Times) -> list[Flow]:
    """A running period is entered as a stub if it has any, and else whole against its accrued."""
    flows = entered_fixed(legs, entries)
    if not floating.rates:
        return flows
    counts = {period: rest for period, *rest in entered_periods(legs.fixed, entries)}
    refixed = {rate.period for rate in floating.rates if rate.stub_of is not None}
    running = [flow for flow in flows if flow.number in refixed]
    flows = [flow for flow in flows if flow.number not in refixed]
    for flow in running:
        whole, (first, end) = counts[flow.number][0], (flow.exercises.start, flow.exercises.stop)
        flows.append(flow._replace(exercises=range(first, min(end, whole))))
        if floating.is_traced:
            number = _number(legs, _IF_FIXED, flow.number)
            flows.append(flow._replace(number=number, exercises=range(max(first, whole), end)))
    for period, coupon, stub_of in floating.rates:
        whole, partly = counts.get(period, (0, 0))
        exercises = range(whole if period in refixed else partly)
        if stub_of is not None:
            exercises = range(stub_of, stub_of + 1)
            flows.append(
                Flow(_number(legs, _SPREAD, period), coupon.accrual, coupon.pay, exercises)
            )
        if floating.is_index:
            flows.append(_geared(legs, period, coupon, exercises))
            flows += [
                _geared(legs, period, _repaid(legs, period, entries[at]), range(at, at + 1))
                for at in (() if period in refixed else range(whole, partly))
            ]
    return [flow for flow in flows if flow.exercises]


def _number(legs: Legs, block: int, period: int) -> int:
    return block * len(legs.fixed) + period


def _geared(legs: Legs, period: int, coupon: FloatingCoupon, exercises: range) -> Flow:
    return Flow(_number(legs, _GEARING, period), coupon.known, coupon.pay, exercises, coupon)


def _repaid(legs: Legs, period: int, time: float) -> FloatingCoupon:
    """Minus the overnight interest that has accrued by a time, paid then.

    What has compounded so far is in both this and the whole coupon, so the path drops out.
    """
    periods = legs.fixed
    terms = periods.start[period], time, legs.payable(time), periods.accrued(period, time)
    start, end, pay, accrual = np.array(terms)[:, None]
    so_far = Periods(start, end, pay, accrual, periods.today, periods.day_count)
    coupon = legs.floating_coupon(0, so_far)
    return coupon._replace(known=-coupon.known, weight=-coupon.weight)
