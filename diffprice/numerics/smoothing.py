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

from diffprice.numerics.special import horner, normal_pdf, once, powers


@cache
def _polynomials(terms: int) -> tuple[list[float], list[float]]:
    """Coefficients in u² of (W − Φ) / (u φ) and of W′ / φ."""
    series = np.zeros(2 * terms)
    series[::2] = [(-0.5) ** k / math.factorial(k) for k in range(terms)]
    integral = np.append(herme2poly(-series[1:]), 0.0)
    return integral[1::2].tolist(), herme2poly(series)[::2].tolist()


@cache
def _mills_ratio() -> list[float]:
    """Φ(−u) / φ(u) for u from 0 to 12, to 1e-14, in powers of 1 / (1 + u / 4) − 0.625."""
    nodes = 0.375 * np.polynomial.chebyshev.chebpts1(17)
    u = 4 / (nodes + 0.625) - 4
    ratios = np.vectorize(math.erfc)(u / math.sqrt(2)) * np.exp(0.5 * u**2) * math.sqrt(math.pi / 2)
    return np.linalg.solve(np.vander(nodes, increasing=True), ratios).tolist()


def _clipped(u: Array) -> Array:
    return jnp.clip(u, -12.0, 12.0)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def smooth_step(u: Array, terms: int) -> Array:
    """W(u), which rises from 0 to 1 around u = 0. With more than one term it overshoots."""
    u = _clipped(u)
    # XLA's own error function is not vectorised, and would hold back all that is fused with it.
    tail = horner(_mills_ratio(), 1 / (1 + jnp.abs(u) / 4) - 0.625)
    correction = u * horner(_polynomials(terms)[0], u * u)
    return (u > 0) + normal_pdf(u) * (correction - jnp.where(u > 0, tail, -tail))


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


def line_step(
    gain: Array,
    strength: Array | None = None,
    *,
    cells: float = 1.55,
    terms: int = 10,
    points: int = 4,
) -> Array:
    """`grid_step` on a line, where the true distance to each root can stand in for g / w.

    A gain that bends, or nears zero without crossing it, then costs no accuracy. The two roots
    nearest to the middle on each side are smoothed, and any others stay sharp. ``strength``, from
    0 to 1 by node, says how far to smooth a root that lies there. Each root is placed by a
    polynomial through that many ``points``.
    """
    frozen, size = lax.stop_gradient(gain), gain.size
    is_positive = 1.0 * (frozen > 0)
    # A crossing at the level of rounding noise has no position to differentiate.
    # The tails count for less in that level: on a long, volatile trade they are many digits larger.
    level = jnp.max(jnp.abs(frozen) * np.exp(-32 * np.linspace(-1, 1, size) ** 2))
    is_clear = jnp.abs(frozen[1:] - frozen[:-1]) > 1e-9 * level
    # Rises and falls alternate, so the first of each on both sides are the four nearest roots.
    middle, jumps, sides = (size - 1) // 2, np.array([1.0, -1, 1, -1]), np.array([1, 1, -1, -1])
    away = sides[:, None] * (np.arange(size - 1) - middle) - (sides[:, None] < 0)
    is_slot = is_clear & (is_positive[1:] - is_positive[:-1] == jumps[:, None]) & (away >= 0)
    nearest = jnp.min(jnp.where(is_slot, away, size), axis=1)
    is_found, cell = nearest < size, (middle + sides * (nearest + (sides < 0)))[:, None]

    stencil = gain.at[cell + 1 + np.arange(-points // 2, points // 2)].get(
        mode="clip", wrap_negative_indices=False
    )
    offsets, table = _blur(cells, terms)
    blur = _polynomial(_crossing(stencil, is_found), table)
    weights = is_found * jumps
    if strength is not None:
        weights *= jnp.minimum(strength[:-1], strength[1:]).at[cell[:, 0]].get(mode="clip")
    # Each node reads its own place in each root's blur: a scatter would compile into a loop.
    blurs = jnp.pad(weights[:, None] * blur, [(0, 0), (1, 1)])
    places = jnp.clip(np.arange(size) - cell - offsets[0] + 1, 0, offsets.size + 1)
    places += blurs.shape[1] * np.arange(len(blurs))[:, None]
    spread = (
        once(blurs).ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
    )
    return is_positive + spread.sum(axis=0)


@jax.custom_jvp
def ramp(gain: Array, step: Array) -> Array:
    """gain · step, for the gain's own high-order step.

    Moving an optimal boundary changes nothing to first order, so the first derivative leaves the
    step still. The second differentiates it, and so finds the curvature at the boundary.
    """
    return gain * step


ramp.defjvp(lambda primals, tangents: (ramp(*primals), primals[1] * tangents[0]))


def boundary_step(gain: Array, points: int = 4) -> Array:
    """`line_step` on a line or a plane. On a plane, each axis counts where it cuts the boundary."""
    if gain.ndim == 1:
        return line_step(gain, points=points)
    down, across = (_cell_change(lax.stop_gradient(gain), axis) ** 2 + 1e-70 for axis in (0, 1))
    share = down**2 / (down**2 + across**2)

    def along(axis: int, share: Array) -> Array:
        # Where the boundary only touches a line, its roots there have no derivative.
        return share * jax.vmap(partial(line_step, points=points), 1 - axis, 1 - axis)(
            gain, share / (share + 5e-5)
        )

    return along(0, share) + along(1, 1 - share)


def _polynomial(x: Array, table: np.ndarray) -> Array:
    """Each column's polynomial at each x. A matrix product this small costs more to start."""
    return jnp.sum(once(powers(x, len(table), 0))[:, None] * table.T, axis=-1)


@cache
def _blur(cells: float, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes near a root's cell, and W less the sharp step at each of them.

    That is a polynomial in the root's offset from the middle of its cell, good to 1e-11.
    """
    reach = math.ceil(9 * cells)
    offsets, roots = np.arange(1 - reach, 1 + reach), 0.6 * np.polynomial.chebyshev.chebpts1(16)
    u = (offsets - 0.5 - roots[:, None]) / cells
    density = np.exp(-0.5 * u**2) / math.sqrt(2 * math.pi)
    step = 0.5 * np.vectorize(math.erfc)(
        -u / math.sqrt(2)
    ) + u * density * np.polynomial.polynomial.polyval(u**2, _polynomials(terms)[0])
    return offsets, np.linalg.solve(np.vander(roots, increasing=True), step - (offsets > 0))


def _crossing(stencil: Array, is_found: Array) -> Array:
    """Where the polynomial through some nodes is zero between the middle two, from their middle."""
    count = stencil.shape[-1]
    left, right = stencil[:, count // 2 - 1], stencil[:, count // 2]
    rise = jnp.where(is_found, right - left, 1.0)
    secant = once(jnp.where(is_found, -left / rise - 0.5, 0.0))
    fitting = np.linalg.inv(np.vander(np.arange(count) - (count - 1) / 2, increasing=True))
    coefficients, root = once(jnp.sum(stencil[:, None] * fitting, axis=-1)), secant
    for _ in range(count // 4):
        value, slope = (jnp.sum(coefficients * powers(root, count, n), axis=-1) for n in (0, 1))
        # Newton's steps go on from the secant, unless the polynomial is too wild to trust.
        is_tame = is_found & (jnp.abs(slope - rise) < 0.7 * jnp.abs(rise))
        root = once(jnp.where(is_tame, root - value / jnp.where(is_tame, slope, 1.0), secant))
    return jnp.clip(root, -0.6, 0.6)
