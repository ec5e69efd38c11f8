"""Weighted least squares in normal vols: a search from many starts, then an exact polish."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.calibration.instruments import Quoted
from diffprice.calibration.least_squares import Minimum, is_held, minimise, slack
from diffprice.calibration.outcome import BP
from diffprice.calibration.parameters import KINDS, Space
from diffprice.models.short_rate import ShortRate

UNDETERMINED_BP = 0.01
"""A parameter is undetermined if it can change e-fold while the vols move by less than this."""

_DESCENT_STEPS, _SETTLING_STEPS, _POLISH_STEPS = 40, 40, 300


class Problem(NamedTuple):
    given: ShortRate
    space: Space
    knots: Array
    options: Quoted


def search(problem: Problem, starts: Any) -> Array:
    """The best of the minima of the approximate vols that ``starts`` lead to.

    Adam finds each start a valley whatever the scaling, and Gauss-Newton runs down it.
    """
    import optax

    space = problem.space
    low, high = space.coordinates(space.low), space.coordinates(space.high)
    residuals = partial(_residuals, exact=False)
    optimiser = optax.adam(0.1)

    def descend(_: int, state: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
        point, memory = state
        gradient = jax.grad(lambda at: jnp.log1p(jnp.sum(residuals(at, problem) ** 2)))(point)
        step, memory = optimiser.update(gradient, memory)
        return jnp.clip(point + step, low, high), memory

    def run(start: Array) -> tuple[Array, Array]:
        point = space.coordinates(start)
        point, _ = lax.fori_loop(0, _DESCENT_STEPS, descend, (point, optimiser.init(point)))
        minimum, _ = minimise(residuals, problem, point, low, high, _SETTLING_STEPS, exact=False)
        return minimum.point, minimum.cost

    points, costs = jax.vmap(run)(starts)
    return space.values(points[jnp.argmin(costs)])


def polish(problem: Problem, start: Array) -> tuple[Minimum, ShortRate, Array, Array, Array, Array]:
    """The minimum of the exact vols nearest ``start``, and its model, or NaN.

    Then which instruments are unreachable, and by parameter: values, at a bound, undetermined.
    """
    given, space, knots, _ = problem
    low, high = space.coordinates(space.low), space.coordinates(space.high)
    local, has_converged = minimise(
        _residuals, problem, space.coordinates(start), low, high, _POLISH_STEPS, exact=True
    )
    minimum = Minimum.at(local, low, high)
    minimum = minimum._replace(point=minimum.point * jnp.where(has_converged, 1.0, jnp.nan))
    values = space.values(minimum.point)
    order = space.order(values)
    model = space.model(given, values[order], knots)
    at_bound = is_held(local, low, high) & (low < high)
    undetermined = slack(local, low, high) > 1 / UNDETERMINED_BP
    unreachable = _unreachable(problem, model, values, at_bound)
    return minimum, model, unreachable, values[order], at_bound[order], undetermined[order]


def following(problem: Problem, minimum: Minimum) -> ShortRate:
    """The model of `polish`, differentiable twice in the problem."""
    given, space, knots, _ = problem
    values = space.values(minimum.following(_residuals, problem))
    return space.model(given, values[space.order(values)], knots)


def _residuals(point: Array, problem: Problem, exact: bool = True) -> Array:
    """In basis points, and weighted so that their norm is the RMSE."""
    given, space, knots, options = problem
    quotes = options.quotes
    dynamics = space.model(given, space.values(point), knots).dynamics()
    vols = options.model_vols(dynamics) if exact else options.approximate_vols(dynamics)
    shares = jnp.where(quotes.is_live, quotes.weight, 1.0) / quotes.weight.sum()
    return quotes.is_live * jnp.sqrt(shares) * (vols - quotes.vol) / BP


def _unreachable(problem: Problem, model: ShortRate, values: Array, at_bound: Array) -> Array:
    """The instruments that expire in a piece of sigma which the fit has pressed to nothing."""
    _, space, _, options = problem
    quotes = options.quotes
    name = "scale" if "scale" in space.names else "sigma"
    if not model.knots.size or name not in space.names:
        return jnp.zeros_like(quotes.is_live)
    is_least = space.split(at_bound & (values < 1.001 * KINDS[name].bounds[0]))[name]
    return quotes.is_live & is_least[jnp.sum(model.knots < quotes.expiry[:, None], axis=1)]
