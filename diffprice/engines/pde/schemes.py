"""Time stepping for M ∂U/∂τ = A U, where τ runs from 0 to 1 between two dates."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

DOUGLAS, HUNDSDORFER_VERWER = SCHEMES = ("douglas", "hundsdorfer_verwer")

_DAMPING_LENGTH = 0.25
"""A damping step's length against the others'. It is first order, so it is kept short."""


class Operator(Protocol):
    """A PDE discretised in space."""

    def mass(self, values: Array) -> Array:
        """M U."""

    def rate(self, values: Array) -> Array:
        """A U."""

    def solve(self, weight: Array, values: Array) -> Array:
        """(M − weight · A)⁻¹ values, factorised into one tridiagonal solve an axis."""


@dataclass(frozen=True)
class Stepping:
    """``steps`` steps of a scheme from each date, after ``damping`` short, fully implicit ones.

    In one dimension Douglas is the θ-scheme. Hundsdorfer-Verwer adds a corrector, which makes it
    second order for any θ and with a mixed derivative.
    """

    scheme: str
    theta: float
    steps: int
    damping: int

    def advance(self, operator: Operator, values: Array) -> Array:
        def douglas(values: Array, step: Any) -> tuple[Array, None]:
            length, theta = step
            return values + operator.solve(theta * length, length * operator.rate(values)), None

        def hundsdorfer_verwer(values: Array, step: Any) -> tuple[Array, None]:
            length, theta = step
            rate = operator.rate(values)
            change = operator.solve(theta * length, length * rate)
            residual = length * (rate + 0.5 * operator.rate(change)) - operator.mass(change)
            return values + change + operator.solve(theta * length, residual), None

        lengths, thetas = self._schedule()
        if self.scheme == DOUGLAS:
            return lax.scan(douglas, values, (lengths, thetas))[0]
        if first := self.damping:
            values = lax.scan(douglas, values, (lengths[:first], thetas[:first]))[0]
        return lax.scan(hundsdorfer_verwer, values, (lengths[first:], thetas[first:]))[0]

    def _schedule(self) -> tuple[NDArray, NDArray]:
        is_damping = np.arange(self.damping + self.steps) < self.damping
        lengths = np.where(is_damping, _DAMPING_LENGTH, 1.0)
        return lengths / lengths.sum(), np.where(is_damping, 1.0, self.theta)
