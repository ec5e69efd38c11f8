"""The simulation engines as users see them: each can also value a whole trade, with its errors."""

from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from diffprice.engines import lsm, sgbm
from diffprice.engines.monte_carlo.base import MonteCarlo
from diffprice.engines.monte_carlo.estimate import BATCHES, Estimate, summary
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import ModelSource
from diffprice.products.base import Trade
from diffprice.products.claim import Claim
from diffprice.runtime.programs import Program
from diffprice.valuation.plan import Valuation
from diffprice.valuation.pricing import Inputs, Pricing, require_finite


class _Estimating(MonteCarlo):
    def estimate(self, trade: Trade, model: ModelSource, market: Market) -> Estimate:
        """Direct and path estimates of the price, with standard errors and an interval."""
        valuation, solved = Valuation.of(trade, model, market, self), SolvedMarket.of(market)
        values, errors = found = _estimate(Pricing(valuation, model.staged(solved), solved).inputs)
        require_finite(found, model, market)
        return Estimate(*values.tolist(), *errors.tolist())


class SGBM(sgbm.SGBM, _Estimating):
    __doc__ = sgbm.SGBM.__doc__


class LSM(lsm.LSM, _Estimating):
    __doc__ = lsm.LSM.__doc__


class _OneBatch(eqx.Module):
    """Stands in for ``engine``, and prices by one estimate on one batch of its paths."""

    engine: MonteCarlo
    batch: Array

    def price(self, dynamics: Any, claim: Claim) -> Array:
        return self.engine.batches(dynamics, claim).ravel()[self.batch]


def _estimates(inputs: Inputs) -> tuple[Array, Array]:
    """A trade may net several options on the same paths, so it is valued batch by batch."""
    valuation, model, curves = inputs

    def value(batch: Array) -> Array:
        engine = _OneBatch(cast(MonteCarlo, valuation.engine), batch)
        return valuation.having(engine=engine).value(model, curves)

    return summary(jax.vmap(value)(jnp.arange(2 * BATCHES)).reshape(2, BATCHES))


_estimate = Program(_estimates, "the estimates")
