"""The basket of a trade that pays a `Coupon`: its exercises' swaptions, and its coupons' options.

An option on the index is a quoted cap where the market has cap vols, and otherwise a swaption on
one period.
"""

from typing import NamedTuple

import numpy as np

from diffprice.calibration.caps import CapBasket, caplet_period
from diffprice.calibration.coupon_options import CouponCaps, CouponSwaptions
from diffprice.calibration.swaptions import SwapLeg, nominal_expiries
from diffprice.errors import InputError
from diffprice.market.market import Market
from diffprice.market.schedules import Periods
from diffprice.market.tenors import Tenor
from diffprice.market.vols import QuotedVols
from diffprice.products.coupon import NO_LIMIT
from diffprice.products.coupon_trades import MayPayCoupon
from diffprice.products.flows import Entries
from diffprice.products.legs import SAME_TIME, Legs
from diffprice.products.references import fixing_swap
from diffprice.products.structured_leg import StructuredLeg
from diffprice.runtime import checks
from diffprice.runtime.checks import Times

_RATES = np.linspace(-0.05, 0.25, 601)
"""The flat curves on which an exercise's break-even rate is sought."""

_USUAL_RATE = 0.03
_NEAREST = 0.2
"""In years. An option that expires sooner has next to no vega, and a wild smile."""

_LEAST_GAP = 0.9
"""Years between expiries where no exercise sets them. Closer ones would make sigma ragged."""


class _Option(NamedTuple):
    """``strike`` is None where the trade suggests none."""

    expiry: float
    is_coupon_option: bool
    start: float
    end: float
    strike: float | None
    weight: float
    fixed: Periods
    floating: Periods


def structured_swaptions(
    trade: MayPayCoupon,
    leg: StructuredLeg,
    entries: Entries | None,
    weights: Times,
    standard: Legs,
    market: Market,
    at_the_money: bool,
) -> CouponSwaptions:
    """``weights`` has one for each exercise ahead, and ``standard`` is the index's own legs."""
    funding, index = trade.funding(market), standard.index_name
    if checks.is_traced((leg.coupon, funding)):
        raise InputError("the basket of a Coupon needs plain numbers: calibrate before tracing.")
    periods, unfixed = leg.legs.fixed, leg.references.whole
    cap_index = None if leg.coupon.cms else _quoted(market.cap_vols, index)
    vols = market.cap_vols.get(cap_index or "") or market.vols.get(
        _quoted(market.vols, index) or ""
    )
    options: list[_Option] = []
    for row, weight in zip(() if entries is None else entries.ahead(), weights, strict=True):
        assert entries is not None
        expiry, start = entries.decisions[row], entries.fixed[row]
        first, last = int(periods.containing(start + SAME_TIME)), trade.last_periods(market)[row]
        is_whole = first in unfixed and start < periods.start[first] + SAME_TIME
        own = _coupon_options(leg, first, expiry, weight, vols) if is_whole else []
        strike = _break_even(leg, funding, slice(first, last + 1))
        if strike is None:
            limits = _coupon_options(leg, first, expiry, weight, vols) if first in unfixed else []
            strike = next((option.strike for option in limits), None)
        end = standard.fixed.end[-1] if last == len(periods) - 1 else periods.end[last]
        swap = min(start, end - 1e-3), end, strike, weight, standard.fixed, standard.floating
        options += [_Option(expiry, False, *swap), *own] if weight else []
    for period, coupon in unfixed.items():
        gap = min((abs(coupon.fixing - option.expiry) for option in options), default=np.inf)
        is_ahead = coupon.fixing > (
            SAME_TIME if period == max(unfixed) and not options else _NEAREST
        )
        if is_ahead and gap > _LEAST_GAP:
            options += _coupon_options(leg, period, coupon.fixing, 1.0, vols)
    if not options:
        raise InputError("the trade has no exercise or fixing after today, so nothing to fit.")
    has_strikes = not at_the_money and all(option.strike is not None for option in options)
    distinct = {
        (o.expiry, o.is_coupon_option, o.end, o.strike if has_strikes else 0.0): o for o in options
    }
    *columns, fixed, floating = zip(*(distinct[key] for key in sorted(distinct)), strict=True)
    expiry, is_option, start, end, strikes, weight = map(np.array, columns)
    terms = (
        index,
        expiry,
        nominal_expiries(expiry, market, index),
        start,
        end,
        strikes if has_strikes else None,
        weight,
        SwapLeg.of(list(fixed), after=start.min()),
        SwapLeg.of(list(floating), after=start.min()),
        None if index is None else market.today(),
        is_option,
    )
    if cap_index is None or not is_option.any():
        return CouponSwaptions(*terms)
    cap_strikes = strikes[is_option] if has_strikes else None
    return CouponCaps(*terms, _caps(market, cap_index, end[is_option], cap_strikes))


