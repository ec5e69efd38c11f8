"""The one path for risk: a trade's price, error, theta and derivatives, from kept programs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from diffprice.calibration.defaults import Recipe, Sourced, filled_in, source_for
from diffprice.engines.base import Engine
from diffprice.greeks.quote_risk import QuoteRisk, parallel_sweep
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import ModelSource
from diffprice.products.base import Trade
from diffprice.runtime import lockstep
from diffprice.runtime.checks import require_type
from diffprice.runtime.shapes import shapes_of
from diffprice.runtime.stages import Sweep, will_sweep
from diffprice.valuation.plan import ONE_DAY, Plan, Valuation
from diffprice.valuation.pricing import Pricing
from diffprice.valuation.refinement import refined, shortfall

_prepared: set[Any] = set()


@dataclass(frozen=True)
class Measured:
    """One trade's figures. ``shortfall`` warns of an error that no grid brought in tolerance."""

    plan: Plan
    sourced: Sourced
    pricing: Pricing
    price: float
    error: float
    theta: float
    risk: QuoteRisk
    shortfall: str | None

    @property
    def is_finite(self) -> bool:
        figures = self.price, self.error, self.theta, self.risk.delta, self.risk.vega
        return bool(np.isfinite(np.hstack([*figures, self.risk.delta_change])).all())


class Desk:
    """A market, bootstrapped once, with the fits and the moves that its trades share.

    It ``has_compiled`` once it has met a shape that was new to this process.
    """

    def __init__(self, market: Market) -> None:
        require_type("market", market, Market, "dp.read_market(path)")
        self.market, self.solved = market, SolvedMarket.of(market)
        self.sweep = parallel_sweep(self.solved)
        self.shared: dict[Any, Sourced] = {}
        self.has_compiled = False

    def checked(self) -> "Desk":
        """This desk, after raising if a curve cannot be built."""
        curves = (self.solved.curve(name).node.value for name in self.market.curves)
        if not all(np.isfinite(rates).all() for rates in curves):
            self.market.check()
        return self

    def pricing(
        self,
        trade: Trade,
        model: ModelSource,
        engine: Engine | None,
        recipe: Recipe | None = None,
        for_risk: bool = True,
    ) -> tuple[Plan, Sourced, Pricing]:
        """The trade, planned, under ``model`` with anything that it leaves out fitted.

        ``for_risk`` starts compiling all that `measure` needs, side by side.
        """
        require_type("model", model, ModelSource, "dp.HullWhite(0.03), or a fit")
        complete = filled_in(model.stated)
        plan = Plan(trade, complete, self.market, engine)
        # The last stage takes longest to compile, and its shapes do not wait on the fit.
        key = shapes_of((plan.valuation, complete))
        if is_new := for_risk and key not in _prepared:
            Pricing(plan.valuation, complete.staged(self.solved), self.solved).prepare()
        expectation = will_sweep.set(is_new)
        try:
            sourced = source_for(model, trade, self.solved, recipe, self.shared)
        finally:
            will_sweep.reset(expectation)
        pricing = Pricing(plan.valuation, sourced.staged, self.solved)
        if is_new:
            pricing.prepare()
            for parent in pricing.parents:
                parent.prepare()
            _prepared.add(key)
            self.has_compiled = True
        return plan, sourced, pricing

    def measure(self, plan: Plan, sourced: Sourced, pricing: Pricing) -> Measured:
        """Every figure, on a finer grid if the engine's own estimate asks for one."""

        def finer(valuation: Valuation) -> _Attempt:
            (pricing := Pricing(valuation, sourced.staged, self.solved)).prepare()
            return self._attempt(sourced, pricing)

        best = refined(plan, self._attempt(sourced, pricing), finer)
        return Measured(plan, sourced, *best, shortfall(plan, best.error))

    def along(self, sourced: Sourced, pricing: Pricing, sweep: Sweep) -> tuple[float, QuoteRisk]:
        """The price, its gradient, and the gradient's change along ``sweep``."""
        price, slopes = pricing.slopes(sweep)
        return price, QuoteRisk(self.solved, sourced.staged, slopes)

    def _attempt(self, sourced: Sourced, pricing: Pricing) -> "_Attempt":
        revalued = pricing.start_revaluing(ONE_DAY)
        with lockstep.alone():
            self.sweep.moves([*pricing.parents[:2], *[sourced.staged.node] * sourced.is_shared])
        price, risk = self.along(sourced, pricing, self.sweep.branch())
        error, tomorrow = revalued(price)
        return _Attempt(pricing, price, error, tomorrow - price, risk)

    def revalue(self, measured: Measured) -> float:
        """The price here of a trade that was measured on a market with other quotes."""
        return self.repricing(measured)[1].value_after(0.0)

    def repricing(self, measured: Measured) -> tuple[Sourced, Pricing]:
        """That trade here, on the same grid and with its model refitted."""
        source, valuation = measured.sourced.source, measured.pricing.inputs.valuation
        if measured.sourced.is_shared and id(source) not in self.shared:
            with lockstep.alone():
                self.shared[id(source)] = Sourced(source, source.staged(self.solved))
        staged = self.shared.get(id(source)) or Sourced(source, source.staged(self.solved))
        indexed = valuation.having(index=measured.plan.valuation.index)
        return staged, Pricing(indexed, staged.staged, self.solved)


class _Attempt(NamedTuple):
    pricing: Pricing
    price: float
    error: float
    theta: float
    risk: QuoteRisk
