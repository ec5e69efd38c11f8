"""From a trade, a model and a market to a price."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.engines.base import Engine
from diffprice.errors import SolveError
from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import Model, ModelSource, StagedModel
from diffprice.products.base import Trade
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.runtime.stages import Node, Slopes, Stage, Sweep, Vectors, values_of
from diffprice.valuation.plan import Plan, Valuation
from diffprice.valuation.refinement import refined, tolerance


def price(trade: Trade, model: ModelSource, market: Market, engine: Engine | None = None) -> Array:
    """The trade's present value on the market date, in its currency.

    It works under ``jit``, ``grad``, ``hessian`` and ``vmap``. Outside them, a hard trade on an
    engine's default settings gets a finer grid.

    Args:
        trade: A rates or an equity trade.
        model: A model with every parameter, or a fit, which is refitted to ``market``.
        market: Curves, and vols if ``model`` is a fit.
        engine: The numerical method. None takes the fastest of default accuracy.

    Returns:
        One number. A failure raises, or gives NaN where the caller is tracing.
    """
    plan, solved = Plan(trade, model, market, engine), SolvedMarket.of(market)
    staged = model.staged(solved)
    value, is_sure = Pricing(plan.valuation, staged, solved).price_and_trust()
    # COS is the default in two factors only where its estimate holds.
    is_on_trial = engine is None and plan.dynamics.factors == 2
    if checks.is_traced(value) or (is_sure and not is_on_trial):
        return value
    require_finite(value, model, market)

    def attempt(valuation: Valuation, known: float | None = None) -> _Estimate:
        pricing = Pricing(valuation, staged, solved)
        found = pricing.value_after(0.0) if known is None else known
        return _Estimate(found, pricing.error(found))

    if math.isinf(tolerance(plan)):
        return value
    best = refined(plan, attempt(plan.valuation, float(value)), attempt)
    return checks.on_device(np.array(best.price))  # type: ignore[return-value]


class _Estimate(NamedTuple):
    price: float
    error: float


class Inputs(NamedTuple):
    """What the valuation stage reads: padded arrays, with no date or label."""

    valuation: Valuation
    model: Model
    curves: CurvePair

    def at(self, vectors: Vectors) -> "Inputs":
        discount, projection, parameters = vectors
        curves = self.curves.with_quotes(discount, projection)
        return Inputs(self.valuation, self.model.with_vector(parameters), curves)


class Pricing:
    """The last stage, for one trade on one market: every figure comes from these few programs."""

    def __init__(self, valuation: Valuation, model: StagedModel, market: SolvedMarket) -> None:
        self._pair, self._model = market.pair(valuation.index), model
        padded = model.model.padded(valuation.trade.decision_count)
        self.inputs = Inputs(valuation.having(index=None), padded, self._pair.curves)
        self._parents: tuple[Node, ...] = ()

    @property
    def parents(self) -> tuple[Node, ...]:
        """The two curves and the model, which only a derivative needs."""
        if not self._parents:
            self._parents = (*self._pair.nodes, self._model.node_like(self.inputs.model))
        return self._parents

    def price(self) -> Numbers:
        return self.price_and_trust()[0]

    def price_and_trust(self) -> tuple[Array, Array]:
        """The price, and whether it is finite and the model's parameters suit the grid."""
        return _price(self.inputs)

    def value_after(self, elapsed: float) -> float:
        """The value in ``elapsed`` years if the forwards come true."""
        return float(_value_after(self.inputs, np.array(elapsed)))

    def error(self, price: float) -> float:
        """The engine's estimate of the error in ``price``."""
        return self.start_revaluing()(price)[0]

    def start_revaluing(self, *elapsed: float) -> Callable[[float], list[float]]:
        """Gives a function of the price that waits for `error`, then for each `value_after`."""
        has_error = bool(self.inputs.valuation.trade.decision_count)
        opinion = self.inputs.valuation.engine.second_opinion() if has_error else None
        others = [(self._by(opinion.engine), np.zeros(()))] if opinion else []
        found = _value_after.start(*others, *((self.inputs, np.array(time)) for time in elapsed))

        def figures(price: float) -> list[float]:
            values = [*map(float, found())]
            if opinion:
                return [opinion.scale * abs(values[0] - price), *values[1:]]
            return [float(_error(self.inputs)) if has_error else 0.0, *values]

        return figures

    def slopes(self, sweep: Sweep) -> tuple[float, dict[Node, Slopes]]:
        """The price, and its `Slopes` along ``sweep`` in every node that it follows."""
        arguments = values_of(self.parents), self.inputs, sweep.moves(self.parents)
        result, slopes = _PRICE.slopes(*arguments, np.array([[1.0], [0.0]]))
        return float(result[0, 0]), sweep.pull(self.parents, slopes)

    def waiting(self) -> "Pricing":
        """The same trade, if whoever may exercise today does not."""
        other, valuation = copy.copy(self), self.inputs.valuation
        held = valuation.having(trade=valuation.trade.waiting())
        other.inputs = self.inputs._replace(valuation=held)
        return other

    def prepare(self) -> None:
        """Start compiling this stage's risk. The first compiles while the longest is traced."""
        _value_after.prepare(self.inputs, np.zeros(()))
        _PRICE.prepare(values_of(self.parents), self.inputs, 1)
        if (opinion := self.inputs.valuation.engine.second_opinion()) is None:
            _error.prepare(self.inputs)
        elif self.inputs.valuation.trade.decision_count:
            _value_after.prepare(self._by(opinion.engine), np.zeros(()))

    def _by(self, engine: Engine) -> Inputs:
        return self.inputs._replace(valuation=self.inputs.valuation.having(engine=engine))


def _today(inputs: Inputs) -> Array:
    return inputs.valuation.value(inputs.model, inputs.curves)


def _today_and_trust(inputs: Inputs) -> tuple[Array, Array]:
    valuation, model, curves = inputs
    strain = valuation.strain(*jax.lax.stop_gradient((model, curves)))
    return (value := _today(inputs)), jnp.isfinite(value) & (strain == 0)


def _later(inputs: Inputs, elapsed: Numbers) -> Array:
    valuation, model, curves = inputs
    return valuation.value_after(model, curves, elapsed) / curves.discount.discount(elapsed)


def _as_a_stage(vectors: Vectors, inputs: Inputs) -> Array:
    return _today(inputs.at(vectors))[None]


def _estimated_error(inputs: Inputs) -> Array:
    return inputs.valuation.error(inputs.model, inputs.curves)


def effort_for(arguments: tuple) -> Effort:
    """For a program that has `Inputs` among its arguments."""
    inputs = next(each for each in arguments if isinstance(each, Inputs))
    return Effort.BALANCED if inputs.valuation.engine.is_quick else Effort.FAST_CODE


_price = Program(_today_and_trust, "the price", effort_for, stays_on_device=True)
_value_after = Program(_later, "the revaluation", effort_for, is_per_trade=True)
_error = Program(_estimated_error, "the error estimate", effort_for)
_PRICE = Stage(_as_a_stage, "the price", effort_for, is_per_trade=True)


def require_finite(result: Any, model: ModelSource, market: Market) -> None:
    """Turn NaN in a concrete result into an error that says which solve failed."""
    leaves = jax.tree.leaves(result)
    if checks.is_traced(leaves) or all(np.isfinite(leaf).all() for leaf in map(np.asarray, leaves)):
        return
    market.check()
    model.check(market)
    raise SolveError(
        "the valuation is not finite: check that rates and volatilities are decimals, "
        "and that no reversion is so negative that the variance overflows."
    )
