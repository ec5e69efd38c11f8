"""The exact fit of a stepped Hull-White sigma, as a pure function of arrays.

In one factor a swaption depends on sigma only through y(expiry). Each quote pins its own y, so all
are solved side by side, and sigma follows from y(tₖ) = D² y(tₖ₋₁) + σₖ² ∫ D² du.
"""

import enum

import jax
import jax.numpy as jnp
from jax import Array

from diffprice.calibration.european import implied_state_deviation
from diffprice.calibration.instruments import MIN_SIGMA
from diffprice.calibration.swaptions import QuotedSwaptions, Swaptions
from diffprice.market.curves import CurvePair
from diffprice.market.vols import VolSurface
from diffprice.models.short_rate import HullWhite


class Status(enum.IntEnum):
    """How a fit ended. NEAREST: some quote needs a negative forward variance, and is missed."""

    OK = 0
    NEAREST = 1
    FAILED = 2

    @staticmethod
    def of(model: object, unreachable: Array) -> Array:
        is_finite = jnp.isfinite(sum(leaf.sum() for leaf in jax.tree.leaves(model)))
        reached = jnp.where(jnp.any(unreachable), int(Status.NEAREST), int(Status.OK))
        return jnp.where(is_finite, reached, int(Status.FAILED))


def fit_steps(
    model: HullWhite, swaptions: Swaptions, curves: CurvePair, surface: VolSurface
) -> tuple[HullWhite, Array]:
    """``model`` with a piece of sigma for each swaption, and a `Status`. Made for ``vmap``."""
    fitted, unreachable = solve_steps(model, swaptions.quoted(curves, surface))
    return fitted, Status.of(fitted, unreachable)


def solve_steps(model: HullWhite, options: QuotedSwaptions) -> tuple[HullWhite, Array]:
    """The fitted model, and which quotes it cannot reach. Expiries must be distinct.

    A quote that needs a sigma below `MIN_SIGMA` gets that, and later quotes are still met.
    """
    quotes, is_live = options.quotes, options.quotes.is_live
    unit = HullWhite(
        model.reversion, jnp.ones(()), reversion_knots=model.reversion_knots
    ).dynamics()
    loadings = options.loadings(unit)[..., 0]
    rate_deviation = quotes.vol * jnp.sqrt(options.times)
    deviation = implied_state_deviation(
        options.weights,
        loadings,
        quotes.side,
        options.price,
        guess=-rate_deviation / jnp.sum(options.weights * loadings, axis=-1),
        root=(quotes.strike - quotes.forward) / rate_deviation,
    )

    ends = quotes.boundaries
    starts = jnp.concatenate([jnp.zeros(1), ends[:-1]])
    in_piece = jax.vmap(unit.step_covariance)(starts, ends)[:, 0, 0]
    earlier = jnp.tri(ends.size, k=-1)
    kept = earlier * unit.decay(ends, ends[:, None])[..., 0] ** 2
    # Variances from here on are in excess of what the least sigma would give.
    least = MIN_SIGMA**2 * (in_piece + jnp.sum(kept * in_piece, axis=1))
    wanted = jnp.where(is_live, deviation**2 - least, 0.0)
    added = wanted - jnp.max(kept * wanted, axis=1)
    unreachable = is_live & (added < 0)
    sigma = jnp.sqrt(MIN_SIGMA**2 + jnp.where(added <= 0, 0.0, added) / in_piece)

    last = jnp.max(jnp.where(is_live, jnp.arange(ends.size), 0))
    sigma = jnp.where(is_live, sigma, sigma[last])
    fitted = HullWhite(
        model.reversion, sigma, knots=ends[:-1], reversion_knots=model.reversion_knots
    )
    return fitted, unreachable
