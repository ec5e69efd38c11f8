"""Exercise and knock-out on scattered paths, smoothed so that autodiff sees their boundaries."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from diffprice.engines.monte_carlo.schedule import Schedule, is_active
from diffprice.models.simulation import States, relative_volatility
from diffprice.numerics.smoothing import smooth_step
from diffprice.products.claim import ExponentialSum

_TERMS = 3

_BARRIER_WIDTH = 1.0
"""Makes the step about half a path's move from one monitored date to the next."""

_EARLY_NARROWING = 0.5
"""Gamma's bias comes from the first dates, where paths are close, and its noise from the rest."""


def settle(
    dynamics: Any,
    date: Schedule,
    hold: Array,
    states: States,
    width: float,
    *,
    spread: float = 1.0,
    payoff: Array | None = None,
) -> tuple[Array, Array]:
    """On one date: the cash that each path receives, and the share of it that carries on.

    Exercise is smoothed over ``width`` times the gain's `reach`. The states are ``spread`` times
    as wide as their law. Give the ``payoff`` on them if it is at hand.
    """
    claim = date.claim

    def evaluate(amounts: ExponentialSum) -> Array:
        return payoff if payoff is not None and amounts is claim.payoff else amounts(states.T)

    def decide() -> tuple[Array, Array]:
        gap = date.since_monitored
        share = jnp.sqrt(gap / claim.times)
        # A barrier gives the surviving paths' density an edge, as narrow as one period's move.
        choose = partial(_step, jnp.minimum(width, share) / spread)
        value, ended = replace(claim, barrier=None).decide(hold, evaluate, choose)
        kept = 1 - ended
        if claim.barrier is not None:
            move = (
                share * (1 - _EARLY_NARROWING * share) * relative_volatility(dynamics, states, gap)
            )
            knock = partial(_step, _BARRIER_WIDTH / spread * move)
            barrier = replace(claim, exercisable=jnp.array(False))
            value, knocked = barrier.decide(value, evaluate, knock)
            kept *= 1 - knocked
        return value - kept * hold, kept

    return lax.cond(is_active(claim), decide, lambda: (jnp.zeros_like(hold), jnp.ones_like(hold)))


def reach(gain: Array) -> Array:
    """The size of ``gain`` on whichever side of zero it is smaller: 0.63 sd for a centred normal.

    A standard deviation would not do. With frequent dates, exercise gains only one period's carry
    however deep in the money the path is, and the step must be narrow beside that.
    """
    above, below = (
        (jnp.mean(side) + 1e-18) / (jnp.mean(side**2) + 1e-36)
        for side in (jnp.maximum(gain, 0.0), jnp.maximum(-gain, 0.0))
    )
    return 1 / (above + below)


def _step(width: Array | float, gain: Array) -> Array:
    return smooth_step(gain / (width * reach(gain)), _TERMS)
