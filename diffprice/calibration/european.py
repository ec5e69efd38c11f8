"""Standard swaptions under Gaussian dynamics, for the inner loop of a fit.

A payer swap is worth f(z) = Σ wᵢ exp(−bᵢ z − bᵢ²/2) in today's money, for a standard normal z. It
crosses zero once, at z*, so an option on it is worth ω Σ wᵢ Φ(−ω (z* + bᵢ)), with ω = ±1. Unlike
`Analytic`, which searches any payoff for several roots, this keeps its relative accuracy far out of
the money, where an implied vol needs it. The last axis runs over the bonds.
"""

import jax.numpy as jnp
from jax import Array, lax

from diffprice.numerics.quadrature import normal_rule
from diffprice.numerics.special import normal_cdf, normal_pdf

_POINTS_ACROSS = 8


def swaption_values(weights: Array, loadings: Array, covariance: Array, side: Array) -> Array:
    """Prices from bond values [option, bond], and their loadings on one or two factors."""
    if covariance.shape[-1] == 1:
        return _on_a_line(weights, loadings[..., 0] * jnp.sqrt(covariance[:, 0]), side)
    # Given the swap's linear part, little is left for the quadrature across it.
    gradient = lax.stop_gradient(-jnp.sum(weights[..., None] * loadings, axis=1))
    response = jnp.sum(covariance * gradient[:, None, :], axis=-1)
    deviation = jnp.sqrt(jnp.sum(response * gradient, axis=-1, keepdims=True))
    along = jnp.sum(loadings * response[:, None, :], axis=-1) / deviation
    determinant = (1 + 1e-13) * covariance[:, 0, 0] * covariance[:, 1, 1] - covariance[:, 0, 1] ** 2
    across = loadings[..., 0] * gradient[:, 1:] - loadings[..., 1] * gradient[:, :1]
    across *= jnp.sqrt(determinant)[:, None] / deviation
    nodes, masses = normal_rule(_POINTS_ACROSS)
    lines = weights * jnp.exp(-nodes[:, None, None] * across - 0.5 * across**2)
    return jnp.sum(masses[:, None] * _on_a_line(lines, along, side), axis=0)


def implied_state_deviation(
    weights: Array, loadings: Array, side: Array, price: Array, guess: Array, root: Array
) -> Array:
    """In one factor, the √y(expiry) at which each option has its price; NaN if there is none.

    ``guess`` and ``root`` start the search. The result has right derivatives to second order.
    """
    frozen = lax.stop_gradient((weights, loadings, price))

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        weights, loadings, price = frozen
        deviation, before, _, _, count = state
        slopes = loadings * deviation[:, None]
        root = _nearer_root(weights, slopes, before)
        value = _value(weights, slopes, side, root)
        vega = -normal_pdf(root) * jnp.sum(loadings * _terms(weights, slopes, root), axis=-1)
        # Newton's step for log price against log deviation, once the root gives a value.
        step = jnp.clip(jnp.log(price / value) * value / (deviation * vega), -1.0, 1.0)
        growth = jnp.exp(jnp.where(value <= 0, 0.0, step))
        change = jnp.abs(growth - 1) + jnp.abs(root - before)
        return deviation * growth, root / growth, vega, change, count + 1

    unknown = jnp.ones_like(side)
    start: tuple[Array, ...] = (*lax.stop_gradient((guess, root)), unknown, unknown, jnp.array(0))
    deviation, root, vega, change, _ = lax.while_loop(
        lambda state: jnp.any(state[3] > 1e-7) & (state[4] < 40), improve, start
    )
    deviation = jnp.where(change <= 1e-7, deviation, jnp.nan)
    # From the solution, each chord step with live inputs makes one more derivative exact.
    slopes = loadings * deviation[:, None]
    deviation -= (_value(weights, slopes, side, root) - price) / vega
    slopes = loadings * deviation[:, None]
    return deviation - (_value(weights, slopes, side, _live(weights, slopes, root)) - price) / vega


def _on_a_line(weights: Array, slopes: Array, side: Array) -> Array:
    frozen = lax.stop_gradient((weights, slopes))
    origin = jnp.zeros(weights.shape[:-1])
    root = lax.fori_loop(0, 5, lambda _, root: _nearer_root(*frozen, root), origin)
    return _value(weights, slopes, side, _live(weights, slopes, root))


def _terms(weights: Array, slopes: Array, root: Array) -> Array:
    return weights * jnp.exp(-slopes * (root[..., None] + 0.5 * slopes))


def _value(weights: Array, slopes: Array, side: Array, root: Array) -> Array:
    shares = normal_cdf(-side[:, None] * (root[..., None] + slopes))
    return side * jnp.sum(weights * shares, axis=-1)


def _nearer_root(weights: Array, slopes: Array, root: Array) -> Array:
    """Newton's step on log(bonds received / bonds paid), which is almost linear in z."""
    terms = _terms(weights, slopes, root)
    legs = jnp.maximum(terms, 0.0), jnp.maximum(-terms, 0.0)
    received, paid = (leg.sum(axis=-1) for leg in legs)
    falls = [jnp.sum(leg * slopes, axis=-1) for leg in legs]
    return root - jnp.log(received / paid) / (falls[1] / paid - falls[0] / received)


def _live(weights: Array, slopes: Array, root: Array) -> Array:
    """The root with its first derivative. A price is stationary in it, and so gains two more."""
    terms = _terms(weights, slopes, root)
    return root + terms.sum(axis=-1) / lax.stop_gradient(jnp.sum(terms * slopes, axis=-1))
