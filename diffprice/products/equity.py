"""Calls and puts on a spot or a weighted basket, with early exercise or a discrete barrier."""

import datetime
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.models.base import Model
from diffprice.models.equity import EquityModel
from diffprice.numerics import checks
from diffprice.numerics.checks import Numbers, Times
from diffprice.products.base import ClaimPricer, Resolved, Trade
from diffprice.products.claim import Barrier, Claim, ExponentialSum

MAX_DATES = 5000

Schedule = tuple[float, ...] | tuple[datetime.date, ...]

_BARRIER_TYPES = ("down-and-out", "down-and-in", "up-and-out", "up-and-in")


class ResolvedBarrier(eqx.Module):
    """``direction`` is +1 if the barrier is hit from below, and −1 if from above."""

    level: Numbers
    direction: Numbers
    monitored: Numbers
    rebate: Numbers | None
    knocks_in: bool = eqx.field(static=True)


class ResolvedEquity(Resolved):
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


class _Option(Trade):
    strike: Numbers
    notional: Numbers
    weights: Numbers | None
    kind: str = eqx.field(static=True)
    exercise: Schedule = eqx.field(static=True)

    def _store(self, kind: str, strike: Any, exercise: Any, notional: Any, weights: Any) -> None:
        self.kind = checks.choice("kind", kind, ["call", "put"])
        self.weights = None if weights is None else checks.numbers("weights", weights)
        if self.weights is not None and (self.weights.ndim != 1 or not self.weights.size):
            raise InputError("weights must be a flat list, with one number for each spot.")
        # A spread between two spots may be struck below zero.
        self.strike = _amount("strike", strike, at_least=0.0 if weights is None else None)
        self.notional = _amount("notional", notional)
        self.exercise = _schedule("exercise", exercise)

    def _exercise_times(self, market: Market) -> Times:
        times = _times_ahead("exercise", self.exercise, market)
        if not times.size:
            raise InputError(f"the option expired at {self.exercise[-1]}: give a later exercise.")
        return times

    def _resolved(
        self, times: Times, exercisable: Numbers, barrier: ResolvedBarrier | None = None
    ) -> ResolvedEquity:
        sign = np.asarray(1.0 if self.kind == "call" else -1.0)
        return ResolvedEquity(
            times, exercisable, sign, self.strike, self.notional, self.weights, barrier
        )


class EquityOption(_Option):
    """A call or put: European with one ``exercise`` time, Bermudan with several.

    Times are year fractions or dates. ``notional`` counts shares, and is negative if the option is
    sold. With ``weights``, the underlying is that basket of the model's spots.
    """

    def __init__(
        self, kind: str, strike: Any, exercise: Any, *, notional: Any = 1.0, weights: Any = None
    ) -> None:
        self._store(kind, strike, exercise, notional, weights)

    def resolve(self, market: Market) -> ResolvedEquity:
        times = self._exercise_times(market)
        return self._resolved(times, np.ones(times.size, bool))


class BarrierOption(_Option):
    """An `EquityOption` that knocks in or out when the underlying is past ``barrier`` on one of the
    ``monitoring`` dates.

    ``barrier_type`` is "down-and-out", "down-and-in", "up-and-out" or "up-and-in". ``exercise``
    defaults to the last monitoring date, and only a knock-out may have several. The ``rebate``, per
    share, is paid on knocking out, or at expiry if the option never knocked in. Past monitoring
    dates are taken to have missed the barrier.
    """

    barrier: Numbers
    rebate: Numbers | None
    barrier_type: str = eqx.field(static=True)
    monitoring: Schedule = eqx.field(static=True)

    def __init__(
        self,
        kind: str,
        strike: Any,
        barrier: Any,
        barrier_type: str,
        monitoring: Any,
        *,
        exercise: Any = None,
        rebate: Any = None,
        notional: Any = 1.0,
        weights: Any = None,
    ) -> None:
        self.monitoring = _schedule("monitoring", monitoring)
        expiry = self.monitoring[-1] if exercise is None else exercise
        self._store(kind, strike, expiry, notional, weights)
        self.barrier = _amount("barrier", barrier, at_least=0.0 if weights is None else None)
        self.rebate = None if rebate is None else _amount("rebate", rebate, at_least=0.0)
        spelled = str(barrier_type).replace("_", "-").replace(" ", "-")
        self.barrier_type = checks.choice("barrier_type", spelled, _BARRIER_TYPES)
        if self.barrier_type.endswith("in") and len(self.exercise) > 1:
            raise InputError("a knock-in option is European: give one exercise time.")

    def resolve(self, market: Market) -> ResolvedEquity:
        # Rounding merges times that differ only in how they were computed.
        exercise = self._exercise_times(market).round(12)
        monitoring = _times_ahead("monitoring", self.monitoring, market).round(12)
        if np.any(monitoring > exercise[-1]):
            raise InputError(
                f"monitoring runs to {self.monitoring[-1]}, past the last exercise at "
                f"{self.exercise[-1]}: drop the later dates."
            )
        times = np.union1d(exercise, monitoring)
        barrier = ResolvedBarrier(
            level=self.barrier,
            direction=np.asarray(1.0 if self.barrier_type.startswith("up") else -1.0),
            monitored=np.isin(times, monitoring),
            rebate=self.rebate,
            knocks_in=self.barrier_type.endswith("in"),
        )
        return self._resolved(times, np.isin(times, exercise), barrier)


def _amount(name: str, value: Any, at_least: float | None = None) -> Numbers:
    amount = checks.numbers(name, value, at_least=at_least)
    if amount.ndim:
        raise InputError(f"{name} must be one number, not of shape {amount.shape}.")
    return amount


def _schedule(name: str, value: Any) -> Schedule:
    """One or more increasing year fractions, or dates."""
    given = value if isinstance(value, list | tuple) else [value]
    if given and all(isinstance(item, datetime.date) for item in given):
        days = [item.toordinal() for item in given]
        if sorted(set(days)) != days:
            raise InputError(f"the {name} dates must increase: sort them, and drop any repeats.")
        schedule: Schedule = tuple(map(datetime.date.fromordinal, days))
    else:
        schedule = tuple(checks.increasing(name, value).tolist())
    if not 1 <= len(schedule) <= MAX_DATES:
        raise InputError(f"{name} must hold from 1 to {MAX_DATES:,} times, not {len(schedule):,}.")
    return schedule


def _times_ahead(name: str, schedule: Schedule, market: Market) -> Times:
    """The schedule from the market date on, in years."""

    def years(moment: float | datetime.date) -> float:
        if not isinstance(moment, datetime.date):
            return moment
        if market.date is None:
            raise InputError(f"{name} holds dates, but the market has none: use year fractions.")
        return (moment - market.date).days / 365

    times = np.array([years(moment) for moment in schedule])
    return times[times >= 0]
