"""Interpolation by exponentials along the second factor, such as a variance or an intensity.

An affine model gives the expectation of each exponential exactly. Levels y are scaled so that the
factor keeps to about [0, 1].
"""

from dataclasses import dataclass
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from numpy.typing import NDArray
from scipy.linalg import qr

from diffprice.engines.cos import series

_SLOWEST, _FASTEST, _ANGLE = 1.8, 40.0, 0.75
_BEND, _CEILING = 0.02, 2.5


@dataclass(frozen=True, eq=False)
class Levels:
    """f(y) = Σ (``fit`` @ f(``nodes``)) · exp(−``rates`` · y)."""

    nodes: Float[NDArray, " level"]
    rates: Complex[NDArray, " rate"]
    fit: Complex[NDArray, "rate level"]

    def resampling(self) -> Float[NDArray, "row level"]:
        """The map from the nodes to rows that are evenly spaced in `position`."""
        return np.eye(self.nodes.size)

    def position(self, y: Array) -> Array:
        return series.node_position(2 * y - 1, self.nodes.size)

    def covers(self, y: Array) -> Array:
        return jnp.abs(y - 0.5) < 0.45


class FlooredLevels(Levels):
    """Decaying exponentials on y ≥ 0.

    Cosines would force a zero slope at the floor, where the density is infinite if the Feller
    condition fails. These leave the slope free, and need no upper end.
    """

    def resampling(self) -> Float[NDArray, "row level"]:
        rows = np.geomspace(_BEND, _CEILING + _BEND, 2 * self.nodes.size) - _BEND
        return np.real(np.exp(-rows[:, None] * self.rates) @ self.fit)

    def position(self, y: Array) -> Array:
        share = jnp.log1p(jnp.maximum(y / _BEND, -0.5)) / np.log1p(_CEILING / _BEND)
        return share * (2 * self.nodes.size - 1)

    def covers(self, y: Array) -> Array:
        return (y > -1e-9) & (y < _CEILING)


@cache
def cosine_levels(count: int) -> Levels:
    """A cosine series on [0, 1]. One node stands for a model with no second factor."""
    orders = np.arange(1 - count, count)
    halves = np.where(orders == 0, 1.0, 0.5)[:, None]
    fit = halves * series.analysis_matrix(count, count)[np.abs(orders)]
    return Levels((series.midpoints(count) + 1) / 2, 1j * np.pi * orders, fit + 0j)


@cache
def floored_levels(count: int) -> FlooredLevels:
    """A constant and ``count`` // 2 conjugate pairs, on their Fekete points.

    Those points maximise the determinant, and so keep the interpolant within about three times the
    values. More pairs span a wider band of rates, or the fit would lose its digits.
    """
    widening = max(count / 21, 1.0) ** 1.5
    ray = np.geomspace(_SLOWEST / widening**0.5, _FASTEST * widening, count // 2)
    rates = np.concatenate([[0.0], ray * np.exp(1j * _ANGLE), ray * np.exp(-1j * _ANGLE)])
    candidates = np.append(0.0, np.geomspace(0.002 / ray[-1], 6 / ray[0], 600))
    space = np.linalg.qr(np.exp(-candidates[:, None] * rates))[0]
    chosen = qr(space.T, mode="r", pivoting=True)[1][: rates.size].copy()
    while (cardinals := np.abs(space @ np.linalg.inv(space[chosen]))).max() > 1.001:
        candidate, node = np.unravel_index(cardinals.argmax(), cardinals.shape)
        chosen[node] = candidate
    nodes = candidates[np.sort(chosen)]
    return FlooredLevels(nodes, rates, np.linalg.inv(np.exp(-nodes[:, None] * rates)))
