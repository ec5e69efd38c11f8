"""The engine's settings, and the sizes that follow from a schedule."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from diffprice.engines.base import (
    NO_DATES,
    Continuation,
    Engine,
    SecondOpinion,
    kernels_across,
    planned,
    require_memory,
    resolved_steps,
)
from diffprice.engines.cos import affine, gaussian
from diffprice.engines.cos.series import Resolution
from diffprice.errors import InputError
from diffprice.models.affine import LogSpotDynamics
from diffprice.models.base import GaussianDynamics
from diffprice.products.claim import Claim
from diffprice.runtime import checks

MAX_POINTS = 2048
"""The most nodes on an axis at ``accuracy=1``."""

MAX_ACCURACY = 8.0

_TOLERANCES = {1: 0.001e-4, 2: 0.01e-4}
"""Per unit of notional, by the number of factors."""


class COS(Engine):
    """Fourier-cosine expansion, from the discounted characteristic function.

    It prices Gaussian dynamics in one or two factors, and Heston.

    Args:
        accuracy: Multiplies the terms on each axis, which otherwise follow the schedule. It is 1 by
            default, and the error falls faster than any low power of it.
    """

    accuracy: float = eqx.field(static=True, default=1.0)
    _resolution: Resolution | None = planned()

    def __check_init__(self) -> None:
        self._check_accuracy()

    def supports(self, dynamics: Any) -> bool:
        return isinstance(dynamics, GaussianDynamics | LogSpotDynamics) and dynamics.factors <= 2

    def plan(self, dynamics: Any, times: checks.Times, dates: checks.Times = NO_DATES) -> Self:
        self._check_accuracy()  # `refined` may have passed the limit.
        if isinstance(dynamics, GaussianDynamics):
            resolution, kernels = self._gaussian_resolution(dynamics.factors, times), 0
        else:
            resolution = self._affine_resolution(dynamics, times)
            kernels = 32 * resolution.points[0]
        floats = math.prod(resolution.points) * (kernels + 16 * (times.size + dates.size))
        require_memory(self, floats, "lower accuracy, or use fewer dates")
        return self._with(_resolution=resolution)

    @property
    def resolution(self) -> Resolution:
        assert self._resolution is not None, "plan the engine first"
        return self._resolution

    def price(self, dynamics: Any, claim: Claim) -> Array:
        if isinstance(dynamics, GaussianDynamics):
            return gaussian.rollback(dynamics, claim, self.resolution).price
        return affine.rollback([dynamics], claim, self.resolution, jnp.ones(1)).prices[0]

    def probabilities_and_price(
        self, dynamics: GaussianDynamics, claim: Claim
    ) -> tuple[Array, Array]:
        """The risk-neutral probability of exercise on each date, for a claim with no barrier."""
        return gaussian.probabilities_and_price(dynamics, claim, self.resolution)

    @property
    def is_quick(self) -> bool:
        return math.prod(self.resolution.points) <= 512

    def second_opinion(self) -> SecondOpinion:
        *across, along = self.resolution.points
        points = (*(count * 4 // 3 for count in across), _round_up(1.5 * along))
        finer = Resolution(points, 1.1 * self.resolution.reach)
        return SecondOpinion(self._with(_resolution=finer))

    def tolerance(self, factors: int) -> float | None:
        return _TOLERANCES.get(factors) if self.accuracy == 1 else None

    def refined(self, ratio: float) -> Self:
        return replace(self)._with(accuracy=self.accuracy * ratio)

    def continuation(self, dynamics: Any, claim: Claim, dates: Array) -> Continuation:
        if isinstance(dynamics, GaussianDynamics):
            return gaussian.GaussianContinuation.of(dynamics, claim, self.resolution, dates)
        return self.joint_values([dynamics], claim, jnp.ones(1), dates)[1][0]

    def joint_values(
        self, discounts: Sequence[LogSpotDynamics], claim: Claim, mix: Array, dates: Array | None
    ) -> tuple[Array, list[Continuation]]:
        """Prices and hold values under several discounts, with exercise that maximises ``mix``."""
        prices, values, grid = affine.rollback(discounts, claim, self.resolution, mix)
        if dates is None:
            return prices, []
        return prices, [
            affine.AffineContinuation.of(dynamics, claim, grid, values[:, position], dates)
            for position, dynamics in enumerate(discounts)
        ]

    def _check_accuracy(self) -> None:
        if checks.numbers("accuracy", self.accuracy, at_least=0.2, at_most=MAX_ACCURACY).ndim:
            raise InputError(f"accuracy must be one number, not {self.accuracy!r}.")

    def _gaussian_resolution(self, factors: int, times: checks.Times) -> Resolution:
        width = kernels_across(times, at_least=math.sqrt(12))
        if factors == 1:
            return Resolution((self._points(73 * width),), self._reach(6.5))
        # Over the years a fast factor forgets, and the boundary bends across more of the grid.
        growth = min(max(times[-1] / 12, 1.0), 2.5) ** 0.4
        across, along = (
            unit * math.ceil(self.accuracy * min(growth * count, most) / unit)
            for unit, count, most in (
                (8, 7 * max(width, 4.5), MAX_POINTS / 8),
                (16, max(32 * width, 128), MAX_POINTS),
            )
        )
        return Resolution((across, along), self._reach(5.2))

    def _affine_resolution(self, dynamics: LogSpotDynamics, times: checks.Times) -> Resolution:
        width = math.sqrt(max(times[-1] / min(times[0], resolved_steps(times).min()), 10.0))
        rows = 2 * round(10 * min(self.accuracy, 4.0) ** 0.5) + 1 if dynamics.factors > 1 else 1
        # Over a long life, a variance strays further below the mean that sets the grid's width.
        drift = max(times[-1], 1.0) ** 0.45 if dynamics.has_floor else 1.0
        return Resolution((rows, self._points(100 * width * drift)), self._reach(7.5))

    def _points(self, count: float) -> int:
        return _round_up(self.accuracy * min(count, MAX_POINTS))

    def _reach(self, deviations: float) -> float:
        return deviations * self.accuracy**0.2


def _round_up(count: float) -> int:
    """To 4, 5, 6 or 8 times a power of two, and a multiple of 16: few shapes, and quick FFTs."""
    unit = 2 ** max(math.floor(math.log2(count)) - 2, 4)
    multiple = max(math.ceil(count / unit), 2)
    return unit * (8 if multiple == 7 else multiple)
