"""A trade and its engine, planned: all that a price needs besides a model and curves."""

import warnings
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.engines.base import Engine
from diffprice.errors import CalibrationWarning, InputError
from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import Model, ModelSource
from diffprice.numerics.special import once
from diffprice.products.base import Resolved, Trade
from diffprice.products.claim import NOW, Claim
from diffprice.runtime import checks
from diffprice.runtime.checks import Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import rung, shapes_of
from diffprice.valuation.ladder import DATE_LADDER, Rung
from diffprice.valuation.selection import choose, dynamics_shapes, fastest, suitable

ONE_DAY = 1 / 365

_ONE_FACTOR = (
    "under one factor a CMS spread hardly moves, so its options are worth far too little: use a "
    "two-factor model, dp.G2()."
)


class Valuation(Record):
    """A resolved trade and the engine planned for it. With no ``index``, it holds no label."""

    trade: Resolved
    engine: Engine
    index: str | None = eqx.field(static=True, default=None)

    @classmethod
    def of(
        cls, trade: Trade, model: ModelSource, market: Market, engine: Engine | None
    ) -> "Valuation":
        return Plan(trade, model, market, engine).valuation

    def price(self, model: ModelSource, market: Market) -> Array:
        """The three stages in one, for a caller that is tracing."""
        solved = SolvedMarket.of(market)
        return self.value(model.staged(solved).model, solved.pair(self.index).curves)

    def value(self, model: Model, curves: CurvePair, elapsed: Any = 0.0) -> Array:
        """The value ``elapsed`` years on, with forwards and the model fixed, in today's money."""
        price_claim = partial(self.price_claim, model.dynamics().aged(elapsed))
        return self.trade.value(model, curves, price_claim, elapsed)

    def value_after(self, model: Model, curves: CurvePair, elapsed: Any) -> Array:
        """`value`, with the same noise as today's, so that their difference is a theta."""
        if not self.engine.resamples(model.dynamics(), self.trade.claim(model, curves)):
            return self.value(model, curves, elapsed)
        today, slope = jax.jvp(partial(self.value, model, curves), (0.0,), (1.0,))
        return today + elapsed * slope

    def price_claim(self, dynamics: Any, claim: Claim) -> Array:
        """The engine's price, after any decision that is due now."""
        hold = _engine_price(self.engine, dynamics, self.ahead(claim))
        return self.decide_due(dynamics, claim, hold)[0]

    def decide_due(self, dynamics: Any, claim: Claim, hold: Array) -> tuple[Array, Array]:
        """The value given that of the later dates, and whether each date ends the claim now."""
        if claim.is_plain:
            payoffs, is_open = claim.payoff.weights.sum(axis=1), claim.is_due & claim.exercisable
            # The last of the best is taken, if it beats holding on.
            offers = jnp.append(jnp.where(is_open, payoffs, -jnp.inf), hold)
            is_taken = jnp.argmax(offers[::-1]) == np.arange(payoffs.size, 0, -1)
            return hold + jnp.sum(jnp.where(is_taken, payoffs - hold, 0.0)), 1.0 * is_taken

        def decide(hold: Array, date: Claim) -> tuple[Array, Array]:
            value, ended = date.decide(
                hold, lambda f: f.weights.sum(), lambda gain: 1.0 * (gain > 0)
            )
            return jnp.where(date.is_due, value, hold), date.is_due * ended

        value, ended = jax.lax.scan(decide, hold, claim, reverse=True)
        return value, ended * (jnp.cumsum(ended) == 1)

    def ahead(self, claim: Claim) -> Claim:
        """The part of ``claim`` that engines see."""
        later = claim.after_today()
        return replace(later, times=once(later.times), exercisable=once(later.exercisable))

    def error(self, model: Model, curves: CurvePair) -> Array:
        """The engine's estimate of the error in `value`, summed over the trade's options."""
        dynamics = model.dynamics()
        return self.trade.error(
            model, curves, lambda claim: self.engine.error(dynamics, self.ahead(claim))
        )

    def strain(self, model: Model, curves: CurvePair) -> Array:
        """Zero, unless these parameters strain the engine's grid on one of the trade's options."""
        dynamics = model.dynamics()
        return self.trade.error(
            model, curves, lambda claim: 1.0 * self.engine.is_strained(dynamics, self.ahead(claim))
        )


