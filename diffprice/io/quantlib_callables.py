"""Floating-for-floating swaps and callable bonds from QuantLib, as far as Python shows them."""

from dataclasses import fields
from typing import Any

import numpy as np
import QuantLib as ql

from diffprice.errors import InputError
from diffprice.io.quantlib_legs import (
    boundaries,
    day_count_name,
    index_of,
    level,
    observation_terms,
    payment_rule,
    shared_observation,
)
from diffprice.market.conventions import DAY_COUNTS, python_date, quantlib_object
from diffprice.market.indices import Index, find_index
from diffprice.market.tenors import Tenor
from diffprice.products.bonds import Bond, CallableBond, PuttableBond
from diffprice.products.coupon import Coupon

_HOME_RATES = {
    "TARGET": "ESTR",
    "UK": "SONIA",
    "London": "SONIA",
    "Japan": "TONA",
    "Switzerland": "SARON",
}
"""By the first word of a QuantLib calendar's name. Any other takes SOFR."""

_HIDDEN_LIMITS = "a CMS coupon's cap or floor, so none is assumed (state any with a dp.Coupon)"


def float_float_terms(swap: Any) -> tuple[dict[str, Any], list[str]]:
    """A swap's keywords, and what is hidden. The leg that is not the bare index is the coupon."""
    legs = [[ql.as_floating_rate_coupon(flow) for flow in swap.leg(leg)] for leg in (0, 1)]
    if any(coupon is None for leg in legs for coupon in leg):
        raise InputError("a swap that exchanges capital is not supported: remove the exchanges.")
    funds = [_is_funding(leg) for leg in legs]
    if not any(funds):
        raise InputError("one leg must pay a term index with a positive gearing.")
    structured = int(not funds[1])
    paid, funding = legs[structured], legs[1 - structured]
    if any(map(observation_terms, [*swap.leg(0), *swap.leg(1)])):
        raise InputError("a float-float swap on an overnight rate is not supported.")
    for coupon in paid + funding:
        _require_no_limits(coupon)
    ibor, rates = ql.as_iborindex(funding[0].index()), _swap_indices(paid[0].index())
    for other in [rate.iborIndex() for rate in rates] or [paid[0].index()]:
        if other.name() != ibor.name() or paid[0].fixingDays() != funding[0].fixingDays():
            raise InputError(f"both legs must fix alike on one index, not on {other.name()} too.")
    index = _with_fixed_leg_of(rates, index_of(ibor, funding))
    tenors = [str(rate.tenor()) for rate in rates] or None
    terms = _coupon_swap(swap.payer(structured), index, paid, funding, cms=tenors)
    return terms, [_HIDDEN_LIMITS] if rates else []


def overnight_terms(swap: Any) -> dict[str, Any]:
    """The keywords of a swap of two overnight legs, or none. Python shows these caps and floors."""
    if swap.numberOfLegs() != 2:
        return {}
    limited = [[*map(ql.as_capped_floored_overnight_indexed_coupon, swap.leg(at))] for at in (0, 1)]
    legs = [
        [
            ql.as_overnight_indexed_coupon(flow) if outer is None else outer.underlying()
            for flow, outer in zip(swap.leg(at), limited[at], strict=True)
        ]
        for at in (0, 1)
    ]
    if not all(legs) or any(coupon is None for leg in legs for coupon in leg):
        return {}
    funds = [_is_funding(legs[at]) and not any(limited[at]) for at in (0, 1)]
    if not any(funds):
        raise InputError("one leg must pay the index with a positive gearing, and no cap or floor.")
    structured = int(not funds[1])
    paid, funding, outers = legs[structured], legs[1 - structured], limited[structured]
    if any(outer.nakedOption() or outer.dailyCapFloor() for outer in filter(None, outers)):
        raise InputError("a naked option, or a cap or floor on each day's rate, is not supported.")
    if len({coupon.index().name() for coupon in paid + funding}) > 1:
        raise InputError("both legs must pay the same overnight index.")
    floor, cap = zip(*map(_limits, outers), strict=True)
    index = index_of(ql.as_iborindex(funding[0].index()), funding)
    terms = _coupon_swap(
        swap.payer(structured), index, paid, funding, **_stated(floor=floor, cap=cap)
    )
    return terms | shared_observation(paid + funding)


def _limits(coupon: Any) -> tuple[float | None, float | None]:
    """The floor and the cap of the whole rate."""
    if coupon is None:
        return None, None
    limits = coupon.floor(), coupon.cap()
    floor, cap = (None if limit is None or abs(limit) > 1e9 else limit for limit in limits)
    return floor, cap


def _stated(**by_period: tuple[float | None, ...]) -> dict[str, Any]:
    return {name: each if len({*each}) > 1 else each[0] for name, each in by_period.items()}


