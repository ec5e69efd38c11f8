"""Fixed-for-floating swaps."""

from functools import lru_cache
from typing import Any, ClassVar, Self, Unpack

import equinox as eqx
import numpy as np

from diffprice.errors import InputError
from diffprice.market.indices import Index
from diffprice.market.market import Market
from diffprice.products.base import Resolved
from diffprice.products.coupon import Coupon
from diffprice.products.coupon_flows import ALL_FIXED, Floating, held_index
from diffprice.products.coupon_trades import MayPayCoupon
from diffprice.products.flows import HELD, Flow, Flows, held_fixed, spread_over, unpaid
from diffprice.products.legs import CACHED_TRADES, FloatingCoupon, Legs
from diffprice.products.rates import LegFlows, amounts, rates, schedule_of
from diffprice.products.resolved import Coupons
from diffprice.products.structured_leg import StructuredLeg
from diffprice.products.terms import SwapKeywords, given_keywords
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers

_NOTHING = np.empty(0)


class SwapTrade(MayPayCoupon):
    """The legs that a swap and the options on it share.

    Their numbers are each fixed period's notional · strike, then each floating period's notional,
    then each floating period's notional · spread. A ``coupon`` takes the place of the strike, and
    adds its own numbers at the very end.
    """

    strike: Numbers | None
    coupon: Coupon | None
    notional: Numbers
    spread: Numbers
    float_notional: Numbers | None
    side: str = eqx.field(static=True)

    KEYWORDS: ClassVar[tuple[str, ...]] = (
        *("index", "side", "strike", "coupon", "notional", "spread", "float_notional"),
        *SwapKeywords.__annotations__,
    )

    def _store(self, keywords: dict[str, Any]) -> None:
        self.schedule = schedule_of(keywords.get("index"), keywords)
        if "side" not in keywords:
            raise InputError("side must be given: payer or receiver.")
        self.side = checks.choice("side", keywords["side"], ("payer", "receiver"))
        self.strike, self.coupon = _strike_or_coupon(keywords.get("strike"), keywords.get("coupon"))
        self.notional = amounts("notional", keywords.get("notional", 1.0), at_least=0)
        self.spread = rates("spread", keywords.get("spread", 0.0))
        separate = keywords.get("float_notional")
        self.float_notional = None if separate is None else amounts("float_notional", separate, 0)

    @property
    def sign(self) -> float:
        """+1 for the payer of the fixed rate."""
        return 1.0 if self.side == "payer" else -1.0

    @property
    def formula(self) -> Coupon | None:
        return self.coupon

    @property
    def fixed_part(self) -> Any:
        """The strike, or the coupon's spread."""
        return self.strike if self.coupon is None else self.coupon.spread

    def with_fixed_part(self, rate: Numbers) -> Self:
        coupon = self.coupon and self.coupon.having(spread=rate)
        return self.having(coupon=coupon) if coupon else self.having(strike=rate)

    def funding(self, market: Market) -> tuple[Numbers, Numbers]:
        legs = self.legs(market)
        notional, _, _, spread = self._per_period(legs)
        return notional, spread[legs.floating.containing(legs.fixed.start)]

    def _per_period(
        self, legs: Legs, leg: StructuredLeg | None = None
    ) -> tuple[Numbers, Numbers, Numbers, Numbers]:
        """Notional and fixed rate by fixed period; notional and spread by floating period."""
        fixed, floating = (
            (len(legs.fixed), "fixed periods"),
            (len(legs.floating), "floating periods"),
        )
        notional = spread_over("notional", self.notional, *fixed)
        if self.float_notional is None:
            float_notional = notional[legs.fixed_period_of_floating]
        else:
            float_notional = spread_over("float_notional", self.float_notional, *floating)
        if self.coupon is None:
            strike = spread_over("strike", self.strike, *fixed)
        else:
            strike = leg.fixed_rate if leg else self.coupon.by_period(len(legs.fixed))[1]
        return notional, strike, float_notional, spread_over("spread", self.spread, *floating)

    def _numbers(
        self, legs: Legs, leg: StructuredLeg | None, sign: float, fees: Numbers = _NOTHING
    ) -> Numbers:
        """For the payer if ``sign`` is +1."""
        notional, strike, float_notional, spread = self._per_period(legs, leg)
        swap = checks.join([-notional * strike, float_notional, float_notional * spread])
        return checks.join([sign * swap, fees, leg.numbers(-sign * notional) if leg else _NOTHING])

    def _check_sizes(self, legs: Legs) -> None:
        self._per_period(legs)

    def _held(self, legs: Legs, leg: StructuredLeg | None) -> Coupons | None:
        flows = _held_flows(legs, leg.floating if leg else ALL_FIXED)
        numbers = self._numbers(legs, leg, self.sign)
        return flows.coupons(numbers) if flows else None

    def _terms(self) -> dict[str, Any]:
        return {
            "side": self.side,
            "notional": self.notional,
            "float_notional": self.float_notional,
            "strike": self.strike,
            "coupon": self.coupon and self.coupon.terms(),
            "spread": self.spread if np.any(self.spread) else None,
            **self.schedule.stated(),
        }

    def _leg_flows(self, legs: Legs, market: Market) -> list[LegFlows]:
        notional, strike, float_notional, spread = self._per_period(legs)
        leg = self.structured_leg(market)
        name, rate = ("coupon", leg.forward_rates(market)) if leg else ("fixed", strike)
        fixed, floating = legs.fixed, legs.floating
        return [
            LegFlows(name, fixed, unpaid(fixed), -self.sign, notional, rate),
            LegFlows(
                "floating", floating, unpaid(floating), self.sign, float_notional, spread, True
            ),
        ]


