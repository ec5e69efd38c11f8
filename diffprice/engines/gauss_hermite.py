"""Backward induction by Gauss-Hermite quadrature, with a spline between the dates' grids."""

import math
from functools import cache, partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.fft import next_fast_len
from scipy.special import roots_hermitenorm

from diffprice.engines.base import NO_DATES, require_memory
from diffprice.engines.grid_engine import (
    GridEngine,
    HoldValues,
    bounded_width,
    default_reach,
    setting,
)
from diffprice.engines.moving_grid import MovingGrid, roll_back, wide_step
from diffprice.models.base import GaussianDynamics
from diffprice.numerics import splines
from diffprice.numerics.axes import Uniform
from diffprice.numerics.quadrature import Rule
from diffprice.numerics.smoothing import grid_step
from diffprice.products.claim import Claim
from diffprice.runtime import checks

_DEGREE = 5
_MAX_NODES = 100_000


class GaussHermite(GridEngine):
    """E[V(x + √variance · ε)] ≈ Σ wₖ V(x + √variance · εₖ), in one or two Gaussian factors.

    V is a quintic spline through values on a grid, and the error is sixth order.

    Args:
        accuracy: Multiplies ``points``. It is 1 by default.
        points: The grid's values on each axis. By default they follow the schedule.
        reach: The standard deviations that the grid spans each way.
        nodes: Of the rule, by default as many as the grid can use. With fewer, the exercise
            decision is smoothed until they resolve it.
    """

    nodes: int | None = setting("nodes", checks.whole_number, at_least=2, at_most=_MAX_NODES)

    @property
    def order(self) -> int:
        return _DEGREE + 1

    def supports(self, dynamics: Any) -> bool:
        return isinstance(dynamics, GaussianDynamics) and dynamics.factors <= 2

    def plan(self, dynamics: Any, times: checks.Times, dates: checks.Times = NO_DATES) -> Self:
        width, reach = bounded_width(times), default_reach(self, dynamics.factors)
        gaps = (80 + 28 * width,) if dynamics.factors == 1 else (max(8 * width, 40), 16 * width)
        counts = self._counts(gaps)
        floats = math.prod(counts) * (times.size + dates.size) * 4 * (_DEGREE + 1) ** len(counts)
        require_memory(self, floats, "lower accuracy or points")
        return self._with(_axes=tuple(Uniform(count, reach) for count in counts))

    def rollback(self, dynamics: GaussianDynamics, claim: Claim) -> HoldValues:
        gaps = np.array([axis.finest for axis in self.axes])
        # A rule's nodes lie π / √count deviations apart, and no step's deviation is above one.
        enough = math.ceil((math.pi / gaps.min()) ** 2)
        count = self.nodes or enough

        def step_back(hold: Array, date: Claim, grid: MovingGrid) -> Array:
            deviation = grid.deviation / gaps
            step: Any = wide_step
            if count < enough:
                apart = math.pi * deviation / math.sqrt(count)
                cells: Any = 1.5 * (1 + jnp.sum(apart**8)) ** (1 / 8)  # A smooth maximum.
                step = partial(grid_step, cells=cells)
            values, _ = date.decide(hold, grid.evaluate, step)
            for axis in range(values.ndim):
                values = _integrate(values, axis, deviation[axis], _rule(count))
            return grid.carry_back(values)

        return roll_back(step_back, claim, MovingGrid.on_dates(dynamics, claim, self.axes))

    def _resized(self, ratio: float) -> Self:
        nodes = self.nodes and min(max(round(self.nodes * ratio**2), 2), _MAX_NODES)
        return super()._resized(ratio)._with(nodes=nodes)


@cache
def _rule(count: int) -> Rule:
    """The nodes of a Gauss-Hermite rule whose weights are above rounding, and those weights."""
    nodes, weights = roots_hermitenorm(count)
    matters = np.abs(nodes) < 8.5
    return nodes[matters], weights[matters] / weights.sum()


def _integrate(values: Array, axis: int, deviation: Array, rule: Rule) -> Array:
    """Σ wₖ spline(i + deviation · εₖ) at every node i of one axis, with ``deviation`` in cells.

    Every node sees the same offsets, so the sum is one filter on the spline's coefficients.
    """
    size, (nodes, weights) = values.shape[axis], rule
    half = size // 2  # Longer offsets have no weight to speak of, and stop here.
    cell, basis = splines.basis(half + deviation * nodes, 2 * half + 1, _DEGREE)
    alive = cell + np.arange(_DEGREE + 1)[:, None]
    taps = jnp.zeros(2 * half + _DEGREE).at[alive].add(weights * jnp.stack(basis))
    coefficients = jnp.moveaxis(values, axis, -1) @ splines.fitting_matrix(size, _DEGREE).T
    padded = jnp.pad(coefficients, [(0, 0)] * (values.ndim - 1) + [(half, half)], mode="edge")
    length = next_fast_len(padded.shape[-1], real=True)
    spectrum = jnp.fft.rfft(padded, length) * jnp.fft.rfft(taps, length).conj()
    return jnp.moveaxis(jnp.fft.irfft(spectrum, length)[..., :size], -1, axis)
