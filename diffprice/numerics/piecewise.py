"""Piecewise polynomials on a uniform grid, and their exact integrals against a normal density.

Positions are in cells. Coefficient [p, j] multiplies (position − j)^p from node j to node j + 1.
"""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.numerics import roots, splines
from diffprice.numerics.smoothing import smooth_step
from diffprice.numerics.special import normal_pdf

Pieces = Float[Array, "power cell"]


def constants(values: Array) -> Pieces:
    """Each node's value, for the cell that it starts: shift by half a cell to centre them."""
    return values[None]


def lines(values: Array) -> Pieces:
    return jnp.stack([values[:-1], jnp.diff(values)])


def parabolas(values: Array) -> Pieces:
    """One parabola through each pair of cells. An odd last cell shares its neighbour's nodes."""
    cells = np.arange(values.size - 1)
    half_bend = jnp.diff(values, 2)[np.minimum(cells - cells % 2, values.size - 3)] / 2
    return jnp.stack([values[:-1], jnp.diff(values) - half_bend, half_bend])


def cubic_spline(values: Array) -> Pieces:
    coefficients = splines.fitting_matrix(values.size, 3) @ values
    alive = jnp.stack([coefficients[k : k + values.size - 1] for k in range(4)])
    return jnp.sum(splines.pieces(3)[:, :, None] * alive[:, None], axis=0)


def recentred(pieces: Pieces, offset: Array | float) -> Pieces:
    """The same polynomials, in powers of the distance from ``offset`` cells further on."""
    powers = range(len(pieces))
    return jnp.stack(
        [sum(math.comb(q, p) * pieces[q] * offset ** (q - p) for q in powers[p:]) for p in powers]
    )


def jumps(pieces: Pieces) -> Float[Array, "power node"]:
    """The polynomial that each node adds to the function on its right.

    The function is zero to the left of the grid, and flat to its right.
    """
    ends = recentred(pieces, 1.0)
    flat = ends[:, -1:] * (np.arange(len(pieces)) == 0)[:, None]
    return jnp.hstack([pieces, flat]) - jnp.pad(ends, [(0, 0), (1, 0)])


def tail_expectation(
    polynomials: Float[Array, "power knot"], knots: Array, means: Array, deviation: Array
) -> Array:
    """E[Σ polynomial(Z − knot) · 1{Z > knot}], for Z normal about each of ``means``."""
    distance = means[..., None] - knots
    # Far from a knot the density is nothing, and would underflow slowly.
    score = jnp.clip(distance / deviation, -30.0, 30.0)
    moments = [smooth_step(score, 1)]  # With one term it is Φ, and quicker than `normal_cdf`.
    moments.append(distance * moments[0] + deviation * normal_pdf(score))
    for power in range(2, len(polynomials)):
        moments.append(distance * moments[-1] + (power - 1) * deviation**2 * moments[-2])
    return jnp.sum(sum(c * m for c, m in zip(polynomials, moments, strict=False)), axis=-1)


def root_in_cells(pieces: Pieces, is_crossed: Array) -> Float[Array, " cell"]:
    """Where each piece that changes sign is zero, from 0 to 1, differentiable twice."""
    frozen = lax.stop_gradient(pieces)

    def newton_step(offset: Array, miss: Array) -> Array:
        slope, rise = recentred(frozen, offset)[1], frozen[1:].sum(axis=0)
        # The secant's slope stands in where the piece is too flat for Newton's.
        slope = jnp.where(slope * rise > 0.1 * rise**2, slope, rise)
        return jnp.where(is_crossed, miss / jnp.where(is_crossed, slope, 1.0), 0.0)

    def improve(offset: Array) -> tuple[Array, Array]:
        step = newton_step(offset, recentred(frozen, offset)[0])
        return jnp.clip(offset - step, 0.0, 1.0), jnp.abs(step)

    root, _ = roots.iterate(improve, jnp.full(is_crossed.shape, 0.5), 1e-9, 6)
    return roots.implicit(lambda at: recentred(pieces, at)[0], root, partial(newton_step, root))
