"""Exercise and knock-out on scattered paths, smoothed so that autodiff sees their boundaries."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from diffprice.models.simulation import States
from diffprice.numerics.smoothing import smooth_step
from diffprice.products.claim import Claim, ExponentialSum

_TERMS = 3


def settle(
    date: Claim,
    hold: Array,
    states: States,
    width: float,
    barrier_width: Array,
    payoff: Array | None = None,
) -> tuple[Array, Array]:
    """On one date: the cash that each path receives, and the share of it that carries on.

    The widths of the two smooth steps are in units of `reach`. Give the ``payoff`` on the
    paths if it is at hand.
    """

    def evaluate(amounts: ExponentialSum) -> Array:
        return payoff if payoff is not None and amounts is date.payoff else amounts(states.T)

    def decide() -> tuple[Array, Array]:
        value, ended = replace(date, barrier=None).decide(hold, evaluate, partial(_step, width))
        kept = 1 - ended
        if date.barrier is not None:
            barrier = replace(date, exercisable=jnp.array(False))
            value, knocked = barrier.decide(value, evaluate, partial(_step, barrier_width))
            kept *= 1 - knocked
        return value - kept * hold, kept

    return lax.cond(is_active(date), decide, lambda: (jnp.zeros_like(hold), jnp.ones_like(hold)))


def is_active(claim: Claim) -> Array:
    """Whether the claim can end on each date."""
    if claim.barrier is None:
        return claim.exercisable
    return claim.exercisable | claim.barrier.monitored


def reach(gain: Array) -> Array:
    """The size of ``gain`` on whichever side of zero it is smaller: 0.63 sd for a centred normal.

    A standard deviation would not do. With frequent dates, exercise gains only one period's carry
    however deep in the money the path is, and the step must be narrow beside that.
    """
    sides = (jnp.maximum(gain, 0.0), jnp.maximum(-gain, 0.0))
    return 1 / sum((jnp.mean(side) + 1e-18) / (jnp.mean(side**2) + 1e-36) for side in sides)


def _step(width: Array | float, gain: Array) -> Array:
    return smooth_step(gain / (width * reach(gain)), _TERMS)