def _coupon_swap(
    pays: bool, index: Index, paid: list[Any], funding: list[Any], **formula: Any
) -> dict[str, Any]:
    gearings = np.array([coupon.gearing() for coupon in funding])
    return {
        "index": index,
        "side": "payer" if pays else "receiver",
        "coupon": Coupon(
            level([coupon.gearing() for coupon in paid]),
            level([coupon.spread() for coupon in paid]),
            **formula,
        ),
        "notional": level([coupon.nominal() for coupon in paid]),
        "float_notional": level([coupon.nominal() for coupon in funding] * gearings),
        "spread": level([coupon.spread() for coupon in funding] / gearings),
        "fixed_dates": boundaries(paid),
        "float_dates": boundaries(funding),
        "fixed_day_count": day_count_name(paid[0].dayCounter()),
        "float_day_count": day_count_name(funding[0].dayCounter()),
        **payment_rule(index, paid + funding),
    }


def _is_funding(leg: list[Any]) -> bool:
    is_index = ql.as_iborindex(leg[0].index()) is not None
    return is_index and all(coupon.gearing() > 0 for coupon in leg)


def _require_no_limits(coupon: Any) -> None:
    """Python cannot read a cap or a floor. It shows only as a missing pricer, or in the rate."""
    if coupon.pricer() is None:
        has_limits = ql.as_iborindex(coupon.index()) is not None
    else:
        try:
            bare = coupon.indexFixing() + coupon.convexityAdjustment()
            has_limits = abs(coupon.adjustedFixing() - bare) > 1e-12
        except RuntimeError as error:
            has_limits = "volatility" in str(error)
    if has_limits:
        raise InputError(
            "a coupon has a cap or a floor, whose level QuantLib does not show: state the trade "
            "with coupon=dp.Coupon(...)."
        )


def _swap_indices(index: Any) -> list[Any]:
    if (spread := ql.as_swap_spread_index(index)) is None:
        return [rate] if (rate := ql.as_swap_index(index)) is not None else []
    if (spread.gearing1(), spread.gearing2()) != (1, -1):
        raise InputError("a CMS spread must be one swap rate less another, with no gearings.")
    return [spread.swapIndex1(), spread.swapIndex2()]


def _with_fixed_leg_of(rates: list[Any], index: Index) -> Index:
    """``index``, or its like whose standard swaps have the fixed leg of the swap ``rates``."""
    legs = {(str(rate.fixedLegTenor()), day_count_name(rate.dayCounter())) for rate in rates}
    if len(legs) > 1:
        raise InputError("both rates of a CMS spread must have the same fixed leg.")
    for frequency, day_count in legs:
        if (Tenor.parse(frequency), day_count) != (index.fixed_frequency, index.fixed_day_count):
            terms = {field.name: getattr(index, field.name) for field in fields(index)}
            terms.update(fixed_frequency=frequency, fixed_day_count=day_count)
            return Index(**terms)
    return index


def callable_bond(bond: Any, index: str | Index | None) -> Bond:
    """Its price is then a present value for the whole face, with accrued interest."""
    *flows, redemption = bond.cashflows()
    coupons, calls = list(map(ql.as_fixed_rate_coupon, flows)), list(bond.callability())
    if (
        not coupons
        or None in coupons
        or abs(redemption.amount() / coupons[-1].nominal() - 1) > 1e-12
    ):
        raise InputError("the bond must pay fixed coupons, and be redeemed at par.")
    if any(coupon.exCouponDate() != ql.Date() for coupon in coupons):
        raise InputError("an ex-coupon period is not supported.")
    if len({call.type() for call in calls}) != 1:
        raise InputError("the bond must have calls or puts, and not both.")
    if index is None:
        index = _HOME_RATES.get(bond.calendar().name().split()[0], "SOFR")
    calls.sort(key=lambda call: call.date().serialNumber())
    counter = coupons[0].dayCounter()
    is_icma = counter.name() == quantlib_object(*DAY_COUNTS["ACT/ACT ICMA"]).name()
    kind = CallableBond if calls[0].type() == ql.Callability.Call else PuttableBond
    return kind(
        index=index,
        coupon=level([coupon.rate() for coupon in coupons]),
        notional=level([coupon.nominal() for coupon in coupons]),
        dates=boundaries(coupons),
        day_count="ACT/ACT ICMA" if is_icma else day_count_name(counter),
        exercise=[python_date(call.date()) for call in calls],
        exercise_price=level([_clean_price(call, coupons) for call in calls]),
        **payment_rule(find_index(index), coupons),
    )


def _clean_price(call: Any, coupons: list[Any]) -> float:
    price, date = call.price(), call.date()
    running = (c for c in coupons if c.accrualStartDate() < date < c.accrualEndDate())
    accrued = sum(coupon.accruedAmount(date) / coupon.nominal() for coupon in running)
    return price.amount() / 100 - accrued * (price.type() == ql.BondPrice.Dirty)
