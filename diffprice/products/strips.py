"""Structured coupons as arrays, and what each is worth under a Gaussian model."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffprice.market.curves import CurvePair
from diffprice.market.schedules import Periods
from diffprice.models.gaussian import Gaussian
from diffprice.numerics import skewed_normal
from diffprice.products.claim import NOW, ExponentialSum
from diffprice.products.payoffs import IndexOptions, SwapRateCoupon, SwapRateForecast
from diffprice.products.resolved import Coupons
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded, rung
from diffprice.runtime.stencils import array_module

_SWAP_PERIODS = (4, 10, 20, 30, 60, 120)
_LADDER = (20, 44, 128, 256)


class SwapRates(Record):
    """A standard swap in each row. ``dates`` bound its floating periods; padding has no length."""

    dates: Times
    floating_pay: Times
    fixed_pay: Times
    accrual: Times

    @classmethod
    def of(cls, swaps: list[tuple[Periods, Periods]]) -> Self:
        """From each swap's fixed and floating periods."""
        fixed, floating = (
            rung(max(map(len, leg)), _SWAP_PERIODS) for leg in zip(*swaps, strict=True)
        )
        rows = [
            (
                padded(np.append(index.start[0], index.end), (floating + 1,), None),
                padded(index.pay, (floating,), None),
                padded(rate.pay, (fixed,), None),
                padded(rate.accrual, (fixed,)),
            )
            for rate, index in swaps
        ]
        return cls.assemble(*map(np.stack, zip(*rows, strict=True)))

    def bond_values(self, curves: CurvePair) -> tuple[Array, Array]:
        """The floating leg as bonds that mature on ``dates``, and the annuity's."""
        projected = curves.projection.discount(self.dates)
        paid = (jnp.diff(self.dates) > 0) * curves.discount.discount(self.floating_pay)
        grown = paid * projected[:, :-1] / projected[:, 1:]
        floating = jnp.pad(grown, [(0, 0), (0, 1)]) - jnp.pad(paid, [(0, 0), (1, 0)])
        return floating, curves.discount.discount(self.fixed_pay) * self.accrual


