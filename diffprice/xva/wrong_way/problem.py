"""An option bought from a counterparty that may default, valued with and without default.

Policy I exercises to maximise the default-free value V. Policy II maximises the default-adjusted
value R V + (1 − R) U, where U is discounted at the intensity too and R is the recovery.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.engines.base import NO_DATES, Continuation, Engine
from diffprice.engines.cos import COS
from diffprice.errors import InputError
from diffprice.market.credit import Credit, ResolvedCredit
from diffprice.market.curves import Curve, CurvePair
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import GaussianDynamics
from diffprice.models.defaultable import Defaultable, defaultable
from diffprice.models.intensity import Intensity
from diffprice.products.base import Trade
from diffprice.products.claim import Claim
from diffprice.runtime import checks
from diffprice.runtime.shapes import shapes_of
from diffprice.xva.scenarios.capabilities import HasSpots
from diffprice.xva.wrong_way.capabilities import (
    PaysOnSpots,
    RegressesInBundles,
    RollsBackJointly,
    has_floor,
)

POLICIES = ("I", "II")

_Suitable = RollsBackJointly | RegressesInBundles


class Problem(eqx.Module):
    """The inputs, checked, with no date or label. `plan` sizes the user's ``engine``."""

    trade: PaysOnSpots
    model: Any
    curves: CurvePair
    credit: ResolvedCredit
    intensity: Any
    engine: Any

    @classmethod
    def of(
        cls, trade: Any, model: Any, market: Any, credit: Any, intensity: Any, engine: Engine | None
    ) -> Self:
        checks.require_float64()
        for name, value, kind, wanted in (
            ("trade", trade, Trade, "a dp.EquityOption or dp.BarrierOption"),
            ("market", market, Market, "a dp.Market"),
            ("credit", credit, Credit, "a dp.Credit"),
            ("intensity", intensity, Intensity, "a dp.DF, dp.CIRJ or dp.HWJ"),
            (
                "engine",
                engine,
                _Suitable | None,
                "dp.COS() or dp.SGBM()",
            ),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{name} must be {wanted}, not a {type(value).__name__}.")
        resolved = trade.resolve(market)
        if not isinstance(resolved, PaysOnSpots):
            raise InputError("for a rates trade, use dp.cva(..., intensity=...) or dp.exposure.")
        is_lognormal = isinstance(model, HasSpots) and isinstance(model, GaussianDynamics)
        if not is_lognormal or model.factors > 1:
            raise InputError("the intensity models need a dp.BlackScholes model with one spot.")
        if resolved.times[0] <= 1e-9:
            raise InputError("the option has a date today: decide it first, and leave it out.")
        if not checks.is_traced(resolved.notional) and resolved.notional <= 0:
            raise InputError("an option that is sold has no CVA: give a notional above zero.")
        if has_floor(intensity) and not checks.is_traced(intensity.rho) and intensity.rho:
            raise InputError("CIRJ depends on a spot through its jumps: set rho to 0, or use HWJ.")
        curves = SolvedMarket(market).pair(None).curves
        return cls(resolved, model, curves, credit.resolve(market.date), intensity, engine or COS())

    def plan(self, dates: checks.Times = NO_DATES) -> Self:
        dynamics, engine = _dynamics_shapes(*shapes_of((self.model, self.intensity))), self.engine
        if isinstance(engine, RegressesInBundles) and self.intensity.is_own_factor:
            engine = _for_jumps(engine)
        return replace(self, engine=engine.plan(dynamics, np.asarray(self.trade.times), dates))

    @property
    def curve(self) -> Curve:
        return self.curves.discount

    @property
    def loss_given_default(self) -> Array:
        """NaN for what `of` refuses but could not see in traced numbers."""
        is_valid = self.trade.notional > 0
        if has_floor(self.intensity):
            is_valid &= self.intensity.rho == 0
        return jnp.where(is_valid, 1 - self.credit.recovery, jnp.nan)

    @property
    def mixes(self) -> Float[Array, "policy 2"]:
        """The weights on (V, U) that each policy maximises."""
        loss = self.loss_given_default
        return jnp.array([[1.0, 0.0], [1 - loss, loss]])

    def dynamics(self) -> Defaultable:
        return defaultable(self.model.sigma, self.intensity, self.credit.solve(self.curve))

    def legs(self) -> list[tuple[Array, Claim]]:
        """The trade's claims, on the joint state."""
        spot_only = jnp.eye(1, self.dynamics().factors)

        def widened(leaf: Array) -> Array:
            """Of a claim's leaves, only loadings have a date, a term and a factor."""
            return leaf * spot_only if leaf.ndim == 3 else leaf

        legs = self.trade.legs(self.model, self.curves)
        return [(amount, jax.tree.map(widened, claim)) for amount, claim in legs]

    def values(self) -> Float[Array, "dependence policy 2"]:
        """(V, U) today, with the intensity as given and then independent of the spot."""
        dynamics, legs = self.dynamics(), self.legs()

        def value(case: tuple[Array, Array]) -> Array:
            joint, mix = replace(dynamics, coupled=case[0]), case[1]
            prices = [amount * self._roll_back(joint, claim, mix)[0] for amount, claim in legs]
            return jnp.stack(prices).sum(axis=0)

        cases = jnp.array([1.0, 1.0, 0.0, 0.0]), jnp.tile(self.mixes, (2, 1))
        return lax.map(value, cases).reshape(2, 2, 2)

    def holds(self, claim: Claim, mix: Array, dates: Array) -> list[Continuation]:
        """The values V and U of holding ``claim`` just after each of ``dates``."""
        return self._roll_back(self.dynamics(), claim, mix, dates)[1]

    def _roll_back(
        self, dynamics: Defaultable, claim: Claim, mix: Array, dates: Array | None = None
    ) -> tuple[Array, list[Continuation]]:
        views = (dynamics, replace(dynamics, adjusted=jnp.ones(())))
        if isinstance(self.engine, RollsBackJointly):
            return self.engine.joint_values(views, claim, mix, dates)
        if dates is None:
            return self.engine.rollback(dynamics, claim, views, weights=mix).today, []
        merged, positions = claim.with_dates(dates)
        rollback = self.engine.rollback(dynamics, merged, views, weights=mix)
        return rollback.today, [rollback.continuation(view, positions) for view in range(2)]


@lru_cache(maxsize=16)
def _dynamics_shapes(structure: Any, shapes: tuple) -> Defaultable:
    """With shapes for leaves, which is all that planning reads."""
    model, intensity = structure.unflatten(map(np.ones, shapes))
    return eqx.filter_eval_shape(defaultable, model.sigma, intensity, Curve.flat(0.0))


def _for_jumps(engine: Any) -> Any:
    """A jump lands far from its bundle, so unless the user chose, fit fewer and richer ones."""
    if any((engine.paths, engine.degree, engine.bundles, engine.bundling)):
        return engine
    return replace(engine, degree=5, bundles=(32, 2), bundling="nested")
