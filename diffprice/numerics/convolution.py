"""A Gauss sum between two uniform grids, as a convolution, and the kernel that it needs."""

import math
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.polynomial.hermite_e import herme2poly
from numpy.polynomial.polynomial import polyder

from diffprice.numerics.special import horner, once, powers

MOST_DIRECT = 256
"""Up to this many nodes the direct sum is quicker than FFTs."""


class Convolution(NamedTuple):
    """The map from v to targetᵢ · Σⱼ kernel(j − i) · sourceⱼ · vⱼ, or a stack of such maps.

    The kernel runs over the distances j − i from 1 − nodes to nodes − 1.
    """

    source: Float[Array, "*stack node"]
    kernel: Float[Array, "*stack distance"]
    target: Float[Array, "*stack node"]

    def __call__(self, values: Array) -> Array:
        return self.target * self.sums(values)

    def sums(self, values: Array) -> Array:
        """The result before its target factor."""
        return _slide(self.kernel, self.source * values)[::-1]

    def sums_back(self, weights: Array) -> Array:
        """The transposed map's result before its source factor."""
        return _slide(self.kernel, (self.target * weights)[::-1])

    def by_distance(self, weights: Array, values: Array) -> Array:
        """The derivative of weights · self(values) in the kernel, for a whole stack at once."""
        size = 2 * values.shape[-1]
        ends = (self.target * weights)[..., ::-1], self.source * values
        return jnp.fft.irfft(jnp.fft.rfft(ends[0], size) * jnp.fft.rfft(ends[1], size))[..., :-1]


def _slide(kernel: Array, values: Array) -> Array:
    """Σⱼ kernel[i + j] · values[j], for as many i as j."""
    size = values.size
    if size <= MOST_DIRECT:
        return lax.conv(kernel[None, None], values[None, None], (1,), "VALID")[0, 0]
    spectrum = jnp.fft.rfft(kernel, 2 * size) * jnp.fft.rfft(values, 2 * size).conj()
    return jnp.fft.irfft(spectrum)[:size]


@partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def sharpening(excess: Array, square: Array, terms: int, orders: tuple = (0, 0)) -> Array:
    """Σₖ (−½ excess)ᵏ He₂ₖ(u) / k! at u² = ``square``, or those ``orders`` of its derivatives.

    Times φ(u), it is a kernel whose variance is less by ``excess``. That has one entry a row.
    """
    table = polyder(polyder(_sharpening_table(terms), orders[0], axis=0), orders[1], axis=1)
    coefficients = once(jnp.sum(powers(excess, len(table), 0)[:, None] * table.T, axis=-1))
    return horner([coefficients[:, k, None] for k in range(table.shape[1])], square)


@sharpening.defjvp
def _sharpening_jvp(terms: int, orders: tuple, primals: tuple, tangents: tuple) -> tuple:
    first, second = orders
    value, in_excess, in_square = (
        sharpening(*primals, terms, each)
        for each in (orders, (first + 1, second), (first, second + 1))
    )
    return value, in_excess * tangents[0][:, None] + in_square * tangents[1]


@cache
def _sharpening_table(terms: int) -> np.ndarray:
    """By the power of the excess, then of u²."""
    table = np.zeros((terms, terms))
    for k in range(terms):
        table[k, : k + 1] = herme2poly([0] * 2 * k + [(-0.5) ** k / math.factorial(k)])[::2]
    return table
