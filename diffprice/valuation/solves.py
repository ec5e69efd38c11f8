"""The strike or the spread that gives a trade a price."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.engines.base import Engine
from diffprice.errors import InputError, SolveError
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import Calibrated, Model, ModelSource, StagedModel
from diffprice.numerics.roots import secant_root
from diffprice.products.base import Trade
from diffprice.products.bonds import Bond
from diffprice.products.swaps import Swap
from diffprice.products.swaptions import CancellableSwap
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers
from diffprice.runtime.stencils import array_module
from diffprice.valuation.plan import Plan
from diffprice.valuation.pricing import Pricing
from diffprice.valuation.pricing import price as price_of

_FIRST_STEP, _LONGEST_STEP = 1e-4, 0.1


def fair_strike(
    trade: Swap | CancellableSwap,
    model: Model | Calibrated,
    market: Market,
    engine: Engine | None = None,
) -> Array:
    """The fixed rate at which a swap or cancellable swap is worth zero.

    Under a `Coupon` it is the coupon's spread, inside any cap and floor.

    Step-up strikes all move by the same amount, and come back as a list. A fit to the trade's own
    coterminals follows the strike, so the strike that was typed does not matter. Any other fit
    keeps its basket. The result is differentiable twice, by the implicit function theorem.

    Args:
        trade: The swap.
        model: A model with every parameter, or a fit, which is refitted to ``market``.
        market: Curves, and vols if ``model`` is a fit.
        engine: The numerical method. None takes the default for the model.

    Returns:
        A decimal rate, or one for each fixed period.
    """
    if not isinstance(trade, Swap | CancellableSwap):
        raise InputError(
            f"fair_strike needs a Swap or CancellableSwap, not {type(trade).__name__}."
        )
    value = _variants(trade, model, market, engine)
    if isinstance(trade, CancellableSwap) and trade.is_free_to_avoid(market):
        raise InputError(
            "the swap can be cancelled whole at no cost, so it is an option and no strike makes it "
            "worth zero: give a later first exercise, or a fee."
        )
    level = checks.on_host(trade.fixed_part)
    shape = level - level.mean()
    strike = shape + find_rate(lambda rate: value(trade.with_fixed_part(shape + rate)))
    if _has_failed(strike):
        price_of(trade, model, market, engine)  # It raises if the market or the model is at fault.
        raise SolveError(
            "no strike makes the trade worth zero: check its notional, fees, cap and floor."
        )
    return checks.on_device(strike)


def implied_spread(
    bond: Bond,
    price: Any,
    model: Model | Calibrated,
    market: Market,
    engine: Engine | None = None,
    *,
    clean: bool = False,
) -> Array:
    """The option-adjusted spread: the credit spread at which a bond has ``price``.

    As in `fair_strike`, a fit to the bond's own coterminals follows the unknown, and the result is
    differentiable.

    Args:
        bond: A callable or puttable bond.
        price: A positive sum of money, so that a notional of 100 makes it a percentage.
        model: A model with every parameter, or a fit, which is refitted to ``market``.
        market: Curves, and vols if ``model`` is a fit.
        engine: The numerical method. None takes the default for the model.
        clean: Whether ``price`` leaves out accrued interest.

    Returns:
        A continuously compounded decimal, over the discount curve.
    """
    if not isinstance(bond, Bond):
        raise InputError(
            f"implied_spread needs a CallableBond or PuttableBond, not {type(bond).__name__}."
        )
    target = checks.numbers("price", price, at_least=1e-300)
    if target.ndim:
        raise InputError("price must be one number: use jax.vmap for several.")
    value = _variants(bond, model, market, engine)
    target = bond.sign * target + (bond.accrued(market) if clean else 0.0)

    def miss(spread: Numbers) -> Numbers:
        # The logarithm of a bond's price is nearly linear in its spread.
        ratio = value(bond.having(credit_spread=spread)) / target
        return array_module(ratio).log(ratio)

    if _has_failed(spread := find_rate(miss)):
        riskless = price_of(bond.having(credit_spread=np.zeros(())), model, market, engine)
        raise SolveError(
            f"no spread within ±100% gives the price {float(price):g}; with none the bond is worth "
            f"{abs(float(riskless)):g}. State the price in money, for the bond's notional."
        )
    return checks.on_device(spread)


def find_rate(miss: Callable[[Numbers], Numbers]) -> Numbers:
    """The rate within ±1 at which a monotone ``miss`` crosses zero, or NaN."""
    return secant_root(miss, _FIRST_STEP, _LONGEST_STEP)


def _variants(
    trade: Swap | CancellableSwap | Bond, model: ModelSource, market: Market, engine: Engine | None
) -> Callable[[Trade], Numbers]:
    """The price of ``trade`` with other numbers, on curves that are solved once."""
    Plan(trade, model, market, engine)  # It checks the arguments.
    if trade.legs(market).fixed.pay[-1] <= 0:
        raise InputError("the trade has expired, so every rate gives it a value of zero.")
    solved = SolvedMarket.of(market)
    is_own, model_for = model.basket_follower(trade, market)
    kept = model.staged(solved)

    def value(variant: Trade) -> Numbers:
        valuation = Plan(variant, model, market, engine).valuation

        def under(staged: StagedModel) -> Numbers:
            return Pricing(valuation, staged, solved).price()

        if not checks.is_traced(is_own):
            return under(model_for(variant).staged(solved) if is_own else kept)
        return jnp.where(is_own, under(model_for(variant).staged(solved)), under(kept))

    return value


def _has_failed(result: Numbers) -> bool:
    return not checks.is_traced(result) and not np.isfinite(result).all()
