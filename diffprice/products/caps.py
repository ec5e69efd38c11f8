"""Caps and floors."""

from functools import lru_cache
from typing import Any, ClassVar, Self, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from diffprice.market.curves import CurvePair
from diffprice.market.indices import Index
from diffprice.market.market import Market
from diffprice.market.tenors import Tenor
from diffprice.models.base import Model
from diffprice.models.gaussian import Gaussian
from diffprice.products.base import ClaimPricer, Resolved
from diffprice.products.claim import Claim, ExponentialSum
from diffprice.products.dated_legs import legs_of
from diffprice.products.flows import spread_over, unpaid
from diffprice.products.legs import CACHED_TRADES, SAME_TIME, FloatingCoupon, Legs
from diffprice.products.rates import LegFlows, RatesTrade, amounts, rates, schedule_of
from diffprice.products.resolved import Coupons, ResolvedRates, rate_dynamics
from diffprice.products.terms import LegKeywords, as_position, given_keywords
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded

_QUARTERLY = Tenor(3, "M")
_TINY_VARIANCE = 1e-40


class ResolvedCaps(Record, Resolved):
    """Each caplet pays ``position`` times the positive part of one of ``coupons``.

    ``annuity`` is its notional · accrual. ``sign`` is +1 for caps and −1 for floors.
    """

    coupons: Coupons
    annuity: Numbers
    strikes: Numbers
    sign: Numbers
    position: Numbers
    index: str | None = eqx.field(static=True)
    compounded: bool = eqx.field(static=True)

    @property
    def expiries(self) -> Times:
        """When each payment becomes known."""
        return self.coupons.end if self.compounded else self.coupons.fixing

    def decision_times(self) -> Times:
        return np.max(self.expiries, keepdims=True)

    @property
    def decision_count(self) -> int:
        return 1

    @property
    def terms_count(self) -> int:
        return self.annuity.size

    def padded(self, dates: int, terms: int) -> Self:
        annuity, strikes = padded(self.annuity, (terms,)), padded(self.strikes, (terms,))
        settings = self.sign, self.position, self.index, self.compounded
        return self.assemble(self.coupons.padded(terms), annuity, strikes, *settings)

    def anonymous(self) -> Self:
        return self.having(index=None)

    def claim(self, model: Model, curves: CurvePair, elapsed: ArrayLike = 0.0) -> None:
        return None

    def variances(self, dynamics: Gaussian, elapsed: ArrayLike = 0.0) -> Float[Array, " caplet"]:
        """The variance of each period's log growth. A compounded rate adds to it until its end."""
        return self._risk(dynamics.aged(elapsed), elapsed)[0]

    def value(
        self, model: Model, curves: CurvePair, price_claim: ClaimPricer, elapsed: ArrayLike = 0.0
    ) -> Array:
        """A caplet is a one-date claim on a bond, loaded so as to carry the rate's variance."""
        variances, loadings = self._risk(rate_dynamics(model).aged(elapsed), elapsed)
        fixed, grown, repaid = self.coupons.bond_values(curves)
        expiries = jnp.asarray(self.expiries) - elapsed
        is_open = (expiries > SAME_TIME) & (self.coupons.end > self.coupons.start)
        payoff = ExponentialSum(
            jnp.stack([grown * jnp.exp(-0.5 * variances), fixed + repaid], axis=-1),
            jnp.stack([loadings, jnp.zeros_like(loadings)], axis=1),
        )
        claims = Claim(jnp.where(is_open, expiries, 1.0), payoff, is_open)
        options = lax.map(price_claim, jax.tree.map(lambda leaf: leaf[:, None], claims))
        settled = jnp.maximum(fixed + grown + repaid, 0.0)
        return self.position * jnp.sum(jnp.where(is_open, options, settled))

    def _risk(self, dynamics: Gaussian, elapsed: ArrayLike) -> tuple[Array, Array]:
        """Each variance, and a loading on the state at expiry that has it."""

        def one(fixing: Array, start: Array, end: Array) -> tuple[Array, Array]:
            loading = dynamics.loading(fixing, start) - dynamics.loading(fixing, end)
            variance = loading @ dynamics.covariance(fixing) @ loading
            if not self.compounded:
                return variance, loading
            variance += dynamics.joint_covariance(start, end)[-1, -1]
            carried = loading @ dynamics.covariance(end) @ loading
            ratio = (jnp.abs(variance) + _TINY_VARIANCE) / (jnp.abs(carried) + _TINY_VARIANCE)
            return variance, loading * jnp.sqrt(ratio)

        times = jnp.stack([self.coupons.fixing, self.coupons.start, self.coupons.end]) - elapsed
        return jax.vmap(one)(*jnp.maximum(times, 0.0))


