"""In one factor, the Gauss transform between two dates' grids is a convolution.

In standard deviations of the state on each date, a step is z′ = ρ z + b + √(1 − ρ²) ε. With
w = z′ − b, its kernel splits into a factor for each end and one for their distance:

    exp(−(w − ρz)² / 2(1 − ρ²))
        = exp(ρz² / 2(1 + ρ)) · exp(−ρ(z − w)² / 2(1 − ρ²)) · exp(−w² / 2(1 + ρ))

Every date has the same nodes in z, so the middle factor depends only on the difference of two
indices. Nothing here divides by ρ or by 1 − ρ.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.engines.fgt.grid import NARROWEST, SHARPENING_TERMS, Grid, GridPlan
from diffprice.models.base import GaussianDynamics, Transition
from diffprice.numerics.convolution import Convolution, sharpening
from diffprice.numerics.exponentials import centred, over_terms
from diffprice.numerics.special import decay_integral, once
from diffprice.products.claim import Claim, ExponentialSum

_LEAST_SIGMA = 1e-10
"""In effect added to sigma in quadrature, so that a state with no volatility still has a unit."""

_STILL = 1e-6
"""Below this deviation, a derivative in ρ would be rounding error over next to no variance."""


class OnLine(NamedTuple):
    """Evaluates a date's functions at its nodes, which are ``cell`` apart in the state."""

    cell: Float[Array, "*date"]
    payoff: Float[Array, "*date node"]

    def __call__(self, date: Claim, function: ExponentialSum) -> Array:
        is_known = function is date.payoff
        return self.payoff if is_known else _on_nodes(function, self.cell, self.payoff.size)


class Lines(NamedTuple):
    """Each date's grid: its nodes are ``cell`` times the state's ``deviation`` apart.

    ``added`` is the variance of the step that leads to it.
    """

    plan: GridPlan
    cell: Float[Array, ""]
    deviation: Float[Array, " date"]
    added: Float[Array, " date"]
    steps: Transition

    @classmethod
    def of(cls, dynamics: GaussianDynamics, claim: Claim, plan: GridPlan) -> "Lines":
        steps = jax.vmap(dynamics.transition)(claim.starts, claim.times)
        rates = -2 * jnp.log(jnp.maximum(steps.decay[:, 0], 1e-100))
        unit = (claim.times - claim.starts) * decay_integral(lax.stop_gradient(rates), 1.0)
        added = steps.covariance[:, 0, 0] + _LEAST_SIGMA**2 * lax.stop_gradient(unit)
        # Each step's variance decays into those of the later dates.
        is_earlier = np.tri(claim.times.size)
        lost = is_earlier @ rates
        deviation = jnp.sqrt(is_earlier * jnp.exp(is_earlier * (lost - lost[:, None])) @ added)
        # The grids reach further if the payoff grows fast in the tails.
        slopes = jnp.abs(claim.payoff.loadings[..., 0]) * deviation[:, None]
        reach = plan.reach + lax.stop_gradient(jnp.max(slopes * (claim.payoff.weights != 0)))
        return cls(plan, 2 * reach / (plan.points[0] - 1), deviation, added, steps)

    @property
    def kernels(self) -> Float[Array, " date"]:
        """The standard deviation of each step, in cells."""
        return jnp.sqrt(self.added) / (self.cell * self.deviation)

    def evaluators(self, claim: Claim) -> OnLine:
        """The payoffs are found for all dates at once, as few large operations beat many small."""
        payoffs = over_terms(claim.payoff.weights[:, None], self.slopes(claim), self.plan.points[0])
        return OnLine(self.cell * self.deviation, payoffs[:, 0])

    def slopes(self, claim: Claim) -> Float[Array, "date term"]:
        """The payoff's loadings on one cell."""
        return claim.payoff.loadings[..., 0] * (self.cell * self.deviation)[:, None]

    def steps_back(self, other: Transition | None = None) -> Convolution:
        """The discounted steps, or ``other`` ones with the same decay and variance."""
        size, cell, deviation = self.plan.points[0], self.cell, self.deviation
        before = jnp.concatenate([np.zeros(1), deviation[:-1]])
        rho = self.steps.decay[:, 0] * before / deviation
        rho = jnp.where(deviation < _STILL, lax.stop_gradient(rho), rho)
        # This is 1 − ρ², in its value with no cancellation, and in its derivatives exactly.
        variance = lax.stop_gradient(self.added / deviation**2) + (
            lax.stop_gradient(rho**2) - rho**2
        )
        rho, variance, tilt = once((rho, variance, (other or self.steps).loading[:, 0] * before))
        # The state has mean zero under each forward measure, which fixes shift and discount.
        shift = rho * tilt if other is None else other.shift[:, 0] / deviation
        log_discount = -0.5 * tilt**2 if other is None else other.log_discount

        # A kernel too narrow for the nodes is widened, and a series takes the excess out again.
        excess = lax.stop_gradient(jnp.maximum(NARROWEST**2 - variance / (rho * cell**2), 0.0))
        widened = variance + rho * excess * cell**2
        half, sharpness = 0.5 / (1 + rho), rho / widened
        relative = sharpness * excess * cell**2
        scale = jnp.log(cell) - 0.5 * jnp.log(2 * math.pi * widened)
        nodes, distances = cell * centred(size), cell * centred(2 * size - 1)
        half, sharpness, scale, relative, shift = once((half, sharpness, scale, relative, shift))
        square = sharpness[:, None] * (distances - shift[:, None]) ** 2
        kernel = jnp.exp(scale[:, None] - 0.5 * square)
        return Convolution(
            jnp.exp(-half[:, None] * (nodes - shift[:, None]) ** 2),
            kernel * sharpening(relative, square, SHARPENING_TERMS, (0, 0)),
            jnp.exp(
                log_discount[:, None] + ((half * rho)[:, None] * nodes - tilt[:, None]) * nodes
            ),
        )

    def grids(self) -> Grid:
        """The same nodes, for a transform to scattered states."""

        def grid(deviation: Array, covariance: Array) -> Grid:
            basis = jnp.full((1, 1), self.cell * deviation)
            return Grid(basis, 1 / basis, covariance[0] / basis[0] ** 2, self.plan)

        return jax.vmap(grid)(self.deviation, self.steps.covariance)


def _on_nodes(function: ExponentialSum, cell: Array, size: int) -> Array:
    """On one date."""
    weights, slopes = function.weights[None, None], function.loadings.T * cell
    return over_terms(weights, slopes, size)[0, 0]
