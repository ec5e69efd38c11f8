"""The one resolved form of every equity option, and the claims that it becomes."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.market.curves import CurvePair
from diffprice.models.base import Model
from diffprice.models.equity import EquityModel
from diffprice.products.base import ClaimPricer, Resolved
from diffprice.products.claim import Barrier, Claim, ExponentialSum
from diffprice.products.resolved import PADDING_STEP
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded, padded_times


class ResolvedBarrier(Record):
    """``direction`` is +1 if the barrier is hit from below, and −1 if from above."""

    level: Numbers
    direction: Numbers
    monitored: Numbers
    rebate: Numbers | None
    knocks_in: bool = eqx.field(static=True)


class ResolvedEquity(Record, Resolved):
    """``notional`` options that pay sign · (weights · spots − strike) on an exercisable date."""

    index: str | None = eqx.field(static=True, default=None, kw_only=True)
    times: Times
    exercisable: Numbers
    sign: Numbers
    strike: Numbers
    notional: Numbers
    weights: Numbers | None
    barrier: ResolvedBarrier | None = None

    def decision_times(self) -> Times:
        return self.times

    def padded(self, dates: int, terms: int) -> Self:
        barrier = self.barrier
        return self.having(
            times=padded_times(self.times, dates, PADDING_STEP),
            exercisable=padded(self.exercisable, (dates,)),
            barrier=barrier and barrier.having(monitored=padded(barrier.monitored, (dates,))),
        )

    def legs(
        self, model: Model, curves: CurvePair, elapsed: ArrayLike = 0.0
    ) -> list[tuple[Array, Claim]]:
        """Claims with the amount held of each. They add up to the trade on every path and date.

        A knock-in is the option, less its knock-out, plus a rebate that knocks out too.
        """
        times = jnp.asarray(self.times) - elapsed
        bonds, spots = self._bonds_and_basket(equity_model(model), curves, times)

        def excess_over(level: Array, sign: Array) -> ExponentialSum:
            weights = jnp.concatenate([spots.weights, -level * bonds[:, None]], axis=1)
            loadings = jnp.pad(spots.loadings, ((0, 0), (0, 1), (0, 0)))
            return ExponentialSum(sign * weights, loadings)

        option = Claim(times, excess_over(self.strike, self.sign), jnp.asarray(self.exercisable))
        if (barrier := self.barrier) is None:
            return [(self.notional, option)]
        rebate = bonds * (0.0 if barrier.rebate is None else barrier.rebate)

        def knock_out(payoff: ExponentialSum, paid: Array) -> Claim:
            trigger = excess_over(barrier.level, barrier.direction)
            ending = Barrier(trigger, paid, jnp.asarray(barrier.monitored))
            return Claim(times, payoff, option.exercisable, ending)

        if not barrier.knocks_in:
            return [(self.notional, knock_out(option.payoff, rebate))]
        legs = [(self.notional, option), (-self.notional, knock_out(option.payoff, 0 * bonds))]
        if barrier.rebate is not None:
            cash = jnp.zeros_like(option.payoff.weights).at[:, -1].set(rebate)
            no_touch = knock_out(ExponentialSum(cash, option.payoff.loadings), 0 * bonds)
            legs.append((self.notional, no_touch))
        return legs

    def claim(self, model: Model, curves: CurvePair, elapsed: ArrayLike = 0.0) -> Claim | None:
        """The claim on one unit. A knock-in is no single claim: see `legs`."""
        (_, first), *others = self.legs(model, curves, elapsed)
        return None if others else first

    def value(
        self, model: Model, curves: CurvePair, price_claim: ClaimPricer, elapsed: ArrayLike = 0.0
    ) -> Array:
        legs = self.legs(model, curves, elapsed)
        return jnp.stack([amount * price_claim(claim) for amount, claim in legs]).sum()

    def error(self, model: Model, curves: CurvePair, claim_error: ClaimPricer) -> Array:
        legs = self.legs(model, curves)
        return jnp.stack([jnp.abs(amount) * claim_error(claim) for amount, claim in legs]).sum()

    def _bonds_and_basket(
        self, model: EquityModel, curves: CurvePair, times: Array
    ) -> tuple[Array, ExponentialSum]:
        """One unit of cash, and the basket, on each date in today's money."""
        weights = jnp.ones(1) if self.weights is None else self.weights
        if weights.size != model.assets:
            raise InputError(
                f"the model has {model.assets} spot(s) and the option {weights.size} weight(s): "
                "give the option one of its weights for each spot."
            )
        convexity, loadings = jax.vmap(model.growth)(jnp.maximum(times, 0.0))
        carried = jnp.exp(convexity - model.dividend_yield * self.times[:, None])
        basket = ExponentialSum(weights * model.spot * carried, loadings)
        return curves.discount.discount(self.times), basket


def equity_model(model: Model) -> EquityModel:
    if not isinstance(model, EquityModel):
        raise InputError(
            "an equity option needs BlackScholes, Heston, BlackScholesHullWhite or "
            f"HestonHullWhite, not {type(model).__name__}."
        )
    return model
