"""A step function smoothed to high order, so that autodiff sees an exercise boundary.

The second derivative of max(g, 0) lives where g = 0, and autodiff drops it. In g · W(g / w) it is
spread over a few cells. W′(u) = φ(u) Σ_{k<terms} (−½)^k He_2k(u) / k! has vanishing moments, so
the bias in an integral is of order w^(2·terms).
"""

import math
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.hermite_e import herme2poly

from diffprice.numerics.special import horner, normal_pdf


@cache
def _polynomials(terms: int) -> tuple[list[float], list[float]]:
    """Coefficients in u² of (W − Φ) / (u φ) and of W′ / φ."""
    series = np.zeros(2 * terms)
    series[::2] = [(-0.5) ** k / math.factorial(k) for k in range(terms)]
    integral = np.append(herme2poly(-series[1:]), 0.0)
    return integral[1::2].tolist(), herme2poly(series)[::2].tolist()


def _clipped(u: Array) -> Array:
    return jnp.clip(u, -12.0, 12.0)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def smooth_step(u: Array, terms: int) -> Array:
    """W(u), which rises from 0 to 1 around u = 0. With more than one term it overshoots."""
    u = _clipped(u)
    correction = u * normal_pdf(u) * horner(_polynomials(terms)[0], u * u)
    return 0.5 + 0.5 * lax.erf(u / math.sqrt(2)) + correction


@smooth_step.defjvp
def _smooth_step_jvp(terms: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    u = _clipped(primals[0])
    slope = normal_pdf(u) * horner(_polynomials(terms)[1], u * u)
    return smooth_step(primals[0], terms), slope * tangents[0]


def grid_step(gain: Array, *, cells: float = 1.5, terms: int = 6) -> Array:
    """The indicator of ``gain > 0`` on a tensor grid, smoothed over about ``cells`` cells."""
    change = sum(_cell_change(gain, axis) ** 2 for axis in range(gain.ndim))
    # The first floor keeps the width smooth where the gain is flat; the second, where it is zero.
    return smooth_step(gain * lax.rsqrt(cells**2 * change + 1e-4 * gain**2 + 1e-60), terms)


def _cell_change(values: Array, axis: int) -> Array:
    """Central differences along ``axis``, repeated at the two ends."""
    size = values.shape[axis]
    inner = lax.slice_in_dim(values, 2, size, axis=axis) - lax.slice_in_dim(
        values, 0, size - 2, axis=axis
    )
    first = lax.slice_in_dim(inner, 0, 1, axis=axis)
    last = lax.slice_in_dim(inner, size - 3, size - 2, axis=axis)
    return 0.5 * jnp.concatenate([first, inner, last], axis=axis)


def line_step(gain: Array, *, cells: float = 1.55, terms: int = 10) -> Array:
    """`grid_step` on a line, where the true distance to each root can stand in for g / w.

    A gain that bends, or nears zero without crossing it, then costs no accuracy.
    """
    size, window = gain.size, math.ceil(9 * cells)
    frozen, node = lax.stop_gradient(gain), jnp.arange(size)
    is_positive = 1.0 * (frozen > 0)
    # A crossing at the level of rounding noise has no position to differentiate.
    is_sharp = jnp.abs(jnp.diff(frozen)) > 1e-9 * jnp.max(jnp.abs(frozen))
    jumps = jnp.diff(is_positive) * is_sharp
    roots = node[:-1] + _crossing(gain, jumps != 0)

    def nearest(cell: Array, padding: tuple[int, int]) -> Array:
        marks = jnp.where(jumps != 0, cell, -size)
        return lax.reduce_window(marks, -size, lax.max, (window,), (1,), [padding])

    # Each node takes the smoothing of the nearest root below it and the nearest above it.
    below, above = nearest(node[:-1], (window, 0)), -nearest(-node[:-1], (0, window))
    cell = jnp.stack([below, above])
    safe = jnp.clip(cell, 0, size - 2)
    smoothed = smooth_step((node - roots[safe]) / cells, terms) - (node > cell)
    return is_positive + jnp.sum(jnp.where(cell == safe, jumps[safe] * smoothed, 0.0), axis=0)


def boundary_step(gain: Array) -> Array:
    """`line_step` on a line or a plane. On a plane, each axis counts where it cuts the boundary."""
    if gain.ndim == 1:
        return line_step(gain)
    down, across = (_cell_change(lax.stop_gradient(gain), axis) ** 2 + 1e-70 for axis in (0, 1))
    share = down**2 / (down**2 + across**2)
    return share * jax.vmap(line_step, 1, 1)(gain) + (1 - share) * jax.vmap(line_step)(gain)


def _crossing(gain: Array, crosses: Array) -> Array:
    """Where in each cell the cubic through its four nearest nodes is zero, from 0 to 1."""
    padded = jnp.concatenate([gain[:1], gain, gain[-1:]])
    before, left, right, after = (padded[k : k + gain.size - 1] for k in range(4))
    rise = jnp.where(crosses, right - left, 1.0)
    t = jnp.where(crosses, -left / rise, 0.5)
    bend_left, bend_right = before - 2 * left + right, left - 2 * right + after
    bend = (bend_left * (2 - t) + bend_right * (1 + t)) / 6
    slope = rise + (2 * t - 1) * bend + t * (t - 1) * (bend_right - bend_left) / 6
    # One Newton step from the secant, unless the cubic is too wild to trust.
    is_tame = jnp.abs(slope - rise) < 0.9 * jnp.abs(rise)
    return t + jnp.where(is_tame, t * (1 - t) * bend / jnp.where(is_tame, slope, 1.0), 0.0)
