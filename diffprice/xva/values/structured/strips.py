"""What a `Strip` is worth on a later date, as a function of the state then."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from diffprice.market.curves import CurvePair
from diffprice.models.gaussian import Gaussian
from diffprice.numerics import skewed_normal
from diffprice.products.payoffs import SwapRateCoupon
from diffprice.products.strips import Strip
from diffprice.xva.scenarios.frames import Points
from diffprice.xva.values.surfaces import StateFunction


class SwapRateOutlook(eqx.Module):
    """CMS coupons seen before they fix, when each rate is taken to be a `skewed_normal`."""

    dynamics: Gaussian
    coupons: SwapRateCoupon
    fixing: Float[Array, " coupon"]
    pay: Float[Array, " coupon"]
    discount: Float[Array, " coupon"]

    @classmethod
    def of(cls, strip: Strip, dynamics: Gaussian, curves: CurvePair) -> Self:
        fixing, pay = jnp.asarray(strip.rate.fixing), jnp.asarray(strip.rate.pay)
        coupons = strip.swap_rate_coupons(dynamics, curves, fixing, 0.0)
        return cls(dynamics, coupons, fixing, pay, curves.discount.discount(pay))

    def moments(self, coupon: Array, time: Array, states: Array) -> tuple[Array, Array, Array]:
        """The reference's mean, deviation and bend, under its payment's measure."""
        fixing = self.fixing[coupon]
        terms = jax.tree.map(lambda leaf: leaf[coupon], self.coupons)
        step = self.dynamics.transition(jnp.minimum(time, fixing), fixing)
        drift = step.shift - step.covariance @ self.dynamics.loading(fixing, self.pay[coupon])
        offsets = drift + skewed_normal.nodes(terms.axes(step.covariance))
        nodes = step.decay * states + offsets[:, None]
        return skewed_normal.moments(terms.reference(lambda f: f(nodes)))

    def value(self, coupon: Array, time: Array, states: Array, *moments: Array) -> Array:
        """In ``states`` [point, factor], given the `moments` that each has."""
        terms = jax.tree.map(lambda leaf: leaf[coupon], self.coupons)
        geared, deviation, bend = (terms.gearing * moment for moment in moments)
        (floor, cap), width = terms.limits - terms.spread, jnp.abs(deviation) + 1e-12
        rate = geared + skewed_normal.floorlet_less_caplet(
            floor - geared, geared - cap, width, bend
        )
        convexity, loading = self.dynamics.bond(time, self.pay[coupon])
        return terms.size * rate * self.discount[coupon] * jnp.exp(convexity - states @ loading)


class StripValue(StateFunction):
    """On each row, at its one of ``times``, the sum of the ``included`` coupons, all yet to fix."""

    strip: Strip
    dynamics: Gaussian
    curves: CurvePair
    times: Float[Array, " row"]
    included: Bool[Array, "row coupon"]

    def __call__(self, row: Array, points: Points) -> Array:
        time, strip = self.times[row], self.strip
        if strip.swaps:
            outlook = SwapRateOutlook.of(strip, self.dynamics, self.curves)
        else:
            times = jnp.full(strip.size.size, time)
            options = strip.index_options(self.dynamics, self.curves, times, 0.0)

        def value(coupon: Array) -> Array:
            if strip.swaps:
                moments = outlook.moments(coupon, time, points.states)
                return outlook.value(coupon, time, points.states, *moments)
            return jax.tree.map(lambda leaf: leaf[coupon], options).by_black(points.evaluate)

        def add(total: Array, coupon: Array) -> tuple[Array, None]:
            is_included = self.included[row, coupon]
            return lax.cond(is_included, lambda: total + value(coupon), lambda: total), None

        return lax.scan(add, jnp.zeros(len(points.states)), jnp.arange(strip.size.size))[0]
