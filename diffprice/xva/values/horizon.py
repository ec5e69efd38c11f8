"""Delta and gamma in the state, for the move over initial margin's horizon.

With a horizon, a value is a list of terms: the value, its derivative along each independent
direction of the move, and its second derivative along each pair, all per standard deviation.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from diffprice.models.base import GaussianDynamics
from diffprice.numerics.special import cholesky
from diffprice.runtime.checks import Numbers, Times

_LEAST_GAMMA_REACH = 1.5
"""A move of one deviation says nothing of gamma, which theta cancels there."""


class Horizon(eqx.Module):
    """The ``years`` from each valuation, and the deviations that the quantile will ``reach``."""

    reach: Numbers
    years: Times

    def move(self, dynamics: GaussianDynamics, times: Times) -> "Move":
        covariances = jax.vmap(dynamics.transition)(times, times + self.years).covariance
        return Move(self.reach, cholesky(covariances))


class Move(eqx.Module):
    """The state's move over the horizon, on each row: ``axes`` times independent normals."""

    reach: Numbers
    axes: Float[Array, "row factor direction"]

    def at(self, rows: Numbers) -> Self:
        return type(self)(self.reach, self.axes[rows])

    def deltas(self, function: Callable[[Array], Array]) -> list[Array]:
        """The first derivatives at zero of a ``function`` of shifts [row, factor, 1]."""
        return [_slope(function, axis)(jnp.zeros(axis.shape)) for axis in self._directions()]

    def gammas(self, function: Callable[[Array], Array]) -> list[Array]:
        """Likewise the second ones."""
        pairs = combinations_with_replacement(self._directions(), 2)
        return [_slope(_slope(function, a), b)(jnp.zeros(a.shape)) for a, b in pairs]

    def greeks(self, function: Callable[[Array], Array]) -> list[Array]:
        return self.deltas(function) + self.gammas(function)

    def averages(self, frequency: Array) -> tuple[Array, Array]:
        """The Fourier transforms of the weights that average delta, and gamma, over the move.

        An option's gamma at one point grows without bound on the eve of an exercise. These are
        the weights in Taylor's remainder, with which δ ε + ½ Γ (ε² − 1) holds at ε = ±reach however
        the value bends in between. ``frequency`` is in radians a standard deviation.
        """
        reach, squared = jnp.maximum(self.reach, _LEAST_GAMMA_REACH), frequency**2
        bend = 2 * jnp.sin(reach * frequency / 2) ** 2 + jnp.expm1(-squared / 2)
        return jnp.sinc(self.reach * frequency / np.pi), 2 * bend / (squared * (reach**2 - 1))

    def _directions(self) -> list[Array]:
        return jnp.split(self.axes, self.axes.shape[-1], axis=-1)


def term_count(horizon: Horizon | None, factors: int) -> int:
    return 1 if horizon is None else (factors + 1) * (factors + 2) // 2


def _slope(function: Callable[[Array], Array], direction: Array) -> Callable[[Array], Array]:
    return lambda shift: jax.jvp(function, (shift,), (direction,))[1]
