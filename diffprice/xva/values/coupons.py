"""Coupons and caplets on paths.

Until it fixes, a coupon is three zero bonds, and a function of the state alone. Afterwards it
keeps its own path's fixing, or compounds its own path's short rate.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float
from numpy.typing import NDArray

from diffprice.market.curves import CurvePair
from diffprice.models.gaussian import Gaussian
from diffprice.models.simulation import Paths
from diffprice.numerics.black import black
from diffprice.products.claim import NOW, ExponentialSum
from diffprice.products.resolved import Coupons, ExerciseRights
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded, rung
from diffprice.xva.scenarios.frames import Frames, Points
from diffprice.xva.scenarios.timeline import Slots, Timeline, slots
from diffprice.xva.values.horizon import Move
from diffprice.xva.values.legs import PathLeg
from diffprice.xva.values.steps import positive_part
from diffprice.xva.values.surfaces import StateFunction, surface

COUPONS = (16, 40, 128, 256)
"""The ladder for a leg. It is finer than a price's, as every date pays for the padding."""


class LegPlan(Record):
    """Which coupons are valued together on each date, and which one by one on every path.

    Each of the latter is a row: ``coupon`` on valuation ``date``, which reads the path at the slots
    ``fixed`` and ``accrued``. ``owners`` marks the exercises that deliver it; a held leg has one.
    Rows start with one for each date, which need no scatter. A row with no owner is padding.
    """

    coupons: Coupons
    compounded: Numbers
    together: NDArray[np.bool_]
    date: Slots
    coupon: Slots
    fixed: Slots
    accrued: Slots
    owners: NDArray[np.bool_]

    @classmethod
    def of(
        cls,
        coupons: Coupons,
        compounded: bool,
        timeline: Timeline,
        rights: ExerciseRights | None = None,
    ) -> Self:
        """``rights`` are those that deliver the coupons, padded to their number of dates."""
        now = timeline.valuations[:, None]
        if rights is None:
            decided, entered = np.ones((now.size, 1), bool), np.ones((1, coupons.pay.size), bool)
        else:
            entered = np.asarray(rights.entered)[:, : coupons.pay.size] != 0
            decided = (rights.times <= now + NOW) & entered.any(axis=1)
        owners = decided @ entered.astype(float)
        is_owed = (coupons.pay > now + NOW) & (owners > 0) & timeline.is_live[:, None]
        has_fixed = (coupons.end > coupons.start) & (coupons.fixing < now + NOW)
        together = is_owed & ~has_fixed & (owners == decided.sum(axis=1, keepdims=True))
        date, coupon = np.nonzero(is_owed & ~together)
        fixed, accrued = (
            slots(timeline.times, np.minimum(times[coupon], now[date, 0]))
            for times in (coupons.fixing, coupons.end)
        )
        size, dates = rung(coupons.pay.size, COUPONS), now.size
        is_extra = np.diff(date, prepend=-1) == 0
        places = np.where(is_extra, dates + np.cumsum(is_extra) - 1, date)
        rows = dates + rung(int(is_extra.sum()), (dates // 4, 2 * dates))

        def placed(part: NDArray) -> NDArray:
            whole = np.zeros((rows, *part.shape[1:]), part.dtype)
            whole[places] = part
            return whole

        by_row = (date, coupon, fixed, accrued, decided[date] & entered.T[coupon])
        return cls.assemble(
            coupons.padded(size),
            np.array(float(compounded)),
            padded(together, (dates, size)),
            *map(placed, by_row),
        )


def fixing_times(coupons: Coupons, compounded: bool) -> Times:
    """The times at which floating coupons read the path."""
    times = [coupons.fixing, coupons.end] if compounded else [coupons.fixing]
    return np.stack(times)[:, coupons.end > coupons.start].ravel()


class Leg(PathLeg):
    """Coupons on an index. If it has ``variances``, it is one of caplets.

    On a row, the coupon's (pay, start, end) bonds are ``weights`` · exp(−``loadings`` · x), and the
    second is multiplied by what its rate has fixed at: exp(−``on_fixing`` · x(fixing)), compounded.
    """

    weights: Float[Array, "row bond"]
    loadings: Float[Array, "row bond factor"]
    on_fixing: Float[Array, "row factor"]
    is_unfixed: Bool[Array, " row"]
    variances: Float[Array, " row"] | None

    @classmethod
    def of(
        cls,
        plan: LegPlan,
        dynamics: Gaussian,
        curves: CurvePair,
        timeline: Timeline,
        frames: Frames | None,
        move: Move | None,
        variances: Float[Array, "date coupon"] | None = None,
    ) -> Self:
        """``frames`` are those of the valuations."""
        coupons = plan.coupons
        values = coupons.bond_values(curves).T
        maturities = jnp.stack([coupons.pay, coupons.start, coupons.end], axis=1)

        def row(now: Any, fixing: Any, coupon: Any) -> tuple[Array, Array, Array]:
            convexity, loadings = dynamics.bond(now, maturities[coupon])
            at_fixing, on_fixing = dynamics.bond(fixing, maturities[coupon])
            # A term rate's growth is P(f, start) / P(f, end), paid at the end.
            term = 1 - plan.compounded
            convexity = convexity.at[1].set(at_fixing[1] + term * (convexity[2] - at_fixing[2]))
            return (
                values[coupon] * jnp.exp(convexity),
                loadings.at[1].set(term * loadings[2]),
                on_fixing[1] - term * on_fixing[2],
            )

        times = timeline.valuations
        unfixed = _Unfixed(dynamics, times, plan.together, values, maturities, variances)
        together = surface(unfixed, frames)
        return cls(
            plan,
            timeline.valued,
            together,
            move,
            None if move is None else together.greeks(move, may_kink=variances is not None),
            *jax.vmap(row)(times[plan.date], timeline.times[plan.fixed], plan.coupon),
            jnp.asarray(coupons.fixing[plan.coupon] > times[plan.date] + NOW),
            None if variances is None else variances[plan.date, plan.coupon],
        )

    def _rows(self, paths: Paths, move: Move | None, shifts: Array | None) -> Array:
        plan, states = self.plan, paths.states[self.valued[self.plan.date]]
        growth = paths.log_discount[plan.fixed] - paths.log_discount[plan.accrued]
        fixed = plan.compounded * growth - _dot(self.on_fixing, paths.states[plan.fixed])
        weights, variances = self.weights[..., None], self.variances
        if move is not None and shifts is not None:
            loadings = self.loadings.at[:, 1].add(self.is_unfixed[:, None] * self.on_fixing)
            weights *= jnp.exp(-loadings @ shifts)
            if variances is not None:
                on_growth = (loadings[:, 1:2] - loadings[:, 2:]) @ move.axes
                variances = jnp.maximum(variances, jnp.sum(on_growth**2, axis=(1, 2)))
        extras: tuple[Any, ...] = (0.0, fixed, 0.0)
        paid, grown, repaid = (
            weights[:, bond] * jnp.exp(extra - _dot(self.loadings[:, bond], states))
            for bond, extra in enumerate(extras)
        )
        if variances is None:
            return paid + grown + repaid
        return caplet_values(grown, paid + repaid, variances[:, None])


def caplet_values(grown: Array, rest: Array, variance: Array) -> Array:
    """E[max(grown · e^ε + rest, 0)], where e^ε is lognormal with mean one and ``variance``."""
    is_open = (variance > 1e-20) & (grown * rest < 0)
    forward, strike = (jnp.where(is_open, jnp.abs(side), 1.0) for side in (grown, rest))
    call = black(forward, strike, jnp.sqrt(jnp.where(variance > 1e-20, variance, 1.0)))
    return jnp.where(is_open, call + (grown < 0) * (strike - forward), positive_part(grown + rest))


def _dot(loadings: Float[Array, "row factor"], states: Array) -> Float[Array, "row path"]:
    first, *rest = (loadings[:, k, None] * states[:, k] for k in range(loadings.shape[1]))
    return sum(rest, first)


class _Unfixed(StateFunction):
    dynamics: Gaussian
    times: Times
    included: NDArray[np.bool_]
    values: Float[Array, "coupon bond"]
    maturities: Float[Array, "coupon bond"]
    variances: Float[Array, "date coupon"] | None

    def __call__(self, row: Array, points: Points) -> Array:
        return lax.cond(
            self.included[row].any(),
            lambda: self._value(row, points),
            lambda: jnp.zeros(len(points.states)),
        )

    def _value(self, row: Array, points: Points) -> Array:
        convexity, loadings = self.dynamics.bond(self.times[row], self.maturities)
        weights = self.included[row][:, None] * self.values * jnp.exp(convexity)
        if self.variances is None:
            return points.evaluate(
                ExponentialSum(weights.ravel(), loadings.reshape(weights.size, -1))
            )
        grown, rest = (
            jax.vmap(points.evaluate)(ExponentialSum(weights[:, bonds], loadings[:, bonds]))
            for bonds in (slice(1, 2), slice(0, 3, 2))
        )
        return caplet_values(grown, rest, self.variances[row][:, None]).sum(axis=0)
