"""The characteristic-function protocol, and the Riccati equation that affine models share."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Inexact

from diffprice.models.base import Transition
from diffprice.numerics.special import decay_integral, horner

Exponent = tuple[Inexact[Array, "*points"], Inexact[Array, "*points feature"]]


@runtime_checkable
class CharacteristicDynamics(Protocol):
    """E[discount · exp(u · x(end)) | x(start)] = exp(A + B · features(x(start))).

    The discount is the random part that the dynamics carry. An imaginary ``u`` gives the
    characteristic function, and derivatives at a real u = 0 give the discounted moments.
    """

    @property
    def factors(self) -> int: ...

    def exponent(
        self, u: Inexact[Array, "*points factor"], start: ArrayLike, end: ArrayLike
    ) -> Exponent:
        """(A, B)."""

    def features(
        self, states: Float[Array, "*points factor"], start: ArrayLike, end: ArrayLike
    ) -> Float[Array, "*points feature"]:
        """The state itself, and after it whatever else an approximate model is affine in."""


class Extent(NamedTuple):
    """Where a state goes by some horizon. ``spot_std`` is raised to allow for fat tails."""

    spot_mean: Array
    spot_std: Array
    low: Array
    high: Array


@runtime_checkable
class LogSpotDynamics(CharacteristicDynamics, Protocol):
    """An affine log-spot with at most one more factor, which drives it.

    The log-spot's level enters only the discount, and the calendar only A at u = 0.
    """

    @property
    def has_floor(self) -> bool:
        """Whether the second factor cannot fall below `Extent.low`."""

    def extent(self, horizon: Array) -> Extent: ...


def square_root_ceiling(level: Array, tail: Array) -> Array:
    """A high quantile of a square-root process about ``level``, whose tail falls as e^{−v/tail}."""
    return (jnp.sqrt(level) + 2 * jnp.sqrt(tail)) ** 2


def gaussian_exponent(step: Transition, u: Array) -> Exponent:
    """(A, B) of a Gaussian step."""
    half_spread = 0.5 * jnp.sum(u[..., None, :] * step.covariance, axis=-1)
    constant = step.log_discount + jnp.sum(u * (step.shift + half_spread), axis=-1)
    return constant, u * step.decay - step.loading


class Riccati:
    """The solution over ``time`` of B′ = a + b B + c B², from ``initial``. It holds at c = 0.

    Only the decaying exponential appears, which keeps logarithms on their principal branch.
    """

    def __init__(self, a: Any, b: Any, c: Any, initial: Any, time: ArrayLike) -> None:
        self._curvature, self._time = c, time
        self._rate = jnp.sqrt(b * b - 4 * a * c)
        # The stable root of the right-hand side, by whichever formula does not cancel.
        is_damped = jnp.real(b) < 0
        self._root = jnp.where(is_damped, 2 * a, -b - self._rate) / jnp.where(
            is_damped, self._rate - b, 2 * c
        )
        self._gap = initial - self._root
        self._closed = self._gap * decay_integral(self._rate, time)

    def value(self) -> Array:
        """B(time)."""
        left = self._gap - self._rate * self._closed
        return self._root + left / (1 - self._curvature * self._closed)

    def integral(self) -> Array:
        """∫ B."""
        return self._root * self._time + self._closed * log_ratio(self._curvature * self._closed)

    def reciprocal_integral(self, offset: Any, scale: Any) -> Array:
        """∫ 1 / (offset − scale · B), which exponential jumps bring."""
        final = offset - scale * self._root
        first = final - scale * self._gap
        bend = self._closed * (final * self._curvature - scale * self._rate) / first
        return (self._time + scale * self._closed * log_ratio(bend) / first) / final


def log_ratio(y: Array) -> Array:
    """−log(1 − y) / y, with right derivatives at and around y = 0."""
    is_small = jnp.abs(y) < 0.02
    safe = jnp.where(is_small, 0.5, y)
    series = horner([1 / (k + 1) for k in range(9)], y)
    return jnp.where(is_small, series, -jnp.log(1 - safe) / safe)
