"""The rollback, and the sizes that it uses."""

import dataclasses
import itertools
import math
from functools import partial
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.engines.base import (
    NO_DATES,
    Continuation,
    Engine,
    SecondOpinion,
    kernels_across,
    require_memory,
)
from diffprice.engines.fgt.adjoint import Payoffs, bermudan_price, roll_back, roll_forward
from diffprice.engines.fgt.grid import Grid, GridPlan, exercise_step
from diffprice.engines.fgt.line import Lines
from diffprice.engines.fgt.plane import Planes
from diffprice.engines.live_dates import carry_forward, scan_live
from diffprice.models.base import GaussianDynamics, RateDynamics, Transition
from diffprice.numerics.expansions import Orders
from diffprice.numerics.exponentials import BLOCK
from diffprice.numerics.smoothing import ramp
from diffprice.products.claim import NOW, Claim
from diffprice.runtime import checks

_EASY_KERNEL = 1.7
"""In cells. With no step narrower than this, a one-factor grid is well inside its tolerance."""


class Rollback(eqx.Module):
    """On each date's grid: the value before the decision, and the share of a node that ends."""

    price: Array
    grids: Grid
    values: Float[Array, "date ..."]
    ended: Float[Array, "date ..."]


class FGT(Engine):
    """The fast Gauss transform, for Gaussian dynamics in one or two factors.

    Each date has a uniform grid, and each step back is one transform, at a cost linear in the nodes
    (Yamakami and Takeuchi, 2022).

    Args:
        accuracy: Multiplies the nodes on each axis, which otherwise follow the schedule. It is 1 by
            default, and the error falls faster than any low power of it.
        rotate: Whether a two-factor grid is turned onto the axes of the state's covariance, as it
            is by default.
    """

    accuracy: float = eqx.field(static=True, default=1.0)
    rotate: bool = eqx.field(static=True, default=True, kw_only=True)
    _layout: GridPlan | None = eqx.field(default=None, init=False, repr=False)

    margin: ClassVar[float] = 3.0  # Two grids of one size can be wrong alike.

    def __check_init__(self) -> None:
        checks.numbers("accuracy", self.accuracy, at_least=0.1)

    def supports(self, dynamics: Any) -> bool:
        return isinstance(dynamics, GaussianDynamics) and dynamics.factors <= 2

    def plan(self, dynamics: Any, times: checks.Times, dates: checks.Times = NO_DATES) -> Self:
        width = kernels_across(times, at_least=3.0)
        if dynamics.factors == 1:
            # A swaption can start small, as it has a tolerance by which to refine.
            nodes = [(27 if isinstance(dynamics, RateDynamics) else 36) * width]
            if dates.size:  # On the eve of an exercise, no kernel has smoothed its kink yet.
                nodes = [36 * max(width, 10.0)]
            reach, orders = 6.5, Orders(23, 13, 5)
        else:
            # Over the years a fast factor forgets, and the slow direction's share of a step falls.
            nodes = [17.5 * width * np.clip(times[-1] / 5, 1, 4) ** 0.4, 10.5 * width]
            reach, orders = 5.5, Orders(23, 9, 5)
        rounded = _with_quick_fft if dynamics.factors == 1 else lambda n: 8 * math.ceil(n / 8)
        points = tuple(rounded(self.accuracy * count) for count in nodes)
        layout = GridPlan(points, reach + math.log(max(self.accuracy, 1.0)), self.rotate, orders)
        floats = math.prod(points) * (layout.orders.taylor**dynamics.factors * 4 + 8 * times.size)
        require_memory(self, floats, "lower accuracy, or use fewer exercise dates")
        return self._with(_layout=layout)

    @property
    def layout(self) -> GridPlan:
        assert self._layout is not None, "plan the engine first"
        return self._layout

    def price(self, dynamics: GaussianDynamics, claim: Claim) -> Array:
        if not _has_adjoint(dynamics, claim):
            return self.rollback(dynamics, claim).price
        dates = Lines.of(dynamics, claim, self.layout)
        return bermudan_price(dates.steps_back(), _payoffs(dates, claim))

    @property
    def is_quick(self) -> bool:
        return math.prod(self.layout.points) <= 512

    def pads_cheaply(self, dynamics: Any) -> bool:
        return bool(dynamics.factors == 1 and self.accuracy <= 1)

    def second_opinion(self) -> SecondOpinion:
        """The same nodes over a wider span: other numbers for the same program.

        They are further apart and fall elsewhere, so both of a grid's errors show.
        """
        return SecondOpinion(self._with(_layout=self.layout.having(reach=self.layout.reach + 0.6)))

    def tolerance(self, factors: int) -> float | None:
        return None if self.accuracy != 1 else 1e-7 if factors == 1 else 1e-6

    def is_strained(self, dynamics: GaussianDynamics, claim: Claim) -> Array:
        if dynamics.factors > 1:
            return super().is_strained(dynamics, claim)
        kernels = Lines.of(dynamics, claim, self.layout).kernels
        return jnp.any(claim.is_live & (kernels < _EASY_KERNEL))

    def refined(self, ratio: float) -> Self:
        return dataclasses.replace(self, accuracy=self.accuracy * ratio)

    def rollback(self, dynamics: GaussianDynamics, claim: Claim) -> Rollback:
        return _rollback(self, dynamics, claim)

    def _roll_back(self, dynamics: GaussianDynamics, claim: Claim) -> Rollback:
        dates = self._grids(dynamics, claim)

        def step_back(hold: Array, inputs: Any) -> tuple[Array, Any]:
            date, evaluate, step = inputs
            values, ended = date.decide(hold, partial(evaluate, date), exercise_step, ramp)
            return step(values), (values, ended)

        inputs = claim, dates.evaluators(claim), dates.steps_back()
        nothing = jnp.zeros(self.layout.points)
        today, by_date = scan_live(step_back, nothing, inputs, claim.is_live, reverse=True)
        return Rollback(today.ravel()[0], dates.grids(), *by_date)

    def densities(
        self, dynamics: GaussianDynamics, claim: Claim, rollback: Rollback, discounted: bool = True
    ) -> Float[Array, "date ..."]:
        """The weight of reaching each node with the claim alive: state prices, or probabilities."""
        other = jax.vmap(dynamics.risk_neutral_transition)(claim.starts, claim.times)
        steps = self._grids(dynamics, claim).steps_back(None if discounted else other)
        return carry_forward(steps, rollback.ended, claim.is_live)

    def _grids(self, dynamics: GaussianDynamics, claim: Claim) -> Lines | Planes:
        return (Lines if dynamics.factors == 1 else Planes).of(dynamics, claim, self.layout)

    def exercise_probabilities(self, dynamics: GaussianDynamics, claim: Claim) -> Array:
        """The risk-neutral probability of exercise on each date."""
        return self.probabilities_and_price(dynamics, claim)[0]

    def probabilities_and_price(
        self, dynamics: GaussianDynamics, claim: Claim
    ) -> tuple[Array, Array]:
        if _has_adjoint(dynamics, claim):
            dates = Lines.of(dynamics, claim, self.layout)
            price, (_, ended, _) = roll_back(dates.steps_back(), _payoffs(dates, claim))
            other = jax.vmap(dynamics.risk_neutral_transition)(claim.starts, claim.times)
            _, sums = roll_forward(steps := dates.steps_back(other), ended, claim.is_live)
            return jnp.sum(steps.source * sums * ended, axis=1), price
        rollback = self.rollback(dynamics, claim)
        densities = self.densities(dynamics, claim, rollback, discounted=False)

        def probability(date: Claim, grid: Grid, density: Array, ended: Array) -> Array:
            return jnp.sum(density * (ended - date.knocked_out(grid.evaluate, exercise_step)))

        return jax.vmap(probability)(
            claim, rollback.grids, densities, rollback.ended
        ), rollback.price

    def continuation(self, dynamics: GaussianDynamics, claim: Claim, dates: Array) -> Continuation:
        return _FromNextExercise(dynamics, claim, self.rollback(dynamics, claim), dates)