class CapOrFloor(RatesTrade):
    """An option on the index in each period."""

    strike: Numbers
    notional: Numbers
    position: str = eqx.field(static=True)

    KEYWORDS: ClassVar[tuple[str, ...]] = (
        *("index", "strike", "notional", "position"),
        *LegKeywords.__annotations__,
    )
    _SIGN: ClassVar[float]

    def __init__(
        self,
        *,
        index: str | Index,
        strike: Any,
        notional: Any = 1.0,
        position: str = "long",
        **terms: Unpack[LegKeywords],
    ) -> None:
        self.schedule = schedule_of(index, given_keywords(terms, self.KEYWORDS))
        self.strike = rates("strike", strike)
        self.notional = amounts("notional", notional, at_least=0)
        self.position = as_position(position)

    @classmethod
    def from_times(
        cls, times: Any, strike: Any, notional: Any = 1.0, *, position: str = "long"
    ) -> Self:
        """A term rate fixes at each of ``times``, in years, and is paid at the next.

        Args:
            times: The first period's start and then each period's end, in years from today.
            strike: A decimal rate, or a list by period.
            notional: An amount, or a list by period.
            position: ``"long"`` or ``"short"``.
        """
        return cls._stated_in_times(times, strike=strike, notional=notional, position=position)

    def legs(self, market: Market) -> Legs:
        schedule = self.schedule
        if schedule.index is not None and market.index(schedule.index).compounded:
            schedule = schedule.with_default_frequency(_QUARTERLY)
        return legs_of(schedule, market)

    def resolve(self, market: Market) -> ResolvedCaps | ResolvedRates:
        legs = self.legs(market)
        live, coupon = _caplets(legs)
        notional, strikes = (values[live] for values in self._per_period(legs))
        if not live.size:
            return legs.resolved(None, None)
        signed = self._SIGN * notional
        amount = signed * (coupon.known - strikes * coupon.accrual)
        return ResolvedCaps.assemble(
            legs.coupons(coupon, amount, signed * coupon.weight),
            notional * coupon.accrual,
            strikes,
            np.array(self._SIGN),
            np.array(self._held),
            legs.index_name,
            legs.compounded,
        )

    def decision_labels(self, market: Market, times: Times) -> tuple[str, ...]:
        """None: a caplet pays without a decision."""
        return ()

    @property
    def is_european(self) -> bool:
        return True

    def last_time(self, market: Market) -> float:
        return float(self.legs(market).floating.end[-1])

    @property
    def caplet_strike(self) -> Numbers:
        return self.strike.mean()

    @property
    def _held(self) -> float:
        return 1.0 if self.position == "long" else -1.0

    def _per_period(self, legs: Legs) -> tuple[Numbers, Numbers]:
        periods = len(legs.floating), "periods"
        return (
            spread_over("notional", self.notional, *periods),
            spread_over("strike", self.strike, *periods),
        )

    def _check_sizes(self, legs: Legs) -> None:
        self._per_period(legs)

    def _terms(self) -> dict[str, Any]:
        terms = {"notional": self.notional, "strike": self.strike, "position": self.position}
        return terms | self.schedule.stated("float")

    def _leg_flows(self, legs: Legs, market: Market) -> list[LegFlows]:
        notional, strikes = self._per_period(legs)
        name, periods = f"{type(self).__name__.lower()}let", legs.floating
        return [LegFlows(name, periods, unpaid(periods), self._SIGN, notional, -strikes, True)]

    def _with_payoffs(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        strikes = np.atleast_1d(self.strike)
        for row in rows:
            row["rate"] += strikes[min(row["period"], strikes.size - 1)]
            row["amount"] = self._held * max(row["amount"], 0.0)
        return rows


class Cap(CapOrFloor):
    """Pays notional · accrual · max(rate − strike, 0) for every period from ``start`` to ``end``.

    Periods are a term rate's tenor, or by default quarters of a compounded overnight rate.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        strike: A decimal rate, or a list with one for each period.
        notional: An amount in the index's currency, or a list with one for each period.
        position: ``"long"`` or ``"short"``.
        **terms: ``start`` and ``end``, as dates or tenors from the spot date; ``frequency``,
            ``day_count`` or ``dates``; and the date rules of `Swap`.
    """

    __init__ = CapOrFloor.__init__
    _SIGN = 1.0


class Floor(CapOrFloor):
    """Pays notional · accrual · max(strike − rate, 0), with the terms of `Cap`.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        strike: A decimal rate, or a list with one for each period.
        notional: An amount in the index's currency, or a list with one for each period.
        position: ``"long"`` or ``"short"``.
        **terms: ``start`` and ``end``, as dates or tenors from the spot date; ``frequency``,
            ``day_count`` or ``dates``; and the date rules of `Swap`.
    """

    __init__ = CapOrFloor.__init__
    _SIGN = -1.0


@lru_cache(maxsize=CACHED_TRADES)
def _caplets(legs: Legs) -> tuple[np.ndarray, FloatingCoupon]:
    live = unpaid(legs.floating)
    return live, legs.floating_coupons(live)
