"""What a structured coupon is worth on one date, as a function of the state.

Only the part that is no portfolio of zero bonds is here: caps and floors, and swap rates. Values
are in today's money, like a claim's.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from diffprice.numerics import skewed_normal
from diffprice.numerics.envelopes import Kinked
from diffprice.numerics.smoothing import grid_step
from diffprice.numerics.special import cholesky, normal_cdf
from diffprice.products.claim import Evaluate, ExponentialSum, Fixing

_LONG_AND_SHORT = np.array([1.0, -1.0])
"""The floorlet and the caplet."""

_ALONG = np.linspace(-7.0, 7.0, 64)
"""The nodes, in standard deviations, along the direction in which a swap rate moves."""


class _Collared(Fixing):
    """``size`` times a rate of gearing × reference + spread, kept within ``limits``.

    ``paid`` is the bond that matures with the payment.
    """

    happens: Bool[Array, "*date"]
    size: Float[Array, "*date"]
    gearing: Float[Array, "*date"]
    spread: Float[Array, "*date"]
    limits: Float[Array, "*date 2"]
    paid: ExponentialSum

    def _margins(self, geared: Array, paid: Array) -> tuple[Array, Array]:
        """By how much the rate is below its floor and above its cap: geared parts, and the rest."""
        floor, cap = self.limits - self.spread
        return jnp.stack([-geared, geared]), jnp.stack([floor * paid, -cap * paid])


class IndexOptions(_Collared):
    """A floorlet less a caplet on the index, whose ``growth`` is a bond.

    If the rate is not yet known on the date, ``variance`` is what is left of its log growth's.
    """

    growth: ExponentialSum
    variance: Float[Array, "*date"]
    is_known: Bool[Array, "*date"]

    def on_nodes(self, evaluate: Evaluate) -> Kinked:
        geared, rest = self._margins(self.gearing * evaluate(self.growth), evaluate(self.paid))
        floorlet, caplet = lax.cond(
            self.is_known, lambda: 0 * rest, lambda: self._by_black(geared, rest)
        )
        margins = jnp.where(self.is_known, geared + rest, -1.0)
        return Kinked(self.size * (floorlet - caplet), self.size * _LONG_AND_SHORT, margins)

    def by_black(self, evaluate: Evaluate) -> Array:
        """The value with any kinks left sharp."""
        margins = self._margins(self.gearing * evaluate(self.growth), evaluate(self.paid))
        floorlet, caplet = self._by_black(*margins)
        return self.size * (floorlet - caplet)

    def _by_black(self, geared: Array, rest: Array) -> Array:
        """E[max(geared · lognormal + rest, 0)], for any signs."""
        is_option = (geared * rest < 0) & (self.variance > 1e-20)
        deviation = jnp.sqrt(jnp.where(self.variance > 1e-20, self.variance, 1.0))
        ratio = jnp.where(is_option, -geared, 1.0) / jnp.where(is_option, rest, 1.0)
        middle, side = jnp.log(ratio) / deviation, jnp.sign(geared)
        option = geared * normal_cdf(side * (middle + deviation / 2))
        option += rest * normal_cdf(side * (middle - deviation / 2))
        return jnp.where(is_option, option, jnp.maximum(geared + rest, 0.0))


class SwapRateCoupon(_Collared):
    """The geared swap rate, or first less second, plus its floorlet less its caplet.

    Each of ``swaps`` is a floating leg and an annuity, on the date when the rate fixes.
    """

    swaps: tuple[tuple[ExponentialSum, ExponentialSum], ...]

    def reference(self, evaluate: Evaluate) -> Array:
        # A blank date has no annuity.
        first, *second = (
            evaluate(floating) / (evaluate(annuity) + ~self.happens)
            for floating, annuity in self.swaps
        )
        return first - sum(second)

    def on_nodes(self, evaluate: Evaluate) -> Kinked:
        paid = evaluate(self.paid)
        geared = self.gearing * self.reference(evaluate) * paid
        margins = jnp.add(*self._margins(geared, paid))
        return Kinked(self.size * geared, self.size * _LONG_AND_SHORT, margins)

    def axes(self, covariance: Float[Array, "factor factor"]) -> Float[Array, "axis factor"]:
        """Independent moves of one standard deviation. To first order, one moves the rate."""
        root, origin = cholesky(covariance), jnp.zeros(len(covariance))
        gradient = jax.grad(lambda state: self.reference(lambda f: f(state)))(origin)
        return (root @ _reflection(lax.stop_gradient(gradient @ root))).T

    def expectation(self, covariance: Float[Array, "factor factor"]) -> Array:
        """The value today, where the state on its date is N(0, covariance).

        The kinks lie across the rate's gradient, so that direction has a fine, smoothed rule.
        Three Gauss-Hermite nodes suffice in each of the others.
        """
        axes, factors = self.axes(covariance), len(covariance)
        offsets = np.sqrt(3) * jnp.concatenate([0 * axes[:1], axes[1:], -axes[1:]])
        weights = np.append(1 - (factors - 1) / 3, np.full(2 * factors - 2, 1 / 6))
        density = np.exp(-0.5 * _ALONG**2)

        def on_a_line(offset: Array) -> Array:
            states = offset + _ALONG[:, None] * axes[0]
            coupon = self.on_nodes(lambda f: f(states))
            values = coupon.value(lambda gain: gain * grid_step(gain, terms=10))
            return values @ density / density.sum()

        return weights @ jax.vmap(on_a_line)(offsets)


class SwapRateForecast(SwapRateCoupon):
    """The same coupon on a date before it fixes, unless it ``is_known``, with that date's ``paid``.

    From a state x, the state at the fixing has the nodes ``decay`` · x + ``offsets``, through
    which the rate is taken to be a `skewed_normal`.
    """

    decay: Float[Array, "*date factor"]
    offsets: Float[Array, "*date node factor"]
    is_known: Bool[Array, "*date"]

    def on_nodes(self, evaluate: Evaluate) -> Kinked:
        def rate(offset: Array) -> Array:
            def from_here(f: ExponentialSum) -> Array:
                weights = f.weights * jnp.exp(-jnp.sum(f.loadings * offset, axis=-1))
                return evaluate(ExponentialSum(weights, f.loadings * self.decay))

            return self.gearing * self.reference(from_here)

        mean, deviation, bend = skewed_normal.moments(jax.vmap(rate)(self.offsets))
        margins, paid = jnp.add(*self._margins(mean, jnp.ones_like(mean))), evaluate(self.paid)
        options = skewed_normal.floorlet_less_caplet(margins[0], margins[1], deviation, bend)
        smooth = mean + jnp.where(self.is_known, 0.0, options)
        margins = jnp.where(self.is_known, margins * paid, -1.0)
        return Kinked(self.size * smooth * paid, self.size * _LONG_AND_SHORT, margins)


def _reflection(direction: Array) -> Array:
    """An orthogonal matrix whose first column lies along ``direction``, if that is not zero."""
    length = jnp.linalg.norm(direction) + 1e-100
    normal = (direction / length).at[0].add(jnp.where(direction[0] < 0, -1.0, 1.0))
    return jnp.eye(direction.size) - 2 * jnp.outer(normal, normal) / (normal @ normal)
