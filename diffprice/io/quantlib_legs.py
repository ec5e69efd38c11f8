"""The terms of QuantLib's legs and indices."""

import datetime
from itertools import pairwise, product
from typing import Any

import numpy as np
import QuantLib as ql

from diffprice.errors import InputError
from diffprice.market.conventions import (
    CALENDARS,
    DAY_COUNTS,
    Calendar,
    python_date,
    quantlib_object,
)
from diffprice.market.indices import INDICES, MAX_LAG, Index
from diffprice.market.schedules import Leg
from diffprice.market.tenors import Tenor

Date = datetime.date

_EXACT = 1e-11
_SAME_INDEX = {"TONAR": "TONA"}


def hidden_projection(swap: Any) -> list[str]:
    """Refuse term coupons that QuantLib projects over the index's period, and not over their own.

    Only a forecast shows which it does. Without one, the doubt comes back to be warned of.
    """
    index, today = swap.iborIndex(), ql.Settings.instance().evaluationDate
    calendar, curve = index.fixingCalendar(), index.forwardingTermStructure()
    hidden = []
    for flow in swap.floatingLeg():
        coupon = ql.as_floating_rate_coupon(flow)
        if ql.as_overnight_indexed_coupon(flow) is not None or coupon.fixingDate() <= today:
            continue
        next_fixing = calendar.advance(coupon.accrualEndDate(), -coupon.fixingDays(), ql.Days)
        start, end = index.valueDate(coupon.fixingDate()), index.valueDate(next_fixing)
        if end <= start or end == index.maturityDate(start):
            continue
        try:
            growth = curve.discount(start) / curve.discount(end)
            par = (growth - 1) / index.dayCounter().yearFraction(start, end)
            is_indexed = abs(coupon.indexFixing() - par) > _EXACT
        except RuntimeError:
            is_indexed = not ql.IborCoupon.usingAtParCoupons()
            hidden = ["whether coupons are indexed unless the index has a curve, so par is assumed"]
        if is_indexed:
            raise InputError(
                f"the coupon from {coupon.accrualStartDate().ISO()} is indexed, and would be "
                "projected at par, over its own accrual period: build the swap with par coupons."
            )
    return hidden


def swap_terms(swap: Any) -> dict[str, Any]:
    fixed = [ql.as_fixed_rate_coupon(flow) for flow in swap.fixedLeg()]
    floating = [ql.as_floating_rate_coupon(flow) for flow in swap.floatingLeg()]
    if any(coupon is None for coupon in fixed + floating):
        raise InputError("a swap that exchanges capital is not supported: remove the exchanges.")
    observation = shared_observation(swap.floatingLeg())
    index = index_of(swap.iborIndex(), floating)
    # A gearing g on a notional N and a spread s is a notional g·N with a spread s / g.
    gearings = np.array([coupon.gearing() for coupon in floating])
    if (gearings <= 0).any():
        raise InputError(f"gearings must be positive, not {gearings.min():g}.")
    return {
        "index": index,
        "side": "payer" if swap.type() == ql.Swap.Payer else "receiver",
        "strike": level([coupon.rate() for coupon in fixed]),
        "notional": level([coupon.nominal() for coupon in fixed]),
        "float_notional": level([coupon.nominal() for coupon in floating] * gearings),
        "spread": level([coupon.spread() for coupon in floating] / gearings),
        "fixed_dates": boundaries(fixed),
        "float_dates": boundaries(floating),
        "fixed_day_count": day_count_name(fixed[0].dayCounter()),
        "float_day_count": day_count_name(floating[0].dayCounter()),
        **payment_rule(index, fixed + floating),
        **observation,
    }


def level(values: Any) -> Any:
    return values[0] if np.ptp(values) == 0 else values


def shared_observation(flows: Any) -> dict[str, Any]:
    observation, *others = map(observation_terms, flows)
    if any(other != observation for other in others):
        raise InputError("every floating coupon must have the same lookback, lockout and average.")
    return observation


def observation_terms(flow: Any) -> dict[str, Any]:
    overnight = ql.as_overnight_indexed_coupon(flow)
    if overnight is None:
        if ql.as_floating_rate_coupon(flow).isInArrears():
            raise InputError("a term rate that fixes in arrears is not supported.")
        return {}
    if overnight.compoundSpreadDaily():
        raise InputError("a spread that compounds daily is not supported.")
    terms = {
        "lookback": overnight.fixingDays(),
        "observation_shift": bool(overnight.fixingDays() and overnight.applyObservationShift()),
        "lockout": overnight.lockoutDays(),
        "averaging": overnight.averagingMethod() != ql.RateAveraging.Compound and "simple",
    }
    return {key: value for key, value in terms.items() if value}


def boundaries(coupons: list[Any]) -> list[Date]:
    if any(one.accrualEndDate() != next_.accrualStartDate() for one, next_ in pairwise(coupons)):
        raise InputError("each period must start where the one before it ends.")
    dates = [coupons[0].accrualStartDate(), *(coupon.accrualEndDate() for coupon in coupons)]
    return [python_date(date) for date in dates]


def day_count_name(counter: Any) -> str:
    # ICMA is left out: a stub's regular period, inferred from dates, may not be QuantLib's.
    known = [name for name in DAY_COUNTS if name != "ACT/ACT ICMA"]
    for name in known:
        if quantlib_object(*DAY_COUNTS[name]).name() == counter.name():
            return name
    raise InputError(f"the day count {counter.name()} is not supported: use {', '.join(known)}.")


def index_of(source: Any, coupons: list[Any]) -> Index:
    """The built-in index of that name if its conventions agree, or else a new one."""
    is_overnight = source.tenor() == ql.Period(1, ql.Days)
    tenor = None if is_overnight else Tenor.parse(str(source.tenor()))
    name = f"{source.familyName().upper()}{tenor or ''}"
    name = _SAME_INDEX.get(name, name)
    rules, day_count = source.fixingCalendar(), day_count_name(source.dayCounter())
    calendars = {quantlib_object(*entry).name(): key for key, entry in CALENDARS.items()}
    calendar, spot_lag = calendars.get(rules.name()), 0 if is_overnight else coupons[0].fixingDays()
    known = INDICES.get(name)
    agrees = known and (known.calendar, known.day_count) == (calendar, day_count)
    if known and agrees and (is_overnight or known.spot_lag == spot_lag):
        return known
    span = coupons[0].accrualStartDate() - 60, coupons[-1].date() + 60
    return Index(
        name,
        currency=source.currency().code() if not source.currency().empty() else "XXX",
        calendar=calendar or "None",
        holidays=() if calendar else map(python_date, rules.holidayList(*span, True)),
        tenor=tenor,
        day_count=day_count,
        spot_lag=spot_lag,
    )


def payment_rule(index: Index, coupons: list[Any]) -> dict[str, Any]:
    """A calendar, lag and roll that give every payment date, which QuantLib does not expose."""
    payments = [(python_date(c.accrualEndDate()), python_date(c.date())) for c in coupons]
    rolls = [(0, roll) for roll in ("modified_following", "following", "preceding")]
    rules = rolls + [(lag, "modified_following") for lag in range(1, MAX_LAG + 1)]
    for name, (lag, roll) in product([None, *CALENDARS], rules):
        calendar = index.business_days if name is None else Calendar(name)
        leg = Leg((), None, index.day_count, calendar, lag, roll)
        if all(leg.payment_date(end) == paid for end, paid in payments):
            return {"calendar": name, "payment_lag": lag, "roll": roll}
    raise InputError(
        "no one calendar and payment lag give both legs' payment dates: "
        "state the trade with diffprice's own keywords."
    )
