"""Dynamic initial margin: a value-at-risk on each path and date, from delta and gamma."""

import math
from itertools import combinations_with_replacement
from statistics import NormalDist
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.errors import InputError
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers
from diffprice.runtime.records import Record
from diffprice.xva.scenarios.periods import describe_period, margin_period_of

_MOST_FACTORS = 3


class InitialMargin(eqx.Module):
    """Initial margin, which each party posts as a quantile of its loss.

    The loss comes from the netting set's delta and gamma in the model's state, on each path and
    date. This is not ISDA's SIMM.

    Args:
        level: The quantile, as a decimal.
        horizon: The time over which the loss arises: years, or a tenor such as ``"10BD"``.
            On a dated market, business days skip holidays.
    """

    level: float = eqx.field(static=True)
    horizon: float = eqx.field(static=True)
    business_days: int = eqx.field(static=True)

    def __init__(self, level: Any = 0.99, horizon: Any = "10BD") -> None:
        levels = checks.increasing("level", level)
        if levels.size != 1 or not 0.6 <= levels[0] <= 0.99999:
            raise InputError(f"level must be from 0.6 to 0.99999, such as 0.99, not {level!r}.")
        self.level = float(levels[0])
        self.horizon, self.business_days = margin_period_of("horizon", horizon)
        if not self.horizon:
            raise InputError('horizon must be longer than zero, such as "10BD".')

    def to_dict(self) -> dict[str, float]:
        return {"level": self.level, "horizon": self.horizon}

    def describe(self) -> str:
        return f"{100 * self.level:g}% over {describe_period(self.horizon, self.business_days)}"

    def resolve(self, factors: int) -> "ValueAtRisk":
        if factors > _MOST_FACTORS:
            raise InputError(
                f"initial margin takes a model of up to {_MOST_FACTORS} factors, not {factors}."
            )
        one, both = (NormalDist().inv_cdf(1 - (1 - self.level) / tails) for tails in (1, 2))
        return ValueAtRisk.assemble(np.array(one), np.array(both))


class ValueAtRisk(Record):
    """Quantiles of θ + δ · ε + ½ ε · Γ ε, where ε is the state's move in standard deviations.

    A discounted value has no drift, so θ = −½ tr Γ. ``reach`` is the level's normal quantile, and
    ``both_tails`` the one that leaves the same probability in two tails together.
    """

    reach: Numbers
    both_tails: Numbers

    def __call__(self, values: list[Array]) -> tuple[Array, Array]:
        """What we receive against a rise in value, and what we post against a fall."""
        delta, gamma = _greeks(values)
        slope, along = jnp.abs(delta[0]), gamma[0, 0]
        if len(delta) > 1:
            # Along delta the move is one normal. Gamma across it adds its variance.
            squared = sum(entry**2 for entry in delta)
            along = jnp.asarray(sum(delta[i] * bend * delta[j] for (i, j), bend in gamma.items()))
            along /= jnp.where(squared > 0, squared, 1.0)
            squared += 0.5 * jnp.maximum(sum(entry**2 for entry in gamma.values()) - along**2, 0.0)
            slope = jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1.0)), 0.0)
        convex, concave = self._quantiles(slope, jnp.abs(along))
        rise, fall = (
            jnp.where(along > 0, *pair) for pair in ((convex, concave), (concave, convex))
        )
        return jnp.maximum(rise - 0.5 * along, 0.0), jnp.maximum(fall + 0.5 * along, 0.0)

    def _quantiles(self, slope: Array, bend: Array) -> tuple[Array, Array]:
        """The upper quantiles of slope · ε ± ½ bend · ε²."""
        reach = self.reach
        gap = self.both_tails - reach
        # Where the parabola turns within reach, the far tail counts too, or its top is the worst.
        turns = slope < reach * bend
        vertex = jnp.where(turns, slope / jnp.where(turns, bend, 1.0), reach)
        further = (
            reach + gap * jnp.maximum(1 - vertex * (1 / jnp.minimum(3 * gap, reach)), 0.0) ** 3
        )
        return further * (slope + 0.5 * bend * further), vertex * (slope - 0.5 * bend * vertex)


def _greeks(values: list[Array]) -> tuple[list[Array], dict[tuple[int, int], Array]]:
    factors, gamma = math.isqrt(2 * len(values)) - 1, {}
    pairs = combinations_with_replacement(range(factors), 2)
    for (i, j), bend in zip(pairs, values[1 + factors :], strict=True):
        gamma[i, j] = gamma[j, i] = bend
    return values[1 : 1 + factors], gamma
