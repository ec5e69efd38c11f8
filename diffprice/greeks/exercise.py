"""When an option is exercised, and what each of its dates is worth alone."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.engines.analytic import expected_positive_part
from diffprice.engines.fgt import FGT
from diffprice.market.market import Market
from diffprice.models.simulation import simulate
from diffprice.models.simulation.paths import path_steps
from diffprice.numerics.sampling import Sampler
from diffprice.products.base import Trade
from diffprice.products.claim import Claim
from diffprice.products.rates import RatesTrade
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.runtime.records import Record
from diffprice.valuation.plan import Plan, Valuation
from diffprice.valuation.pricing import Inputs, Pricing
from diffprice.valuation.selection import fastest

_PATHS = 2**15
_LONGEST_STEP = 0.1
_FGT = FGT()


class ExerciseFigures:
    """By date, the probability of exercise and the European's value.

    In one or two Gaussian factors the default engine carries the density forward, whichever prices.
    """

    def __init__(self, plan: Plan, pricing: Pricing) -> None:
        self._slots, self._arguments = plan.slots, None
        if not self._slots.size:
            return
        if plan.engine == _FGT or _FGT.supports(plan.dynamics):
            counter = _Counter.assemble(plan.planned(fastest(plan.dynamics)), 0)
        else:
            times = plan.schedule
            substeps = np.ceil(np.diff(times, prepend=0.0).max() / _LONGEST_STEP)
            engine = plan.engine.plan(plan.dynamics, times, times)
            counter = _Counter(engine, int(min(substeps, 1 + 500 // times.size)))
        valuation = pricing.inputs.valuation.having(engine=counter.engine)
        self._arguments = pricing.inputs._replace(valuation=valuation), counter

    def prepare(self) -> None:
        """Start compiling."""
        if self._arguments:
            _by_date.prepare(*self._arguments)

    def start(self) -> Callable[[float], tuple[np.ndarray, np.ndarray, float | None]]:
        """Gives a function of the price that waits for the figures.

        They are the probabilities, the Europeans, and the option's value over the dearest of those.
        """
        wait = _by_date.start(self._arguments) if self._arguments else lambda: [{}]

        def figures(price: float) -> tuple[np.ndarray, np.ndarray, float | None]:
            (found,), names = wait(), ("chance", "European")
            columns = (found[name][self._slots] if name in found else np.zeros(0) for name in names)
            premium = price - float(found["without switch"]) if "European" in found else None
            return next(columns), next(columns), premium

        return figures


def _figures(inputs: Inputs, counter: "_Counter") -> dict[str, Numbers]:
    (valuation, model, curves), trade = inputs, inputs.valuation.trade
    if (claim := trade.claim(model, curves)) is None:
        return {}
    dynamics = model.dynamics()
    found = {"chance": counter.probabilities(valuation, dynamics, claim)}
    if claim.annuity is not None and claim.is_plain and dynamics.factors <= 2:
        # The trade's value is linear in its option's.
        without = trade.value(model, curves, lambda _: jnp.zeros(()))
        with_one = trade.value(model, curves, lambda _: jnp.ones(()))
        position, values = jnp.sign(with_one - without), europeans(dynamics, claim)
        found["European"] = position * values
        found["without switch"] = without + position * values.max()
    return found


_by_date = Program(_figures, "the exercise probabilities", Effort.BALANCED)


class _Counter(Record):
    """With ``substeps`` steps a date, paths follow the engine's decisions. With none, a density."""

    engine: Any
    substeps: int = eqx.field(static=True)

    def probabilities(self, valuation: Valuation, dynamics: Any, claim: Claim) -> Array:
        """Under the risk-neutral measure."""
        ahead = valuation.ahead(claim)
        if self.substeps:
            later, hold = self._simulated(dynamics, ahead), self.engine.price(dynamics, ahead)
        else:
            later, hold = self.engine.probabilities_and_price(dynamics, ahead)
        _, ended = valuation.decide_due(dynamics, claim, hold)
        probabilities = jnp.clip(ended + (1 - ended.sum()) * later, 0.0, 1.0)
        return probabilities / jnp.maximum(1.0, probabilities.sum() * (1 + 1e-14))

    def _simulated(self, dynamics: Any, claim: Claim) -> Array:
        fractions = np.arange(1, self.substeps + 1) / self.substeps
        times = claim.starts[:, None] + fractions * (claim.times - claim.starts)[:, None]
        noises = path_steps(dynamics, claim.starts, claim.times).noises
        normals = Sampler(method="antithetic").normals(times.size, noises, _PATHS)
        states = simulate(dynamics, times.ravel(), normals).states[
            self.substeps - 1 :: self.substeps
        ]
        hold = self.engine.continuation(dynamics, claim, claim.times)

        def count(alive: Array, inputs: tuple[Array, Claim, Array]) -> tuple[Array, Array]:
            index, date, now = inputs
            evaluate, step = (lambda f: f(now.T)), (lambda gain: 1.0 * (gain > 0))
            _, ended = date.decide(hold(index, now.T), evaluate, step)
            exercised = ended - date.knocked_out(evaluate, step)
            return alive * (1 - ended), jnp.mean(alive * exercised)

        return lax.scan(count, jnp.ones(_PATHS), (jnp.arange(claim.times.size), claim, states))[1]


def europeans(dynamics: Any, claim: Claim) -> Array:
    """The value of the right to exercise on one date only, for each date."""

    def european(date: Claim) -> Array:
        return expected_positive_part(
            date.payoff, dynamics.covariance(jnp.maximum(date.times, 0.0))
        )

    return jax.vmap(european)(claim)


def date_labels(trade: Trade, market: Market, times: Times) -> list[str]:
    """A name for each decision time: its date, or its time in years."""
    if isinstance(trade, RatesTrade):
        return list(trade.decision_labels(market, times))
    return [f"{time:g}Y" for time in times]