class Strip(Record):
    """Coupons that pay ``size`` × clip(gearing × reference + spread), less their linear part.

    That part is the spread, and an index's geared rate. The reference is one of ``swaps`` or their
    difference, or with none it is what a row of ``rate`` pays. ``compounds`` is 1 for an overnight
    rate. ``limits`` holds the floor and the cap.
    """

    size: Numbers
    gearing: Numbers
    spread: Numbers
    limits: Numbers
    compounds: Numbers
    rate: Coupons
    swaps: tuple[SwapRates, ...]

    def rows(self, rows: np.ndarray, scale: Numbers = 1.0) -> Self:
        chosen = jax.tree.map(lambda leaf: leaf[rows], self)
        return chosen.having(size=chosen.size * scale)

    def padded(self, count: int) -> Self:
        slots = np.arange(count)
        return self.rows(np.minimum(slots, self.size.size - 1), slots < self.size.size)

    def on_ladder(self, at_least: int = 0) -> Self:
        return self.padded(rung(max(at_least, self.size.size), _LADDER))

    def opposite_where(self, is_opposite: np.ndarray) -> Self:
        """Those rows pay minus their rate, on the same size."""
        sign, limits = 1.0 - 2 * is_opposite, self.limits
        limits = array_module(limits).where(is_opposite[:, None], -limits[:, ::-1], limits)
        return self.having(gearing=sign * self.gearing, spread=sign * self.spread, limits=limits)

    def present_value(self, dynamics: Gaussian, curves: CurvePair, elapsed: ArrayLike) -> Array:
        """With ``dynamics`` already aged by ``elapsed``."""
        if not self.swaps:
            options = self.index_options(dynamics, curves, jnp.zeros(self.size.size), elapsed)
            return jax.vmap(lambda one: one.by_black(lambda f: f.weights.sum()))(options).sum()
        times = jnp.maximum(self.rate.fixing - elapsed, 0.0)
        coupons = self.swap_rate_coupons(dynamics, curves, times, elapsed)
        covariances = jax.vmap(dynamics.covariance)(times)
        return jax.vmap(SwapRateCoupon.expectation)(coupons, covariances).sum()

    def seen_at(
        self, dynamics: Gaussian, curves: CurvePair, times: Array, elapsed: ArrayLike
    ) -> IndexOptions | SwapRateForecast:
        """Each coupon by the state at one of ``times``, none of which is after it fixes."""
        if not self.swaps:
            return self.index_options(dynamics, curves, times, elapsed)
        fixing, pay = jnp.maximum(self.rate.fixing - elapsed, times), self.rate.pay - elapsed
        coupons = self.swap_rate_coupons(dynamics, curves, fixing, elapsed)
        steps = jax.vmap(dynamics.transition)(times, fixing)
        # The expectation is under the measure of the payment's bond.
        tilt = jnp.sum(steps.covariance * dynamics.loading(fixing, pay)[:, None], axis=-1)
        nodes = skewed_normal.nodes(jax.vmap(SwapRateCoupon.axes)(coupons, steps.covariance))
        is_known = fixing <= times + NOW
        offsets = jnp.where(is_known[:, None, None], 0.0, (steps.shift - tilt)[:, None] + nodes)
        paid = _bonds(
            dynamics, times, curves.discount.discount(self.rate.pay)[:, None], pay[:, None]
        )
        terms = coupons.happens, self.size, self.gearing, self.spread, self.limits
        return SwapRateForecast(*terms, paid, coupons.swaps, steps.decay, offsets, is_known)

    def forwards(self, curves: CurvePair) -> Array:
        """Each reference, with no convexity."""
        if not self.swaps:
            return self.rate.bond_values(curves).sum(axis=0) / curves.discount.discount(
                self.rate.pay
            )
        legs = (swap.bond_values(curves) for swap in self.swaps)
        first, *second = (floating.sum(axis=1) / fixed.sum(axis=1) for floating, fixed in legs)
        return first - sum(second)

    def swap_rate_coupons(
        self, dynamics: Gaussian, curves: CurvePair, times: Array, elapsed: ArrayLike
    ) -> SwapRateCoupon:
        def bonds(values: Array, maturities: Times) -> ExponentialSum:
            return _bonds(dynamics, times, values, maturities - elapsed)

        def legs(swap: SwapRates) -> tuple[ExponentialSum, ExponentialSum]:
            floating, annuity = swap.bond_values(curves)
            return bonds(floating, swap.dates), bonds(annuity, swap.fixed_pay)

        pay = self.rate.pay[:, None]
        terms = self.size, self.gearing, self.spread, self.limits
        paid = bonds(curves.discount.discount(pay), pay)
        return SwapRateCoupon(
            jnp.ones(times.size, bool), *terms, paid, tuple(map(legs, self.swaps))
        )

    def index_options(
        self, dynamics: Gaussian, curves: CurvePair, times: Array, elapsed: ArrayLike
    ) -> IndexOptions:
        """As for a `Cap`, the discount over a payment lag is today's."""
        rate, paid = self.rate, curves.discount.discount(self.rate.pay)
        known, grown, repaid = rate.bond_values(curves)
        fixing = jnp.maximum(rate.fixing - elapsed, times)
        start, end = (jnp.maximum(later - elapsed, fixing) for later in (rate.start, rate.end))

        def variance(time: Array, fixing: Array, start: Array, end: Array) -> Array:
            loading = dynamics.loading(fixing, start) - dynamics.loading(fixing, end)
            return loading @ dynamics.step_covariance(time, fixing) @ loading

        accruing = lax.cond(
            jnp.any(self.compounds > 0),
            lambda: jax.vmap(dynamics.joint_covariance)(start, end)[:, -1, -1],
            lambda: jnp.zeros(times.size),
        )
        return IndexOptions(
            jnp.ones(times.size, bool),
            self.size,
            self.gearing,
            self.spread + self.gearing * (known + repaid) / paid,
            self.limits,
            _bonds(dynamics, times, paid[:, None], end[:, None]),
            _bonds(dynamics, times, grown[:, None], start[:, None]),
            jax.vmap(variance)(times, fixing, start, end) + accruing,
            (fixing <= times + NOW) & (self.compounds == 0),
        )


def _bonds(dynamics: Gaussian, times: Array, values: Array, maturities: Numbers) -> ExponentialSum:
    """A row of bonds at each of ``times``, from their present ``values``."""
    convexity, loadings = jax.vmap(dynamics.bond)(times, maturities)
    return ExponentialSum(values * jnp.exp(convexity), loadings)