def _quoted(by_index: dict[str, QuotedVols], index: str | None) -> str | None:
    """``index`` if it has such vols, or for None the only index that has."""
    if index is None:
        return next(iter(by_index)) if len(by_index) == 1 else None
    return index if index in by_index else None


def _caps(market: Market, index: str, ends: Times, strikes: Times | None) -> CapBasket:
    """The caps from the spot date that end nearest to each of ``ends``."""
    period, skipped = caplet_period(market, index, None)
    counts = np.maximum(np.round(ends / period.years), skipped + 1).astype(int).tolist()
    maturities = tuple(Tenor(count * period.count, period.unit) for count in counts)
    return CapBasket(strikes, index, None, maturities, (1.0,) * len(counts))


def _coupon_options(
    leg: StructuredLeg, period: int, expiry: float, weight: float, vols: QuotedVols | None
) -> list[_Option]:
    """One for each limit and each rate. Together they weigh as much as an exercise's swaption.

    A limit on a spread is no strike for either rate, and a bare swap rate has only its convexity.
    A lognormal vol says nothing of a strike at or below minus its shift.
    """
    periods, cms = leg.legs.fixed, leg.coupon.cms
    limits = [limit[period] for limit in (leg.floor, leg.cap) if abs(limit[period]) < NO_LIMIT / 2]
    strikes = [(limit - leg.spread[period]) / leg.gearing[period] for limit in limits]
    if vols is not None and vols.type != "normal":
        strikes = [strike for strike in strikes if strike + vols.shift > 1e-9]
    if len(cms) == 2 or (not strikes and (cms or limits)):
        strikes = [None]
    fixing, only = leg.references.whole[period].fixing, slice(period, period + 1)
    alone = Periods(
        periods.start[only], periods.end[only], periods.pay[only], periods.accrual[only]
    )
    swaps = [fixing_swap(leg.legs, fixing, tenor) for tenor in cms] or [(alone, alone)]
    share = weight / max(len(swaps) * len(strikes), 1)
    return [
        _Option(expiry, True, fixed.start[0], fixed.end[-1], strike, share, fixed, floating)
        for fixed, floating in swaps
        for strike in strikes
    ]


def _break_even(leg: StructuredLeg, funding: tuple[Times, Times], entered: slice) -> float | None:
    """The flat rate at which the ``entered`` periods are worth nothing, if there is one."""
    periods, (notional, spread), rates = leg.legs.fixed, funding, _RATES[:, None]
    margins = leg.rate_at(rates * (len(leg.coupon.cms) < 2)) - rates - spread
    values = (margins * notional * periods.accrual * np.exp(-rates * periods.pay))[:, entered].sum(
        1
    )
    signs = np.sign(values) * (np.abs(values) > 1e-12 * notional.max())
    if not (cells := np.flatnonzero(signs[:-1] != signs[1:])).size:
        return None
    cell = cells[np.argmin(np.abs(_RATES[cells] - _USUAL_RATE))]
    share = np.clip(values[cell] / (values[cell] - values[cell + 1]), 0.0, 1.0)
    return float(_RATES[cell] + share * (_RATES[1] - _RATES[0]))
