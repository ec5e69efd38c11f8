"""Telling whether a fit's basket is a trade's own coterminals, and moving it with the trade."""

from collections.abc import Callable
from typing import Any

import numpy as np

from diffprice.calibration.baskets import coterminals
from diffprice.calibration.instruments import Basket
from diffprice.calibration.swaptions import Swaptions
from diffprice.errors import InputError
from diffprice.market.market import Market
from diffprice.products.claim import NOW
from diffprice.runtime.checks import is_traced
from diffprice.runtime.stencils import array_module


def follow_coterminals(
    basket: Basket, trade: Any, market: Market
) -> tuple[Any, Callable[[Any], Any]]:
    """Whether ``basket`` holds the coterminals of ``trade``, and the same choice for a variant.

    It goes by the contracts themselves, so it holds for a saved fit too.
    """
    if not isinstance(basket, Swaptions):
        return False, lambda _: basket
    fitted, at_the_money, weights = basket.resolve(market), basket.strike is None, None
    try:
        own: Any = coterminals(trade, at_the_money).kept(market)
        if not is_traced((fitted.expiry, fitted.weight, own.weight)) and not own.parts():
            times = trade.as_bermudan(market, sparse=True).resolve(market).decision_times()
            in_fit, in_own = (abs(times[times > 0, None] - s.expiry) < NOW for s in (fitted, own))
            weights = np.where(in_own @ own.weight > 0, in_fit @ fitted.weight, 1.0)
            own = coterminals(trade, at_the_money, weights).kept(market)
    except InputError:
        return False, lambda _: basket

    def basket_for(variant: Any) -> Any:
        if own.parts() and is_traced(variant):
            raise InputError(
                "the basket of a Coupon cannot follow a traced solve: pass a fit to a "
                "dp.swaption_grid, or fit.model."
            )
        try:
            return coterminals(variant, at_the_money, weights).kept(market)
        except InputError:
            return fitted  # No right is worth using at this rate, so no volatility matters.

    return _are_the_same(fitted, own), basket_for


def _are_the_same(fitted: Swaptions, own: Swaptions) -> Any:
    """Whether every live option of each is one of the other's."""
    terms = [
        (each.expiry, each.end, 0.0 if each.strike is None else each.strike)
        for each in (fitted, own)
    ]
    xp = array_module(*terms[0], *terms[1], fitted.weight, own.weight)
    gaps = sum(abs(xp.reshape(a, (-1, 1)) - b) for a, b in zip(*terms, strict=True))
    is_live = [(each.weight > 0) & (each.expiry > NOW) for each in (fitted, own)]
    matches = (gaps < 1e-9) & is_live[0][:, None] & is_live[1]
    return xp.all(matches.any(axis=1) == is_live[0]) & xp.all(matches.any(axis=0) == is_live[1])