@jax.jit
def _engine_price(engine: Engine, dynamics: Any, claim: Claim) -> Array:
    """A price, its risk and its theta are separate programs, and share this one trace."""
    return engine.price(dynamics, claim)


class Plan:
    """A `Valuation`, padded to its rung, and what the host keeps to label or to refine it.

    ``times`` are the trade's own decision times, ``slots`` their places among its claim's
    dates, and ``schedule`` the times that engines plan for.
    """

    def __init__(
        self, trade: Trade, model: ModelSource, market: Market, engine: Engine | None
    ) -> None:
        checks.require_float64()
        checks.require_type("trade", trade, Trade, "dp.BermudanSwaption(...)")
        checks.require_type("model", model, ModelSource, "dp.HullWhite(0.03, 0.01), or a fit")
        checks.require_type("market", market, Market, "dp.Market.from_curves(curve)")
        checks.require_type("engine", engine, Engine | None, "dp.FGT()")
        resolved = trade.resolve(market)
        self.trade, self.times = trade, resolved.decision_times()
        self.slots, dates = resolved.decision_slots(), resolved.planning_times()
        self.dynamics = dynamics_shapes(model.stated)
        if trade.needs_two_factors and self.dynamics.factors == 1:
            warnings.warn(_ONE_FACTOR, CalibrationWarning, stacklevel=3)
        if engine and engine.prices_one_date and not resolved.is_one_payoff:
            names = ", ".join(type(other).__name__ for other in suitable(self.dynamics))
            raise InputError(
                f"{type(engine).__name__} cannot price an American right, or one to structured "
                f"coupons: use one of {names}."
            )
        is_one_date = dates.size <= 1 and (
            trade.is_european or not self.times.size or bool(engine and engine.prices_one_date)
        )
        self.engine = (
            choose(engine, model.stated, self.dynamics)
            if engine
            else fastest(self.dynamics, is_one_date)
        )
        self.schedule, index = times_ahead(dates), resolved.index
        if (terms := (resolved := resolved.anonymous()).terms_count) is None:
            resolved = resolved.padded(rung(dates.size, DATE_LADDER), 0)
        else:
            if self.engine.prices_one_date:
                self.engine.plan(self.dynamics, self.times)  # It refuses by the true count.
            is_cheap = resolved.is_one_payoff and self.engine.pads_cheaply(self.dynamics)
            room = Rung.of(self.schedule[: dates.size], terms, is_one_date, is_cheap)
            resolved = resolved.padded(room.dates, room.terms)
            self.schedule = room.times() if room.dates else self.schedule
        self.valuation = Valuation.assemble(resolved, self.planned(self.engine), index)

    def planned(self, engine: Engine) -> Engine:
        return _planned(engine, shapes_of(self.dynamics), self.schedule.tobytes())


@lru_cache(maxsize=256)
def _planned(engine: Engine, dynamics: tuple, packed_times: bytes) -> Engine:
    """Planning takes longer than a one-factor price, so it is kept for the next call."""
    structure, shapes = dynamics
    example = structure.unflatten(jax.ShapeDtypeStruct(shape, float) for shape in shapes)
    return engine.plan(example, np.frombuffer(packed_times))


def times_ahead(times: Times) -> Times:
    """The times of `Valuation.ahead`, for planning."""
    due = int(np.sum(times <= NOW))
    if due == times.size:
        return np.arange(1.0, max(due, 1) + 1) / (due + 1)
    return np.append(times[due] * np.arange(1, due + 1) / (due + 1), times[due:]) if due else times
