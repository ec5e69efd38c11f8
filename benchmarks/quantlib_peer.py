"""QuantLib's finite-difference swaption engines on the flat-curve reference cases.

Schedules are in whole months on 30/360 with no calendar, so QuantLib's times equal the case's.
"""

from collections.abc import Callable
from typing import Any

import QuantLib as ql

TODAY = ql.Date(15, 1, 2030)
DAY_COUNT = ql.Thirty360(ql.Thirty360.BondBasis)


def finite_differences(case: dict[str, Any], *grid: int) -> Callable[[], float]:
    """A function that prices ``case`` afresh on a grid of (time, x) or (time, x, y) points.

    With no ``grid``, QuantLib's default.
    """
    ql.Settings.instance().evaluationDate = TODAY
    (rate,) = set(case["discount"]["zero_rates"])
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))
    swaption, model = _swaption(case["trade"], curve), case["model"]
    if model["type"] == "hull_white":
        dynamics = ql.HullWhite(curve, model["reversion"], model["sigma"])
        swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(dynamics, *grid))
    else:
        (a, b), (sigma, eta) = model["reversion"], model["sigma"]
        dynamics = ql.G2(curve, a, sigma, b, eta, model["rho"])
        swaption.setPricingEngine(ql.FdG2SwaptionEngine(dynamics, *grid))

    def price() -> float:
        swaption.recalculate()
        return swaption.NPV()

    return price


def _swaption(trade: dict[str, Any], curve: Any) -> Any:
    def date(time: float) -> Any:
        return TODAY + ql.Period(round(12 * time), ql.Months)

    times, calendar = trade["times"], ql.NullCalendar()
    period = ql.Period(round(12 * (times[1] - times[0])), ql.Months)
    index = ql.IborIndex(
        "Flat", period, 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, DAY_COUNT, curve
    )
    schedule = ql.Schedule([date(time) for time in times], calendar, ql.Unadjusted)
    side = ql.Swap.Payer if trade["side"] == "payer" else ql.Swap.Receiver
    swap = ql.VanillaSwap(
        side, 1.0, schedule, trade["strike"], DAY_COUNT, schedule, index, 0.0, DAY_COUNT
    )
    return ql.Swaption(swap, ql.BermudanExercise([date(time) for time in trade["exercise"]]))