class Swap(SwapTrade):
    """A payer pays the fixed ``strike``, or a ``coupon``, and receives the index plus ``spread``.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        side: ``"payer"`` or ``"receiver"`` of the fixed rate.
        strike: The fixed rate as a decimal, or a list with one for each fixed period.
        coupon: A `Coupon` that the fixed leg pays, in place of ``strike``.
        notional: An amount in the index's currency, or a list with one for each fixed period.
        spread: A decimal added to the index, or a list with one for each floating period.
        float_notional: The floating leg's notional, if it differs; one amount, or a list by period.
        **schedule: ``start`` (by default spot) and ``end``, as dates or as tenors from the spot
            date. The others override the index's conventions: ``fixed_frequency``,
            ``float_frequency``, ``fixed_day_count``, ``float_day_count``, ``fixed_dates``,
            ``float_dates``, and the date rules ``stub``, ``end_of_month``, ``roll``, ``calendar``
            and ``payment_lag``. An overnight leg may have a ``lookback`` and a ``lockout`` in
            business days, an ``observation_shift``, and ``averaging``.
    """

    def __init__(
        self,
        *,
        index: str | Index,
        side: str,
        strike: Any = None,
        coupon: Coupon | None = None,
        notional: Any = 1.0,
        spread: Any = 0.0,
        float_notional: Any = None,
        **schedule: Unpack[SwapKeywords],
    ) -> None:
        legs = {"index": index, "side": side, "strike": strike, "notional": notional}
        floating = {"coupon": coupon, "spread": spread, "float_notional": float_notional}
        self._store(given_keywords({**legs, **floating, **schedule}, self.KEYWORDS))

    @classmethod
    def from_times(
        cls,
        times: Any,
        strike: Any = None,
        side: str | None = None,
        notional: Any = 1.0,
        *,
        spread: Any = 0.0,
        coupon: Coupon | None = None,
    ) -> Self:
        """A swap in year fractions, with no calendar and no fixings.

        Args:
            times: The first period's start and then each period's end, in years from today.
            strike: The fixed rate as a decimal, or a list by period.
            side: ``"payer"`` or ``"receiver"`` of it.
            notional: An amount, or a list by period.
            spread: A decimal added to the index, or a list by period.
            coupon: A `Coupon`, in place of ``strike``.
        """
        return cls._stated_in_times(
            times, strike=strike, side=side, notional=notional, spread=spread, coupon=coupon
        )

    def resolve(self, market: Market) -> Resolved:
        legs, leg = self.legs(market), self.structured_leg(market)
        plain = legs.resolved(self._held(legs, leg), None)
        if leg is None:
            return plain
        notional = self._per_period(legs)[0]
        return leg.resolved(plain, -self.sign * notional, 0 * notional, None)


def _strike_or_coupon(strike: Any, coupon: Any) -> tuple[Numbers | None, Coupon | None]:
    if strike is None and coupon is None:
        raise InputError("strike must be given, or a coupon in its place.")
    if strike is not None and coupon is not None:
        raise InputError("give strike or coupon, not both.")
    given = strike if coupon is None else coupon
    return (None, given) if isinstance(given, Coupon) else (rates("strike", given), None)


def floating_flows(legs: Legs, period: int, coupon: FloatingCoupon, exercises: range) -> list[Flow]:
    """A floating coupon and its spread, on the numbers of a `SwapTrade`."""
    notional = len(legs.fixed) + period
    return [
        Flow(notional, coupon.known, coupon.pay, exercises, coupon),
        Flow(notional + len(legs.floating), coupon.accrual, coupon.pay, exercises),
    ]


@lru_cache(maxsize=CACHED_TRADES)
def _held_flows(legs: Legs, floating: Floating) -> Flows | None:
    flows = held_fixed(legs) + held_index(legs, floating)
    for period in unpaid(legs.floating):
        flows += floating_flows(legs, period, legs.floating_coupon(period), HELD)
    return Flows.of(legs, flows)
