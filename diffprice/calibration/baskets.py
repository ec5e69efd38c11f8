"""Which quoted options a model is fitted to."""

import math
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import numpy as np

from diffprice.calibration.caps import CapBasket
from diffprice.calibration.coterminals import Coterminals
from diffprice.calibration.instruments import MAX_INSTRUMENTS, Basket
from diffprice.calibration.swaptions import SwapLeg, Swaptions
from diffprice.errors import InputError
from diffprice.market.indices import Index
from diffprice.market.market import Market
from diffprice.market.schedules import Periods, standard_legs
from diffprice.market.tenors import Tenor, as_frequency, model_time
from diffprice.market.vols import listed, span_label
from diffprice.products.base import Trade
from diffprice.products.coupon_trades import MayPayCoupon
from diffprice.products.underlyings import Exercisable
from diffprice.runtime import checks
from diffprice.runtime.checks import flag


def coterminals(trade: Trade, at_the_money: bool = False, weights: Any = None) -> Basket:
    """For each exercise still ahead, the index's standard swaption that is most like it.

    A plain swaption's have its own strike and end. Otherwise the strike is where the exercise
    breaks even, and the length matches its sensitivities. A right that can never be worth using is
    left out.

    An American has one for each coupon date. A `Coupon` adds the options that it holds.

    Args:
        trade: A swaption, a cancellable swap or a bond with a right to exercise.
        at_the_money: Strike each swaption at its forward rate instead.
        weights: On squared errors, one for each exercise ahead. A zero leaves that one out.

    Returns:
        A basket for `calibrate`.
    """
    if not isinstance(trade, MayPayCoupon) or not (isinstance(trade, Exercisable) or trade.formula):
        raise InputError(
            "coterminals are those of a swaption, a cancellable swap or a callable bond, not of a "
            f"{type(trade).__name__}: use dp.swaption_grid or dp.cap_basket."
        )
    return Coterminals.assemble(trade, flag("at_the_money", at_the_money), _weights(weights))


def swaption_grid(index: str | Index, expiries: Any, tenors: Any, weights: Any = None) -> Basket:
    """At-the-money swaptions for every expiry and tenor.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        expiries: Tenors such as ``"18M"``, or numbers of years.
        tenors: The lengths of the swaps, likewise.
        weights: On squared errors, with a row for each expiry. A zero leaves that swaption out.

    Returns:
        A basket for `calibrate`.
    """
    expiries, tenors = _tenors("expiries", expiries), _tenors("tenors", tenors)
    cells = [(expiry, tenor) for expiry in expiries for tenor in tenors]
    kept = _weighted(cells, _weights(weights, (len(expiries), len(tenors))))
    kept.sort(key=lambda entry: (entry[0][0].years, entry[0][1].years))
    return SwaptionList(_index_name(index), *zip(*kept, strict=True))


def cap_basket(
    index: str | Index,
    maturities: Any,
    strike: Any = None,
    weights: Any = None,
    frequency: str | Tenor | None = None,
) -> Basket:
    """Caps from the spot date. On a term rate the first caplet is left out.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        maturities: Tenors such as ``"5Y"``, or numbers of years.
        strike: One decimal rate for all. None strikes each cap at the money.
        weights: On squared errors, one for each cap. A zero leaves it out.
        frequency: The caplets' length on an overnight rate, by default 3M. On a term rate they run
            for its tenor.

    Returns:
        A basket for `calibrate`.
    """
    spans = _tenors("maturities", maturities)
    kept = sorted(_weighted(spans, _weights(weights, (len(spans),))), key=lambda cap: cap[0].years)
    if strike is not None:
        strike = checks.numbers("strike, a decimal,", strike, at_least=-1.0, at_most=1.0)
        if strike.ndim:
            raise InputError(f"strike must be one number, not of shape {strike.shape}.")
    period = None if frequency is None else as_frequency("frequency", frequency)
    return CapBasket(strike, _index_name(index), period, *zip(*kept, strict=True))


class SwaptionList(Basket):
    """At-the-money swaptions by (expiry, tenor), which roll with the market's date."""

    index: str = eqx.field(static=True)
    cells: tuple[tuple[Tenor, Tenor], ...] = eqx.field(static=True)
    weights: tuple[float, ...] = eqx.field(static=True)

    def resolve(self, market: Market) -> Swaptions:
        index = self.index if market.date is None else market.index(self.index).name
        expiry, fixed, floating = zip(
            *(self._swap(market, *cell) for cell in self.cells), strict=True
        )
        return Swaptions(
            index,
            np.array(expiry),
            np.array([cell[0].years for cell in self.cells]),
            np.array([leg.start[0] for leg in fixed]),
            np.array([leg.end[-1] for leg in fixed]),
            None,
            np.array(self.weights),
            SwapLeg.of(list(fixed)),
            SwapLeg.of(list(floating)),
            market.date,
        )

    def _swap(self, market: Market, expiry: Tenor, tenor: Tenor) -> tuple[float, Periods, Periods]:
        """The expiry and both legs. In a market with no date they are annual, in year fractions."""
        if market.date is None:
            ends = tenor.years - np.arange(math.ceil(tenor.years))[::-1]
            periods = Periods.from_times(expiry.years + np.append(0.0, ends))
            return expiry.years, periods, periods
        index, today = market.index(self.index), market.date
        date, start, end = index.swaption_dates(today, expiry, tenor)
        fixed, floating = standard_legs(index, start, end, False)
        return model_time(today, date), fixed.periods(today), floating.periods(today)


def _index_name(index: str | Index) -> str:
    if not isinstance(index, str | Index):
        raise InputError(f'index must be a name such as "SOFR", or an Index, not {index!r}.')
    return index.name if isinstance(index, Index) else index


def _tenors(name: str, values: Any) -> list[Tenor]:
    entries = listed(name, values)
    if not 1 <= len(entries) <= MAX_INSTRUMENTS:
        raise InputError(f"give from 1 to {MAX_INSTRUMENTS:,} {name}, not {len(entries):,}.")
    tenors: list[Tenor] = []
    for entry in entries:
        is_text = isinstance(entry, str | Tenor)
        text = entry if is_text else span_label(float(checks.numbers(name, entry)))
        tenor = Tenor.parse(text, f"each of {name}")
        if not tenor.count or tenor in tenors:
            raise InputError(f"{name} must be positive and distinct: remove {tenor}.")
        tenors.append(tenor)
    return tenors


def _weights(values: Any, shape: tuple[int, ...] | None = None) -> tuple[float, ...] | None:
    if values is None:
        return None
    weights = checks.numbers("weights", values, at_least=0.0)
    if checks.is_traced(weights) or not weights.any():
        raise InputError("weights must be plain numbers, and not all zero.")
    if weights.shape not in (shape, (weights.size if shape is None else math.prod(shape),)):
        raise InputError(
            f"weights must have shape {shape or 'of a flat list'}, not {weights.shape}."
        )
    return tuple(weights.ravel().tolist())


def _weighted(items: Iterable[Any], weights: tuple[float, ...] | None) -> list[tuple[Any, float]]:
    items = list(items)
    if len(items) > MAX_INSTRUMENTS:
        raise InputError(f"a basket holds at most {MAX_INSTRUMENTS:,} options, not {len(items):,}.")
    pairs = zip(items, weights or [1.0] * len(items), strict=True)
    return [(item, weight) for item, weight in pairs if weight > 0]
