"""Special functions, safe to differentiate everywhere."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

Tree = TypeVar("Tree")


def once(value: Tree) -> Tree:
    """``value``, computed once. XLA would copy its formula into each user, and compile each."""
    return lax.optimization_barrier(value)


def horner(coefficients: Sequence[ArrayLike], x: Array) -> Array:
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
    return _decay_moment(once(jnp.multiply(rate, time)), 0) * time


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _decay_moment(x: Array, power: int) -> Array:
    """∫ uⁿ e^{−xu} du from 0 to 1. Its derivative is the next of these, and compiles to little."""
    is_small = jnp.abs(x) < 0.02
    series = horner([(-1) ** k / math.factorial(k) / (k + power + 1) for k in range(8)], x)
    safe = jnp.where(is_small, 1.0, x)
    lost = jnp.expm1(-safe)
    moment = -lost / safe
    for n in range(1, power + 1):
        moment = (n * moment - lost - 1) / safe
    return once(jnp.where(is_small, series, moment))


@_decay_moment.defjvp
def _decay_moment_jvp(power: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _decay_moment(*primals, power), -_decay_moment(*primals, power + 1) * tangents[0]


def normal_pdf(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@jax.custom_jvp
def normal_cdf(x: Array) -> Array:
    return once(0.5 * lax.erfc(-x / math.sqrt(2)))


normal_cdf.defjvps(lambda change, _, x: change * normal_pdf(x))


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
