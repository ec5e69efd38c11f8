"""The stages of the fast Gauss transform, for a kernel of unit standard deviation.

Space is cut into boxes. With a source at η from its box's centre, a target at ξ from its own, and
the centres d apart:

    φ(d + ξ − η) = Σ_β ξ^β / β! · Σ_α (−1)^α φ^(α+β)(d) · η^α / α!

Sources sum into Hermite moments, neighbouring moments translate into Taylor coefficients, and each
target reads one polynomial. Boxes further apart than ``neighbours`` are skipped, so cost is linear.
"""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import NDArray
from scipy.special import eval_hermitenorm

BOX_WIDTH = 2.0


class Orders(NamedTuple):
    """Terms kept in each series, and boxes reached on each side."""

    hermite: int
    taylor: int
    neighbours: int


def locate(positions: Array, boxes: int) -> tuple[Int[Array, "*points"], Array]:
    """Each position's box, counted from zero, and its offset from that box's centre."""
    positions = jnp.clip(positions, -0.01, BOX_WIDTH * boxes + 0.01)
    box = jnp.clip(jnp.floor(lax.stop_gradient(positions) / BOX_WIDTH), 0, boxes - 1)
    return box.astype(jnp.int32), positions - BOX_WIDTH * (box + 0.5)


def powers(offsets: Array, order: int) -> Array:
    """offset^k for k < order, along a new last axis."""
    exponents, result, square = np.arange(order), jnp.ones(order), offsets[..., None]
    for bit in range(max(order - 1, 1).bit_length()):
        result = result * jnp.where(exponents >> bit & 1 == 1, square, 1.0)
        square = square * square
    return result


def translation(orders: Orders, excess: Array | float = 0.0, terms: int = 1) -> Array:
    """The map from the moments of a box's neighbours to its Taylor coefficients.

    The kernel's variance is 1 − ``excess``, to ``terms`` terms of the series exp(−½ excess ∂²) φ.
    """
    return jnp.tensordot(powers(jnp.asarray(excess), terms), _translations(orders, terms), axes=1)


@cache
def _translations(orders: Orders, terms: int) -> NDArray[np.float64]:
    """Indexed by the series' term, the neighbour, the moment and the Taylor power."""
    k, neighbour, alpha, beta = np.ix_(
        range(terms),
        range(-orders.neighbours, orders.neighbours + 1),
        range(orders.hermite),
        range(orders.taylor),
    )
    factorial = np.vectorize(math.factorial, otypes=[float])
    distance = -BOX_WIDTH * neighbour
    density = np.exp(-0.5 * distance**2) / math.sqrt(2 * math.pi)
    hermite = eval_hermitenorm(alpha + beta + 2 * k, distance) * density
    scale = (-0.5) ** k * (-1.0) ** beta / (factorial(k) * factorial(alpha) * factorial(beta))
    return scale * hermite


def translate(
    moments: Float[Array, "box moment *rest"], matrix: Float[Array, "neighbour moment power"]
) -> Float[Array, "box *rest power"]:
    """Taylor coefficients along the leading axis."""
    boxes, reach = moments.shape[0], matrix.shape[0] // 2
    padded = jnp.pad(jnp.moveaxis(moments, 1, -1), [(reach, reach)] + [(0, 0)] * (moments.ndim - 1))
    windows = jnp.concatenate([padded[k : k + boxes] for k in range(2 * reach + 1)], axis=-1)
    return windows @ matrix.reshape(-1, matrix.shape[-1])


def expand_lattice(
    weights: Array, positions: list[Array], boxes: tuple[int, ...], matrices: list[Array]
) -> Array:
    """Taylor coefficients [*box, *power] of sources on a tensor grid, an axis at a time."""
    for axis, (position, count, matrix) in enumerate(zip(positions, boxes, matrices, strict=True)):
        box, offsets = locate(position, count)
        weights = jnp.moveaxis(weights, axis, 0)
        terms = powers(offsets, matrix.shape[1]).reshape(box.size, -1, *[1] * (weights.ndim - 1))
        moments = jax.ops.segment_sum(terms * weights[:, None], box, count, indices_are_sorted=True)
        weights = jnp.moveaxis(translate(moments, matrix), 0, axis)
    return weights


def evaluate(coefficients: Array, positions: list[Array]) -> Array:
    """The Taylor polynomials [*box, *power] at scattered targets: one coordinate array an axis."""
    located = [locate(p.ravel(), n) for p, n in zip(positions, coefficients.shape, strict=False)]
    local = coefficients.at[tuple(box for box, _ in located)].get(mode="promise_in_bounds")
    for _, offsets in located:
        terms = powers(offsets, local.shape[1])
        local = jnp.sum(local * terms.reshape(*terms.shape, *[1] * (local.ndim - 2)), axis=1)
    return local.reshape(positions[0].shape)
