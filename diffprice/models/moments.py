"""Discounted moments of one step, E[discount · (frame @ x′ − centre)^α | x], from its cumulants.

The cumulants are the Taylor coefficients of the log of the discounted characteristic function, so
in an affine model they are affine in the state, and one small table serves every path.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from diffprice.models.affine import CharacteristicDynamics
from diffprice.models.base import GaussianDynamics, Transition
from diffprice.models.simulation import States
from diffprice.numerics.regression import Power, combine, powers

_RADIUS = 0.03
"""Of the Cauchy integral, in inverse standard deviations: well inside the nearest pole."""


def has_moments(dynamics: Any) -> bool:
    return isinstance(dynamics, GaussianDynamics | CharacteristicDynamics)


class Cumulants(eqx.Module):
    """κ = constant + slope @ features(x), in the order of `powers`. Missing rows are zero.

    The cumulant of order zero is the log of the expected discount.
    """

    constant: Float[Array, "*date term"]
    slope: Float[Array, "*date leading_term feature"]
    start: Float[Array, "*date"]
    end: Float[Array, "*date"]
    degree: int = eqx.field(static=True)

    @classmethod
    def of(cls, dynamics: Any, start: Array, end: Array, frame: Array, degree: int) -> "Cumulants":
        """The cumulants of frame @ x(end), where ``frame`` scales x(end) to about unit variance."""
        if isinstance(dynamics, GaussianDynamics):
            return cls(*_gaussian(dynamics.transition(start, end), frame), start, end, degree)
        # Derivatives by a Cauchy integral: nested autodiff takes far longer to compile.
        nodes, weights = _cauchy_rule(dynamics.factors, degree)
        constant, slope = dynamics.exponent(nodes @ frame, start, end)
        return cls((weights @ constant).real, (weights @ slope).real, start, end, degree)

    def moments(
        self, dynamics: Any, states: States, centre: Sequence[Array]
    ) -> tuple[Array, list[Array]]:
        """The expected discount, and the moments about ``centre`` under the forward measure."""
        features = states
        if not isinstance(dynamics, GaussianDynamics):
            features = dynamics.features(states.T, self.start, self.end).T
        values = list(self.constant)
        for term, slope in enumerate(self.slope):
            values[term] += combine(slope, features)
        for axis, middle in enumerate(centre):
            values[1 + axis] -= middle
        basis = powers(len(states), self.degree)
        cumulants = dict(zip(basis, values, strict=False))
        moments: dict[Power, Any] = {basis[0]: jnp.ones(())}
        for power in basis[1:]:
            moments[power] = sum(
                count * cumulants[part] * moments[rest]
                for count, part, rest in _recursion(power)
                if part in cumulants
            )
        return jnp.exp(values[0]), list(moments.values())


def _gaussian(step: Transition, frame: Array) -> tuple[Array, Array]:
    covariance = (frame @ step.covariance @ frame.T)[np.triu_indices(len(frame))]
    constant = jnp.concatenate([step.log_discount[None], frame @ step.shift, covariance])
    return constant, jnp.vstack([-step.loading, frame * step.decay])


@cache
def _recursion(power: Power) -> list[tuple[int, Power, Power]]:
    """m[α] = Σ count · κ[part] · m[rest], by Leibniz's rule on ∂M = M ∂K for M = exp K."""
    unit = np.eye(len(power), dtype=int)[np.flatnonzero(power)[0]]
    lower = power - unit
    return [
        (math.prod(map(math.comb, lower, part)), tuple(part + unit), tuple(lower - part))
        for part in itertools.product(*map(range, lower + 1))
    ]


@cache
def _cauchy_rule(factors: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on a torus, and the weights that turn values there into derivatives at its centre."""
    count = max(degree + 1, 5)
    circle = _RADIUS * np.exp(2j * np.pi * np.arange(count) / count)
    nodes = np.array(list(itertools.product(circle, repeat=factors)))
    weights = [
        math.prod(map(math.factorial, power)) / np.prod(nodes**power, axis=1) / len(nodes)
        for power in powers(factors, degree)
    ]
    return nodes, np.array(weights)
