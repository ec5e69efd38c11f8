"""Sums of exponentials on a uniform line, for many dates at once.

Nodes come in blocks, and each is its block's first plus an offset. An exponential is then a
product from two small tables. Derivatives are sums of the same kinds, and read the same tables.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from diffprice.numerics.special import powers

BLOCK = 16

Slopes = Float[Array, "date term"]
ByTerm = Float[Array, "date sum term"]
ByNode = Float[Array, "date sum node"]


def centred(count: int) -> np.ndarray:
    """Node numbers n, with zero in the middle."""
    return np.arange(count) - (count - 1) / 2


def _over_terms(weights: ByTerm, slopes: Slopes, count: int) -> ByNode:
    """Σ weights · exp(−slopes · n) over the terms, at each of ``count`` nodes."""
    firsts, offsets = _tables(slopes, count)
    scaled = (weights[:, :, None] * firsts[:, None]).reshape(len(slopes), -1, slopes.shape[1])
    return (scaled @ offsets).reshape(*weights.shape[:2], count)


over_terms = jax.custom_jvp(_over_terms, nondiff_argnums=(2,))


@over_terms.defjvp
def _over_terms_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    weights, slopes = primals
    changes = jnp.concatenate([tangents[0], weights * tangents[1][:, None]], axis=1)
    level, tilt = jnp.split(_over_terms(changes, slopes, count), 2, axis=1)
    return over_terms(weights, slopes, count), level - centred(count) * tilt


def _over_nodes(weights: ByNode, slopes: Slopes) -> ByTerm:
    """Σ weights · exp(−slopes · n) over the nodes, for each term."""
    dates, sums, count = weights.shape
    firsts, offsets = _tables(slopes, count)
    blocks = jnp.einsum("dbo,dto->dbt", weights.reshape(dates, -1, BLOCK), offsets)
    return jnp.sum(blocks.reshape(dates, sums, *firsts.shape[1:]) * firsts[:, None], axis=2)


over_nodes = jax.custom_jvp(_over_nodes)


@over_nodes.defjvp
def _over_nodes_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    weights, slopes = primals
    tilt = over_nodes(weights * centred(weights.shape[-1]), slopes)
    change = _over_nodes(tangents[0], slopes) - tilt * tangents[1][:, None]
    return over_nodes(weights, slopes), change


def _tables(slopes: Slopes, count: int) -> tuple[Array, Array]:
    """By date, block and term; and by date, term and offset."""
    firsts = centred(count)[::BLOCK]
    return jnp.exp(-slopes[:, None] * firsts[:, None]), powers(jnp.exp(-slopes), BLOCK, 0)
