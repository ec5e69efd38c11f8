"""Special functions, safe to differentiate everywhere."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike


def horner(coefficients: list[float], x: Array) -> Array:
    """Σ coefficients[k] · x^k, unrolled so that XLA fuses it."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def powers(x: Array, count: int, derivative: int = 0) -> Array:
    """x^k for k < count along a new last axis, or that ``derivative`` of each."""
    exponents, square = np.maximum(np.arange(count) - derivative, 0), x[..., None]
    result = jnp.array([math.perm(k, derivative) for k in range(count)], dtype=float)
    for bit in range(max(count - 1, 1).bit_length()):
        result = result * jnp.where(exponents >> bit & 1 == 1, square, 1.0)
        square = square * square
    return result


@powers.defjvp
def _powers_jvp(count: int, derivative: int, primals: tuple, tangents: tuple) -> tuple:
    (x,), (dx,) = primals, tangents
    return powers(x, count, derivative), powers(x, count, derivative + 1) * dx[..., None]


def decay_integral(rate: ArrayLike, time: ArrayLike) -> Array:
    """χ(a, t) = (1 − e^{−at}) / a, with right derivatives at and around a = 0."""
    exponent = jnp.multiply(rate, time)
    is_small = jnp.abs(exponent) < 0.02
    series = horner([(-1) ** k / math.factorial(k + 1) for k in range(8)], exponent)
    safe = jnp.where(is_small, 1.0, exponent)
    return jnp.where(is_small, series, -jnp.expm1(-safe) / safe) * time


def normal_pdf(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def normal_cdf(x: Array) -> Array:
    return 0.5 * lax.erfc(-x / math.sqrt(2))


def cholesky(covariance: Array, floor: float = 1e-13) -> Array:
    """Lower Cholesky factor of small matrices that may be singular.

    Each variance gains the fraction ``floor`` of itself, which keeps derivatives finite. The
    loop is unrolled: for two or three factors that beats a LAPACK call, and exports to any device.
    """
    size = covariance.shape[-1]
    columns: list[Array] = []
    for j in range(size):
        rest = covariance[..., j] - sum(column * column[..., j, None] for column in columns)
        pivot = jnp.sqrt(jnp.abs(rest[..., j]) + floor * covariance[..., j, j] + 1e-30)[..., None]
        row = jnp.arange(size)
        columns.append(jnp.where(row > j, rest / pivot, jnp.where(row == j, pivot, 0.0)))
    return jnp.stack(columns, axis=-1)
