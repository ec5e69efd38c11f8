"""A rate that is nearly normal: m + s·z + c·(z² − 1) / 2 in a standard normal z, with c small."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from diffprice.numerics.black import bachelier
from diffprice.numerics.special import normal_pdf


def nodes(axes: Float[Array, "*date axis factor"]) -> Float[Array, "*date node factor"]:
    """The origin, then √3 times each of the ``axes``, then the opposite of each."""
    return np.sqrt(3) * jnp.concatenate([0 * axes[..., :1, :], axes, -axes], axis=-2)


def moments(rates: Float[Array, "node ..."]) -> tuple[Array, Array, Array]:
    """(m, s, c), from the rate at the `nodes` of independent axes, of which the first moves it."""
    centre, (up, down) = rates[0], jnp.split(rates[1:], 2)
    variance, bends = jnp.sum((up - down) ** 2, axis=0) / 12, (up + down - 2 * centre) / 3
    return centre + bends.sum(axis=0) / 2, jnp.sqrt(variance + 1e-16), bends[0]


def floorlet_less_caplet(below: Array, above: Array, deviation: Array, bend: Array) -> Array:
    """To first order in c, where m is that far ``below`` the floor and ``above`` the cap."""

    def option(side: float, moneyness: Array) -> Array:
        distance = moneyness / deviation
        return bachelier(moneyness, deviation) - side * bend / 2 * distance * normal_pdf(distance)

    return option(-1.0, below) - option(1.0, above)