_rollback = jax.jit(FGT._roll_back)
"""A price and the exercise probabilities are separate programs, and share this one trace."""


def _has_adjoint(dynamics: GaussianDynamics, claim: Claim) -> bool:
    return dynamics.factors == 1 and claim.is_plain


def _payoffs(dates: Lines, claim: Claim) -> Payoffs:
    return Payoffs(claim.payoff.weights, dates.slopes(claim), claim.exercisable, claim.is_live)


def _with_quick_fft(nodes: float) -> int:
    """The next whole number of blocks that has no prime factor above five."""
    first = max(math.ceil(nodes / BLOCK), 1)
    return BLOCK * next(blocks for blocks in itertools.count(first) if 30**40 % blocks == 0)


class _FromNextExercise(Continuation):
    """Values in one leap from the next exercise date, so that errors do not build up by date."""

    dynamics: GaussianDynamics
    claim: Claim
    rollback: Rollback
    dates: Array

    @property
    def today(self) -> Array:
        return self.rollback.price

    def __call__(self, date: Array, states: Array) -> Array:
        following, grid, transition = self._leap(date)
        last = self.claim.times.size - 1
        exercise, after = jnp.minimum(following, last), jnp.minimum(following + 1, last)
        onward = self.dynamics.transition(self.claim.times[exercise], self.claim.times[after])
        hold = self.rollback.grids.at(after).expectation(
            self.rollback.values[after], onward, grid.nodes()
        )
        values, _ = self.claim.at(exercise).decide(
            jnp.where(following < last, hold, 0.0), grid.evaluate, exercise_step
        )
        # Beyond the grid the transform gives zero, so such a state takes the value at its edge.
        overreach = lax.stop_gradient(_overreach(grid, transition, states, deviations=1.0))
        states = states / jnp.maximum(overreach, 1.0)[:, None]
        return jnp.where(following <= last, grid.expectation(values, transition, states), 0.0)

    def covers(self, date: Array, states: Array) -> Array:
        following, grid, transition = self._leap(date)
        is_inside = _overreach(grid, transition, states, deviations=3.0) <= 1
        return is_inside | (following == self.claim.times.size)

    def _leap(self, date: Array) -> tuple[Array, Grid, Transition]:
        """The next date's index, and a grid on it whose axes suit the step from ``date``."""
        following = jnp.sum(self.claim.times <= self.dates[date] + NOW)
        target = self.claim.at(jnp.minimum(following, self.claim.times.size - 1))
        start = jnp.minimum(self.dates[date], target.times)
        layout = self.rollback.grids.at(0).layout
        grid = Grid.at_end_of(self.dynamics, start, target.times, layout, target.payoff)
        return following, grid, self.dynamics.transition(start, target.times)


def _overreach(grid: Grid, transition: Transition, states: Array, deviations: float) -> Array:
    """Above 1 where the step from a state ends within ``deviations`` of the grid's edge."""
    margins = jnp.array(grid.layout.points) / 2 - deviations * jnp.sqrt(jnp.abs(grid.variance))
    cells = jnp.stack(grid.destinations(transition, states))
    return jnp.max(jnp.abs(cells) / margins[:, None], axis=0)
