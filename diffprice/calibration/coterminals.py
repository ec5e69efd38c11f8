"""The basket that follows a trade: one standard swaption for each exercise."""

import math
from functools import lru_cache
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from diffprice.calibration.instruments import Basket
from diffprice.calibration.matching import ExerciseValues, matched_swaps
from diffprice.calibration.structured import structured_swaptions
from diffprice.calibration.swaptions import SwapLeg, Swaptions, nominal_expiries
from diffprice.errors import InputError
from diffprice.market.market import Market
from diffprice.market.schedules import Periods
from diffprice.products.coupon_trades import MayPayCoupon
from diffprice.products.dated_legs import legs_of
from diffprice.products.flows import Entries
from diffprice.products.legs import CACHED_TRADES, Legs, undated_legs
from diffprice.products.resolved import ExerciseRights, ResolvedRates
from diffprice.products.terms import Schedule
from diffprice.products.underlyings import Exercisable
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers, Times


class _Swaps(NamedTuple):
    """A swap for each exercise, on the periods of ``fixed`` and ``floating``."""

    start: Numbers
    end: Numbers
    strike: Numbers
    is_usable: Numbers
    fixed: Periods
    floating: Periods


class Coterminals(Basket):
    trade: MayPayCoupon
    at_the_money: bool = eqx.field(static=True)
    weights: tuple[float, ...] | None = eqx.field(static=True)

    is_stepped_by_default: ClassVar[bool] = True

    def kept(self, market: Market) -> Swaptions:
        # Arrays, unlike the trade's static dates, let fits to many trades share compiled code.
        return self.resolve(market)

    def resolve(self, market: Market) -> Swaptions:
        """Where the trade's numbers are traced, rights that are left out remain as padding."""
        trade, entries, rows = self.trade, None, np.empty(0, int)
        if isinstance(trade, Exercisable):
            trade = trade.as_bermudan(market, sparse=True)
            rows = (entries := trade.entries(market)).ahead()
        if self.weights is not None and len(self.weights) != rows.size:
            raise InputError(f"give {rows.size} weights, one an exercise, not {len(self.weights)}.")
        weight = np.ones(rows.size) if self.weights is None else np.array(self.weights)
        legs = legs_of(_standard(trade.schedule), market)
        if (leg := trade.structured_leg(market)) is not None and leg.references.unfixed:
            return structured_swaptions(
                trade, leg, entries, weight, legs, market, self.at_the_money
            )
        if not isinstance(trade, Exercisable) or entries is None or not rows.size:
            raise InputError("the trade has no exercise after today, so no coterminals to fit.")

        rows, weight = rows[weight > 0], weight[weight > 0]
        swaps = _swaps(trade, market, entries, rows, legs)
        kept, expiry, weight = _without_unusable(swaps.is_usable, entries.decisions[rows], weight)
        start, end, strike = (_take(part, kept) for part in (swaps.start, swaps.end, swaps.strike))
        first = float(entries.fixed[rows[0]] if checks.is_traced(start) else start.min())
        return Swaptions.assemble(
            legs.index_name,
            expiry,
            nominal_expiries(expiry, market, legs.index_name),
            start,
            end,
            None if self.at_the_money else strike,
            weight,
            _leg(swaps.fixed, first),
            _leg(swaps.floating, first),
            None if legs.index_name is None else market.today(),
        )


def _standard(schedule: Schedule) -> Schedule:
    """The same span under the index's conventions."""
    if schedule.index is None:
        return schedule
    ends = schedule.fixed_dates or schedule.float_dates or (schedule.start, schedule.end)
    return Schedule(schedule.index, start=ends[0], end=ends[-1], end_of_month=schedule.end_of_month)


def _swaps(
    trade: Exercisable, market: Market, entries: Entries, rows: np.ndarray, legs: Legs
) -> _Swaps:
    own, strike, end = trade.legs(market), trade.plain_strike(market), legs.fixed.end[-1]
    start = np.minimum(entries.fixed[rows], end - 1e-3)
    if strike is not None and own.fixed is legs.fixed and own.floating is legs.floating:
        # The exercises enter standard swaps already, so matching would only find them again.
        is_last_chance = entries.fixed[rows] < np.append(entries.fixed[1:], np.inf)[rows]
        ones = np.ones(rows.size)
        return _Swaps(start, end * ones, strike * ones, is_last_chance, legs.fixed, legs.floating)

    resolved = trade.resolve(market)
    assert isinstance(resolved, ResolvedRates) and resolved.rights is not None
    rights = resolved.rights
    values = ExerciseValues.of(rights)
    standard = _with_yearly_periods(legs, start)
    fixed, floating = standard.fixed, standard.floating
    start = _first_payments(rights, rows, start, end - 1e-3)
    ends, strikes = matched_swaps(values.rows(rows), start, fixed, floating)
    return _Swaps(start, ends, strikes, values.usable()[rows], fixed, floating)


def _first_payments(rights: ExerciseRights, rows: np.ndarray, entry: Times, last: float) -> Numbers:
    """When each exercise starts to pay or accrue anything, which periods with no notional delay."""
    coupons, xp = rights.coupons, jnp if checks.is_traced(rights) else np
    paid = xp.where(coupons.amount != 0, coupons.pay, np.inf)
    begins = xp.where(coupons.notional != 0, coupons.start, paid)
    return xp.clip(xp.where(rights.entered[rows] > 0, begins, np.inf).min(axis=1), entry, last)


def _with_yearly_periods(legs: Legs, starts: Times) -> Legs:
    """Legs in year fractions stand for the standard ones, unless they are like a zero bond's."""
    periods = legs.fixed
    inside = periods.containing(starts + 1e-9)
    is_cut = (periods.accrual[inside] > 1.5) & (starts > periods.start[inside] + 1e-9)
    if legs.index_name is not None or not is_cut.any():
        return legs
    years = np.arange(math.ceil(periods.end[-1] - periods.start[0]), -1, -1)
    return undated_legs(Schedule.from_times(periods.end[-1] - years))


def _without_unusable(
    is_usable: Numbers, expiry: Times, weight: Times
) -> tuple[Numbers, Numbers, Numbers]:
    """The positions, expiries and weights that stay. The last does if no other would."""
    is_kept = is_usable | (~is_usable.any() & (np.arange(expiry.size) == expiry.size - 1))
    if not checks.is_traced(is_kept):
        kept = np.flatnonzero(is_kept)
        return kept, expiry[kept], weight[kept]
    # A traced choice cannot change a shape, so the others move to the end with no weight.
    order = jnp.argsort(~is_kept, stable=True)
    spare = expiry[-1] + 1 + np.arange(expiry.size)
    return order, jnp.where(is_kept, expiry, spare)[order], (weight * is_kept)[order]


@lru_cache(maxsize=CACHED_TRADES)
def _leg(periods: Periods, first: float) -> SwapLeg:
    return SwapLeg.of([periods], after=first)


def _take(values: Numbers, positions: Numbers) -> Numbers:
    return (jnp.asarray(values) if checks.is_traced(positions) else values)[positions]
