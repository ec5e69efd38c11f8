"""The stages of the fast Gauss transform, for a kernel of unit standard deviation.

Space is cut into boxes. With a source at η from its box's centre, a target at ξ from its own, and
the centres d apart:

    φ(d + ξ − η) = Σ_β ξ^β / β! · Σ_α (−1)^α φ^(α+β)(d) · η^α / α!

Sources sum into Hermite moments, neighbouring moments translate into Taylor coefficients, and each
target reads one polynomial. Boxes further apart than ``neighbours`` are skipped, so cost is linear.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float, Int
from numpy.polynomial.hermite_e import hermevander
from numpy.typing import NDArray

from diffprice.numerics.special import powers

BOX_WIDTH = 2.0

_MOST_GATHERED = 2**21
"""Each target gathers its box's coefficients. Past this many in all they outgrow the cache."""

_BATCH = 2048
"""Targets that are read at a time, when there are too many to read at once."""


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


def translation(orders: Orders, excess: Array | float = 0.0, terms: int = 1) -> Array:
    """The map from the moments of a box's neighbours to its Taylor coefficients.

    The kernel's variance is 1 − ``excess``, to ``terms`` terms of the series exp(−½ excess ∂²) φ.
    """
    return jnp.tensordot(
        powers(jnp.asarray(excess), terms, 0), _translations(orders, terms), axes=1
    )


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
    degree = alpha + beta + 2 * k
    table = hermevander(distance.ravel(), degree.max())
    hermite = table[neighbour + orders.neighbours, degree] * density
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


class Line(eqx.Module):
    """Sources in order on a line. Calling it with their weights gives coefficients [box, power]."""

    box: Int[Array, " node"]
    powers: Float[Array, "node moment"]
    matrix: Float[Array, "neighbour moment power"]
    boxes: int = eqx.field(static=True)

    def __call__(self, weights: Array) -> Array:
        terms = self.powers * weights[:, None]
        moments = jax.ops.segment_sum(terms, self.box, self.boxes, indices_are_sorted=True)
        return translate(moments, self.matrix)


class Plane(eqx.Module):
    """Sources on a tensor grid, whose coefficients are [box, box, power, power].

    Every line of nodes goes through the same two stages, so they fold into a matrix an axis.
    """

    operators: tuple[Float[Array, "node box power"], ...]

    def __call__(self, weights: Array) -> Array:
        return jnp.einsum("ij,iap,jbq->abpq", weights, *self.operators)


def lattice(positions: list[Array], boxes: tuple[int, ...], matrices: list[Array]) -> Line | Plane:
    """All of the way from sources to Taylor coefficients that does not depend on their weights."""
    if len(positions) == 2:
        return Plane(tuple(map(_line_operator, positions, boxes, matrices)))
    (position,), (count,), (matrix,) = positions, boxes, matrices
    box, offsets = locate(position, count)
    return Line(box, powers(offsets, matrix.shape[1], 0), matrix, count)


def _line_operator(positions: Array, boxes: int, matrix: Array) -> Float[Array, "node box power"]:
    """The Taylor coefficients in every box of a unit source at each node."""
    box, offsets = locate(positions, boxes)
    nearby = jnp.einsum("ja,nab->jnb", powers(offsets, matrix.shape[1], 0), matrix)
    neighbour = box[:, None, None] - np.arange(boxes)[:, None] + matrix.shape[0] // 2
    return jnp.take_along_axis(
        nearby, neighbour, axis=1, mode="fill", fill_value=0.0, wrap_negative_indices=False
    )


def evaluate(coefficients: Array, positions: list[Array]) -> Array:
    """The Taylor polynomials [*box, *power] at scattered targets: one coordinate array an axis."""
    boxes, by_box = coefficients.shape[: len(positions)], coefficients.shape[len(positions) :]
    index, offsets = jnp.int32(0), []
    for position, count in zip(positions, boxes, strict=True):
        box, offset = locate(position.ravel(), count)
        index = index * count + box
        offsets.append(offset)
    table = coefficients.reshape(-1, *by_box)

    def read(targets: tuple[Array, list[Array]]) -> Array:
        return _taylor(table, *targets, (0,) * len(boxes))

    if index.size * math.prod(by_box) <= _MOST_GATHERED:
        return read((index, offsets)).reshape(positions[0].shape)
    spare = -index.size % _BATCH
    batches = jax.tree.map(lambda a: jnp.pad(a, (0, spare)).reshape(-1, _BATCH), (index, offsets))
    return lax.map(read, batches).ravel()[: index.size].reshape(positions[0].shape)


def _sum_series(coefficients: Array, box: Array, offsets: list[Array], orders: tuple) -> Array:
    """The derivative of these ``orders`` of each target's polynomial."""
    local = coefficients.at[box].get(mode="promise_in_bounds", wrap_negative_indices=False)
    terms = [powers(x, local.shape[1], order) for x, order in zip(offsets, orders, strict=True)]
    if len(terms) == 1:
        return jnp.sum(local * terms[0], axis=1)
    for term in terms:
        local = jnp.einsum("np...,np->n...", local, term)
    return local


_taylor = jax.custom_jvp(_sum_series, nondiff_argnums=(3,))


@partial(_taylor.defjvp, symbolic_zeros=True)
def _taylor_jvp(orders: tuple, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Slopes as values, so that a reverse pass keeps no coefficients for each target."""
    (_, box, offsets), (moved_coefficients, _, moved_offsets) = primals, tangents
    value = _taylor(*primals, orders)
    changes = [
        _taylor(*primals, tuple(n + (k == axis) for k, n in enumerate(orders))) * moved
        for axis, moved in enumerate(moved_offsets)
        if not isinstance(moved, SymbolicZero)
    ]
    if not isinstance(moved_coefficients, SymbolicZero):
        changes.append(_sum_series(moved_coefficients, box, offsets, orders))
    return value, sum(changes, jnp.zeros_like(value))
