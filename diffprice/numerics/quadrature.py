"""Fixed quadrature rules."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

Rule = tuple[NDArray[np.float64], NDArray[np.float64]]


@cache
def normal_rule(points: int) -> Rule:
    """Gauss-Hermite nodes and weights for an expectation over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


@cache
def graded_rule() -> Rule:
    """Gauss-Legendre panels on [0, 1] that crowd towards 0, for e^{−au} with a up to 1000."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    edges = np.array([0.0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1.0])
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
