"""The spot at which each policy starts to exercise."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from diffprice.runtime.programs import Program
from diffprice.xva.wrong_way.problem import Problem
from diffprice.xva.wrong_way.scenarios import log_spot_offset

_POINTS = 801
_REACH = 5.0


def _critical_spots(problem: Problem, level: Array | None) -> Float[Array, "policy date"]:
    """On each of the trade's dates, at the intensity factor's ``level`` or else its mean.

    NaN where the engine's range holds no spot that is exercised.
    """
    dynamics, (_, claim) = problem.dynamics(), problem.legs()[0]
    extent = dynamics.extent(claim.times[-1])
    # From out of the money to in the money.
    direction = jnp.sign(claim.payoff.weights[-1, 0])
    line = extent.spot_mean + direction * extent.spot_std * jnp.linspace(-_REACH, _REACH, _POINTS)

    def on_date(holds: list, mix: Array, index: Array) -> Array:
        date = claim.at(index)
        others = dynamics.mean_of_others(date.times)
        if level is not None:
            others = (level - dynamics.intensity.initial)[None]
        states = jnp.column_stack([line, jnp.broadcast_to(others, (_POINTS, others.size))])
        payoff = date.payoff(states)
        held = sum(weight * hold(index, states) for weight, hold in zip(mix, holds, strict=True))
        # A tie, as for a call with no carry, is no reason to exercise.
        gain = payoff - (1 + 1e-6) * jnp.maximum(held, 0.0)
        is_known = holds[0].covers(index, states) | (index == claim.times.size - 1)
        crosses = (gain[:-1] <= 0) & (gain[1:] > 0) & is_known[1:]
        cell = jnp.argmax(crosses)
        root = line[cell] + (line[1] - line[0]) * gain[cell] / (gain[cell] - gain[cell + 1])
        spot = jnp.exp(root + log_spot_offset(problem, date.times))
        return jnp.where(crosses.any(), spot, jnp.nan)

    def under(mix: Array) -> Array:
        holds = problem.holds(claim, mix, claim.times)
        return lax.map(partial(on_date, holds, mix), jnp.arange(claim.times.size))

    return lax.map(under, problem.mixes)


critical_spots = Program(_critical_spots, "the exercise boundaries")
