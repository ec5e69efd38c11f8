"""Loops over a claim's dates that spend nothing on padding (see `Claim.is_live`)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from diffprice.products.claim import Claim


def scan_live(
    step: Callable[[Any, Any], tuple[Any, Any]],
    carry: Any,
    inputs: Any,
    is_live: Bool[Array, " date"],
    *,
    reverse: bool = False,
    recompute: bool = False,
) -> tuple[Any, Any]:
    """`lax.scan`, except that a dead date passes the carry on and gives zeros.

    With ``recompute``, a gradient repeats each step instead of storing its workings.
    """
    traced_once = jax.jit(step, inline=True)

    def skip(carry: Any, date: Any) -> tuple[Any, Any]:
        _, outputs = traced_once.eval_shape(carry, date)
        return carry, jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), outputs)

    def either(carry: Any, date: tuple[Array, Any]) -> tuple[Any, Any]:
        return lax.cond(date[0], traced_once, skip, carry, date[1])

    body = jax.checkpoint(either, prevent_cse=False) if recompute else either
    return lax.scan(body, carry, (is_live, inputs), reverse=reverse)


def carry_forward(steps_back: Any, ended: Array, is_live: Bool[Array, " date"]) -> Array:
    """The weight of reaching each node of each date alive, by the transposes of linear steps.

    ``ended`` is the share of each node that ends. Today's grid has every node at the origin.
    """

    def step_forward(alive: Array, date: tuple[Callable, Array]) -> tuple[Array, Array]:
        (density,) = jax.linear_transpose(date[0], alive)(alive)
        return density * (1 - date[1]), density

    start = jnp.full(ended.shape[1:], len(ended) / ended.size)
    return scan_live(step_forward, start, (steps_back, ended), is_live)[1]


def last_live(claim: Claim) -> Array:
    """The index of the last date on which anything can happen, or zero if there is none."""
    return jnp.maximum(claim.is_live.sum() - 1, 0)
