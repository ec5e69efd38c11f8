"""Discount curves."""

from abc import abstractmethod
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from diffprice.errors import InputError
from diffprice.numerics import checks


class CurveSource(eqx.Module):
    """Rate quotes that define a curve. Delta is reported against `quotes`."""

    quotes: eqx.AbstractVar[Float[Array, " quote"]]

    @abstractmethod
    def labels(self) -> tuple[str, ...]:
        """One name a quote, such as ``5Y``."""

    @abstractmethod
    def solve(self, discount: "Curve | None" = None) -> "Curve":
        """The curve that fits the quotes, NaN if none does. ``discount`` defaults to itself."""

    def check(self, name: str, discount: "Curve | None" = None) -> None:
        """Raise an error that names the quote at fault, if no curve fits."""


class Curve(CurveSource):
    """Continuously compounded zero rates at pillar times, log-linear in discount factors.

    The forward rate is flat beyond the last pillar.
    """

    times: Float[Array, " pillar"]
    quotes: Float[Array, " pillar"]

    @classmethod
    def flat(cls, rate: ArrayLike) -> Self:
        return cls.from_zero_rates([1.0], [rate])

    @classmethod
    def from_zero_rates(cls, times: Any, rates: Any) -> Self:
        pillars = checks.increasing("times", times, after=0.0)
        zero_rates = checks.parameter("rates", rates, at_least=-1.0, at_most=1.0)
        if not pillars.size or zero_rates.shape != pillars.shape:
            raise InputError(f"give one rate for each time: {zero_rates.size} for {pillars.size}.")
        return cls(checks.parameter("times", pillars), zero_rates)

    @classmethod
    def from_discount_factors(cls, times: Any, discount_factors: Any) -> Self:
        pillars = checks.increasing("times", times, after=0.0)
        factors = checks.parameter("discount_factors", discount_factors, at_least=1e-100)
        return cls.from_zero_rates(pillars, -jnp.log(factors) / pillars)

    def discount(self, time: ArrayLike) -> Array:
        """P(0, time)."""
        knots = jnp.concatenate([jnp.zeros(1), self.times])
        integrals = jnp.concatenate([jnp.zeros(1), self.quotes * self.times])
        forwards = jnp.diff(integrals) / jnp.diff(knots)
        piece = jnp.searchsorted(self.times[:-1], jnp.asarray(time), method="compare_all")
        return jnp.exp(-integrals[piece] - forwards[piece] * (time - knots[piece]))

    def labels(self) -> tuple[str, ...]:
        return tuple(f"{time:g}Y" for time in np.asarray(self.times))

    def solve(self, discount: "Curve | None" = None) -> Self:
        return self


class CurvePair(eqx.Module):
    """The curve that discounts a trade, and the one that projects its index."""

    discount: Curve
    projection: Curve
