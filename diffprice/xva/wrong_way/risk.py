"""The verb, and its result."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from diffprice.engines.base import Engine
from diffprice.errors import InputError
from diffprice.market.credit import Credit
from diffprice.market.market import Market
from diffprice.models.base import Model
from diffprice.models.equity.black_scholes import MAX_SIGMA
from diffprice.models.intensity import Intensity
from diffprice.products.base import Trade
from diffprice.runtime import checks
from diffprice.runtime.checks import scalar
from diffprice.runtime.programs import Program
from diffprice.runtime.result import Result
from diffprice.valuation.pricing import require_finite
from diffprice.xva.scenarios.real_world import RealWorld
from diffprice.xva.wrong_way import scenarios
from diffprice.xva.wrong_way.boundaries import critical_spots
from diffprice.xva.wrong_way.problem import POLICIES, Problem

if TYPE_CHECKING:
    import pandas as pd

MAX_SCENARIO_VALUES = 50_000_000
"""Paths times dates."""

_FIGURES = ("default_free", "default_adjusted", "cva", "independent_cva", "ratio")


class WrongWayRisk(eqx.Module, Result):
    """Each figure is a pair: under policy I, and under policy II.

    Policy I exercises to maximise the default-free value, and policy II the default-adjusted one.
    ``independent_cva`` keeps the spot's own law, and cuts its link to the intensity.
    """

    default_free: Float[Array, " policy"]
    default_adjusted: Float[Array, " policy"]
    independent_cva: Float[Array, " policy"]
    _problem: Problem = eqx.field(repr=False)

    @property
    def cva(self) -> Float[Array, " policy"]:
        return self.default_free - self.default_adjusted

    @property
    def ratio(self) -> Float[Array, " policy"]:
        """The wrong-way ratio, ``cva`` / ``independent_cva``: NaN if there is no CVA to compare."""
        has_cva = jnp.abs(self.independent_cva) > 1e-9 * jnp.abs(self.default_free)
        return jnp.where(has_cva, self.cva / jnp.where(has_cva, self.independent_cva, 1.0), jnp.nan)

    def boundaries(self, level: float | None = None) -> "pd.DataFrame":
        """By exercise time and policy, the spot at which exercise starts; NaN if it never does.

        Under CIRJ and HWJ it depends on the factor Y, taken at ``level``, or else at its mean.
        """
        import pandas as pd

        problem = self._problem
        if level is not None and not problem.intensity.is_own_factor:
            raise InputError("DF has no factor of its own: leave out level.")
        spots = critical_spots(problem.plan(), None if level is None else scalar("level", level))
        times = pd.Index(np.asarray(problem.trade.times), name="time")
        table = pd.DataFrame(np.asarray(spots).T, times, pd.Index(POLICIES, name="policy"))
        return table[np.asarray(problem.trade.exercisable)]

    def cva_at_risk(
        self,
        drift: float | None = None,
        sigma: float | None = None,
        *,
        real_world: RealWorld | None = None,
        dates: Any = None,
        level: float = 0.975,
        paths: int | None = None,
        seed: int | None = None,
    ) -> "pd.DataFrame":
        """By policy and date, the loss CVA(t) − CVA(0) on real-world scenarios.

        The columns are its ``mean``, its ``var`` and ``shortfall`` at ``level``, and the number of
        scenarios ``outside`` the engine's range. Give the spot's expected return ``drift`` and, if
        it is not the model's, its ``sigma``. Or give ``real_world`` values of the spot, then Y.
        """
        import pandas as pd

        level = float(scalar("level", level, at_least=0.5, at_most=0.9999))
        problem, own = self._problem, np.asarray(self._problem.trade.times)
        _require_one_source(real_world, drift=drift, sigma=sigma, paths=paths, seed=seed)
        if dates is None:
            dates = own[-1] * np.arange(1, 21) / 20 if real_world is None else real_world.times
        dates = checks.increasing("dates", dates, after=0.0)
        if not dates.size:
            raise InputError("dates is empty: give at least one time.")
        is_extra = (own < dates[-1]) & (np.abs(own[:, None] - dates).min(axis=1) > 1e-9)
        times = np.union1d(dates, own[is_extra])
        states = self._scenarios(times, real_world, drift, sigma, paths, seed)
        cva, outside = map(np.asarray, scenarios.future_cva(problem.plan(times), times, states))
        shown = np.searchsorted(times, dates)
        losses = np.sort(cva[:, shown] - np.asarray(self.cva)[:, None, None])
        tail = losses[..., min(int(level * losses.shape[-1]), losses.shape[-1] - 1) :]
        columns = {
            "mean": losses.mean(axis=-1),
            "var": tail[..., 0],
            "shortfall": tail.mean(axis=-1),
            "outside": outside[:, shown].sum(axis=-1),
        }
        index = pd.MultiIndex.from_product([POLICIES, dates], names=["policy", "time"])
        return pd.DataFrame({name: column.ravel() for name, column in columns.items()}, index)

    def to_dict(self) -> dict[str, Any]:
        def by_policy(pair: Array) -> dict[str, float | None]:
            values = (None if np.isnan(value) else value for value in pair.tolist())
            return dict(zip(POLICIES, values, strict=True))

        return {name: by_policy(getattr(self, name)) for name in _FIGURES}

    def tables(self) -> "dict[str, pd.DataFrame]":
        import pandas as pd

        return {"Wrong-way risk": pd.DataFrame(self.to_dict()).rename_axis("policy")}

    def _scenarios(
        self, times: checks.Times, given: Any, drift: Any, sigma: Any, paths: Any, seed: Any
    ) -> Array:
        most = MAX_SCENARIO_VALUES // times.size
        if given is not None:
            checks.whole_number("the scenarios", len(given.values), at_least=1, at_most=most)
            return scenarios.given(self._problem, times, given)
        sigma = np.asarray(self._problem.model.sigma).reshape(()) if sigma is None else sigma
        return scenarios.simulated(
            self._problem,
            times,
            scalar("drift", drift, at_least=-1.0, at_most=1.0),
            scalar("sigma", sigma, at_least=0.0, at_most=MAX_SIGMA),
            checks.whole_number(
                "paths", 50_000 if paths is None else paths, at_least=2, at_most=most
            ),
            0 if seed is None else seed,
        )


def wrong_way(
    trade: Trade,
    model: Model,
    market: Market,
    credit: Credit,
    intensity: Intensity,
    engine: Engine | None = None,
) -> WrongWayRisk:
    """An equity option's value with and without its writer's default, under two exercise policies.

    Default recovers a share of the default-free value. The figures work under ``jit``, ``grad`` and
    ``vmap``.

    Args:
        trade: The equity option.
        model: The equity model.
        market: Gives the discount curve.
        credit: The writer's curve, to which ``intensity`` is fitted.
        intensity: A `DF`, `CIRJ` or `HWJ`, which ties default to the spot.
        engine: `COS`, the default, or `SGBM`.

    Returns:
        ``default_free``, ``default_adjusted``, ``cva``, ``independent_cva`` and their ``ratio``.
        Each is a pair: for exercise that ignores default, and for exercise that allows for it.
    """
    problem = Problem.of(trade, model, market, credit, intensity, engine)
    figures = _VALUES(problem.plan())
    if not checks.is_traced(figures) and not np.isfinite(figures).all():
        market.check()
        credit.check("credit", problem.curve, market.date)
    require_finite(figures, model, market)
    return WrongWayRisk(*checks.on_device((figures[0], figures[1], figures[2])), problem)


def _figures(problem: Problem) -> Float[Array, "3 policy"]:
    values = problem.values()
    cva = problem.loss_given_default * (values[..., 0] - values[..., 1])
    return jnp.stack([values[0, :, 0], values[0, :, 0] - cva[0], cva[1]])


_VALUES = Program(_figures, "the values with and without default")


def _require_one_source(real_world: Any, **simulation: Any) -> None:
    if real_world is None:
        if simulation["drift"] is None:
            raise InputError(
                "give the spot's real-world drift, or your own scenarios as real_world."
            )
    elif not isinstance(real_world, RealWorld):
        raise InputError(f"real_world must be a dp.RealWorld, not a {type(real_world).__name__}.")
    elif unused := [name for name, value in simulation.items() if value is not None]:
        raise InputError(f"with your own scenarios, leave out {' and '.join(unused)}.")
