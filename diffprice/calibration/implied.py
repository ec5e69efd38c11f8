"""The reversion that a Bermudan's price implies."""

from typing import Any

import numpy as np
from jax import Array

from diffprice.calibration.baskets import coterminals
from diffprice.calibration.calibrate import calibrate, fit_on
from diffprice.calibration.defaults import DEFAULT_REVERSION, filled_in
from diffprice.engines.base import Engine
from diffprice.errors import InputError, SolveError
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.short_rate import HullWhite
from diffprice.products.base import Trade
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers
from diffprice.valuation.plan import Plan
from diffprice.valuation.pricing import Pricing
from diffprice.valuation.pricing import price as price_of
from diffprice.valuation.solves import find_rate


def implied_reversion(
    trade: Trade,
    price: Any,
    market: Market,
    engine: Engine | None = None,
    *,
    at_the_money: bool = False,
) -> Array:
    """The reversion at which Hull-White, fitted to the trade's coterminals, gives it ``price``.

    The Europeans stay on their quotes, so the reversion moves only the value of the choice between
    them. The result is differentiable in ``price`` and the market. A failure raises, or gives NaN
    where the caller is tracing.

    Args:
        trade: A trade with several exercise dates.
        price: Its quoted value, in its currency.
        market: Curves and swaption vols.
        engine: The numerical method. None takes the default for the model.
        at_the_money: Fit to coterminals at the money, and not at the trade's strike.

    Returns:
        The mean reversion, a year, from −1 to 1.
    """
    basket = coterminals(trade, at_the_money)
    swaptions: Any = basket.kept(market)
    if swaptions.expiry.size < 2:
        raise InputError("one exercise date implies no reversion: give a Bermudan with more.")
    target = checks.numbers("price", price)
    if target.ndim:
        raise InputError("price must be one number: use jax.vmap for several.")
    solved, open_model = SolvedMarket.of(market), HullWhite(DEFAULT_REVERSION)
    valuation = Plan(trade, filled_in(open_model), market, engine).valuation

    def miss(reversion: Numbers) -> Numbers:
        _, fitted = fit_on(solved, open_model.having(reversion=reversion), swaptions)
        return Pricing(valuation, fitted, solved).price() - target

    reversion = find_rate(miss)
    if checks.is_traced(reversion) or np.isfinite(reversion):
        return checks.on_device(reversion)
    usual = price_of(trade, calibrate(HullWhite(DEFAULT_REVERSION), market, basket), market, engine)
    raise SolveError(
        f"no reversion within ±100% gives the price {float(target):,.6g}; at "
        f"{DEFAULT_REVERSION:.0%} the trade is worth {float(usual):,.6g}. State the price "
        "in money, for the trade's notional and position."
    )
