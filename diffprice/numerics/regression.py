"""Least-squares polynomials, fitted to many groups of points at once."""

import itertools
from collections.abc import Callable, Iterable
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from diffprice.numerics.special import cholesky

Points = Float[Array, "axis point"]
Power = tuple[int, ...]


@cache
def powers(axes: int, degree: int) -> tuple[Power, ...]:
    """The exponents of the monomials up to ``degree``, lowest degree first."""
    return tuple(
        tuple(chosen.count(axis) for axis in range(axes))
        for total in range(degree + 1)
        for chosen in itertools.combinations_with_replacement(range(axes), total)
    )


def combine(matrix: Float[Array, "*row axis"], points: Points) -> Array:
    """matrix @ points for a few axes, unrolled so that XLA fuses it."""
    first, *rest = (matrix[..., axis, None] * points[axis] for axis in range(len(points)))
    return sum(rest, first)


def monomials(points: Points, degree: int) -> Float[Array, "point term"]:
    """Every monomial, by repeated squaring: stacking columns is several times slower in XLA."""
    exponents = np.array(powers(len(points), degree))
    product = jnp.ones(len(exponents))
    for axis in range(len(points)):
        square = points[axis][:, None]
        for bit in range(degree.bit_length()):
            product = product * jnp.where(exponents[:, axis] >> bit & 1 == 1, square, 1.0)
            square = square * square
    return product


def polynomial(coefficients: Float[Array, " term *point"], points: Points, degree: int) -> Array:
    """Σ coefficients · monomials, with one set of coefficients or one for each point."""
    total = jnp.zeros(points.shape[1:])
    for term, power in enumerate(powers(len(points), degree)):
        summand = coefficients[term]
        for axis in np.repeat(range(len(points)), power):
            summand = summand * points[axis]
        total += summand
    return total


def fit(
    points: Points,
    targets: Iterable[Float[Array, " point"]],
    degree: int,
    total: Callable[[Float[Array, "point column"]], Float[Array, "group column"]],
    ridge: float = 1e-13,
) -> Float[Array, "target term group"]:
    """Coefficients for each target in each group, where ``total`` gives the groups' weighted sums.

    Points should be about centred, with a spread of order one or less. The ``ridge`` then drops
    only the terms that a group cannot determine, and an empty group gives zero.
    """
    sums = total(monomials(points, 2 * degree))
    basis = monomials(points, degree)
    sides = jnp.stack([total(basis * target[:, None]) for target in targets], axis=-1)
    gram = sums[:, _products(len(points), degree)]
    terms = gram.shape[-1]
    floor = ridge * (gram + sums[:, :1, None] * (np.arange(terms) > 0)) + 1e-30
    return jnp.linalg.solve(gram + floor * jnp.eye(terms), sides).T


def whitening(points: Points) -> Float[Array, "axis axis"]:
    """A lower triangular map to unit covariance, which leaves a degenerate direction small."""
    centred = points - points.mean(axis=1, keepdims=True)
    covariance = centred @ centred.T / points.shape[1] + 1e-12 * jnp.eye(len(points))
    return jnp.linalg.inv(cholesky(covariance, floor=1e-8))


def extent(points: Points) -> Float[Array, "2 axis"]:
    """The corners of the box that holds the points. A fit is an extrapolation outside it."""
    return lax.stop_gradient(jnp.stack([points.min(axis=1), points.max(axis=1)]))


def is_within(corners: Float[Array, "2 axis"], points: Points) -> Bool[Array, " point"]:
    low, high = corners[..., None]
    return jnp.all((points >= low - 1e-9) & (points <= high + 1e-9), axis=0)


@cache
def _products(axes: int, degree: int) -> np.ndarray:
    """Where the product of each two monomials is, among those of twice the degree."""
    position = {power: index for index, power in enumerate(powers(axes, 2 * degree))}
    basis = np.array(powers(axes, degree))
    return np.array([[position[tuple(a + b)] for b in basis] for a in basis])
