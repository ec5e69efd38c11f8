"""A one-factor Bermudan's price, with its derivative written out.

At an optimal boundary a first derivative may hold the decisions fixed, and the price is then linear
in each payoff and in each step. So one pass back for the values and one forward for the state
prices give the derivative in everything, for all dates at once. A reverse pass stores nothing from
the loops, and a second derivative differentiates these two.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from diffprice.engines.fgt.grid import exercise_step
from diffprice.engines.live_dates import scan_live
from diffprice.numerics.convolution import Convolution
from diffprice.numerics.exponentials import centred, over_nodes, over_terms
from diffprice.numerics.smoothing import ramp

Nodes = Float[Array, "date node"]
Flags = Bool[Array, " date"]


class Payoffs(NamedTuple):
    """Σ weights · exp(−slopes · n) at the nodes n, on the dates that are ``exercisable``."""

    weights: Float[Array, "date term"]
    slopes: Float[Array, "date term"]
    exercisable: Flags
    is_live: Flags


@jax.custom_jvp
def bermudan_price(steps: Convolution, payoffs: Payoffs) -> Array:
    """The value of the right to take one of the ``payoffs``."""
    return roll_back(steps, payoffs)[0]


@bermudan_price.defjvp
def _bermudan_price_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    steps, payoffs = primals
    price, (values, ended, sums) = roll_back(steps, payoffs)
    alive, sums_back = roll_forward(steps, ended, payoffs.is_live)
    taken = (steps.source * sums_back * ended)[:, None]
    moments = over_nodes(taken * centred(taken.shape[-1]) ** np.arange(2)[:, None], payoffs.slopes)
    in_steps = values * sums_back, steps.by_distance(alive, values), alive * sums
    in_payoffs = moments[:, 0], -payoffs.weights * moments[:, 1]
    pairs = zip((*in_steps, *in_payoffs), (*tangents[0], *tangents[1][:2]), strict=True)
    return price, sum((jnp.sum(slope * change) for slope, change in pairs), jnp.zeros(()))


@jax.jit
def roll_back(steps: Convolution, payoffs: Payoffs) -> tuple[Array, tuple[Nodes, ...]]:
    """The price. Then by date the values, the share of each node that ends, and the step's sums."""
    size = steps.source.shape[1]
    amounts = over_terms(payoffs.weights[:, None], payoffs.slopes, size)[:, 0]

    def step_back(hold: Array, date: Array) -> tuple[Array, Array]:
        back, payoff, is_allowed = _on(date, (steps, amounts, payoffs.exercisable))
        gain = payoff - hold
        ended = jnp.where(is_allowed, exercise_step(gain), 0.0)
        values = hold + ramp(gain, ended)
        sums = back.sums(values)
        return back.target * sums, jnp.stack([values, ended, sums])

    dates = np.arange(len(amounts))
    today, by_date = scan_live(step_back, jnp.zeros(size), dates, payoffs.is_live, reverse=True)
    return today[0], jnp.unstack(by_date, axis=1)


def roll_forward(steps: Convolution, ended: Nodes, is_live: Flags) -> tuple[Nodes, ...]:
    """By date, the weights that are alive as its step starts, and their transposed sums."""

    def step_forward(alive: Array, date: Array) -> tuple[Array, Array]:
        back, ending = _on(date, (steps, ended))
        sums = back.sums_back(alive)
        return back.source * sums * (1 - ending), jnp.stack([alive, sums])

    today = jnp.asarray(np.eye(1, ended.shape[1])[0])
    _, by_date = scan_live(step_forward, today, np.arange(is_live.size), is_live)
    return jnp.unstack(by_date, axis=1)


def _on(date: Array, tree: Any) -> Any:
    """One date's part. Taken inside the step it is not copied, as a scan's input would be."""
    pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda leaf: pick(leaf, date), tree)
