"""Options to enter a swap, or to cancel one."""

from functools import lru_cache
from itertools import groupby
from typing import Any, ClassVar, Self, Unpack

import equinox as eqx
import numpy as np

from diffprice.errors import InputError
from diffprice.market.indices import Index
from diffprice.market.market import Market
from diffprice.products.coupon import Coupon
from diffprice.products.coupon_flows import ALL_FIXED, Floating, entered_coupons
from diffprice.products.flows import (
    Entries,
    Flow,
    Flows,
    entered_periods,
    spread_over,
)
from diffprice.products.legs import CACHED_TRADES, Legs
from diffprice.products.lengths import cut_to_length, last_periods
from diffprice.products.rates import LegFlows, amounts
from diffprice.products.resolved import ExerciseRights, ResolvedRates
from diffprice.products.resolved_structured import ResolvedStructured
from diffprice.products.structured_leg import StructuredLeg
from diffprice.products.swaps import SwapTrade, floating_flows
from diffprice.products.terms import Exercise, ExerciseKeywords, SwapKeywords, given_keywords
from diffprice.products.underlyings import Exercisable, Underlyings
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers


class _Unstated(str):
    """A default that can be told from the same word given, which an American right refuses."""


_NEXT_PERIOD = _Unstated("next_period")


class OptionKeywords(SwapKeywords, ExerciseKeywords, total=False):
    spread: Any
    float_notional: Any
    fee: Any
    settlement: str
    american: bool
    length: Any


class SwapOption(SwapTrade, Exercisable):
    """A swap's legs, and one right that may be used on any of some dates."""

    fee: Numbers | None
    rights: Exercise = eqx.field(static=True)

    KEYWORDS: ClassVar[tuple[str, ...]] = (
        *SwapTrade.KEYWORDS,
        *ExerciseKeywords.__annotations__,
        *("fee", "settlement"),
    )
    _STARTS: ClassVar[tuple[int | None, int | None]] = (None, None)
    _HOLDS_THE_SWAP: ClassVar[bool] = False
    _IMPLIED: ClassVar[dict[str, Any]] = {}
    _PAYMENT = "fee"

    def __init__(
        self,
        *,
        index: str | Index,
        side: str,
        strike: Any = None,
        coupon: Coupon | None = None,
        notional: Any = 1.0,
        **terms: Unpack[OptionKeywords],
    ) -> None:
        legs = {"index": index, "side": side, "strike": strike, "notional": notional}
        keywords = given_keywords({**legs, "coupon": coupon, **terms}, self.KEYWORDS)
        self._store(keywords)
        is_dated = self.schedule.times is None
        self.rights = Exercise.of(self._STARTS, keywords | self._IMPLIED, is_dated)
        self.fee = amounts("fee", keywords["fee"]) if "fee" in keywords else None

    @classmethod
    def from_times(
        cls,
        times: Any,
        strike: Any = None,
        side: str | None = None,
        notional: Any = 1.0,
        exercise: Any = None,
        settlement: str | None = None,
        *,
        spread: Any = 0.0,
        notice: float | None = None,
        fee: Any = None,
        mid_period: str = _NEXT_PERIOD,
        position: str = "long",
        coupon: Coupon | None = None,
        american: bool | None = None,
        length: Any = None,
    ) -> Self:
        """The trade in year fractions, with no calendar and no fixings.

        Args:
            times: The first period's start and then each period's end, in years from today.
            strike: The fixed rate as a decimal, or a list by period.
            side: ``"payer"`` or ``"receiver"`` of it.
            notional: An amount, or a list by period.
            exercise: Times in years, by default the periods' starts.
            settlement: ``"physical"``, the default, or ``"cash"``.
            spread: A decimal added to the index, or a list by period.
            notice: How many years earlier each exercise is decided.
            fee: What the holder pays on exercise: one amount, or one for each date.
            mid_period: Exercise inside a period enters the ``"next_period"``, or the ``"stub"``.
            position: ``"long"`` or ``"short"`` the right.
            coupon: A `Coupon`, in place of ``strike``.
            american: Allow exercise between the dates too.
            length: The years of swap that each exercise enters, if not all that is left.
        """
        optional = {"settlement": settlement, "american": american, "length": length}
        return cls._stated_in_times(
            times,
            strike=strike,
            side=side,
            notional=notional,
            exercise=exercise,
            spread=spread,
            notice=notice,
            fee=fee,
            mid_period=None if mid_period is _NEXT_PERIOD else mid_period,
            position=position,
            coupon=coupon,
            **{key: value for key, value in optional.items() if value is not None},
        )

    @property
    def _entered_sign(self) -> float:
        """+1 if the holder of the right enters a payer swap."""
        return self.sign

    def _resolve_listed(self, market: Market) -> ResolvedRates | ResolvedStructured:
        legs, leg = self.legs(market), self.structured_leg(market)
        held = self._held(legs, leg) if self._HOLDS_THE_SWAP else None
        plain = legs.resolved(held, self._rights(legs, leg))
        if leg is None:
            return plain
        paid = -self._per_period(legs)[0]
        signs = self._HOLDS_THE_SWAP * self.sign, self._entered_sign
        entries, last = self.entries(market), self.last_periods(market)
        return leg.resolved(plain, signs[0] * paid, signs[1] * paid, entries, last)

    def structured_leg(self, market: Market) -> StructuredLeg | None:
        if self.coupon is None:
            return None
        legs, entries = self.legs(market), self.entries(market)
        return StructuredLeg.of(self.coupon, legs, market, entries, self._HOLDS_THE_SWAP)

    def entries(self, market: Market) -> Entries:
        return Entries.of(self.legs(market), self.rights)

    def plain_strike(self, market: Market) -> Numbers | None:
        if self.strike is None or self.rights.length:
            return None
        is_level = self.strike.size == self.notional.size == 1 and self.float_notional is None
        has_extras = self.fee is not None or checks.is_traced(self.spread) or np.any(self.spread)
        is_whole = self.rights.mid_period == "next_period"
        return self.strike if is_level and is_whole and not has_extras else None

    def _underlyings(self, market: Market) -> Underlyings | None:
        legs = self.legs(market)
        entries, flows = _entered_flows(legs, self.rights, self.fee is not None)
        count = int(np.isfinite(entries.fixed).sum())
        if flows is None or not count or self.coupon is not None:
            return None
        numbers = self._option_numbers(legs, None, entries)
        notional, _, float_notional, _ = self._per_period(legs)
        rest = np.zeros(numbers.size - notional.size - float_notional.size)
        return Underlyings(
            flows.rights(entries.decisions[:count], numbers, *self.rights.flags),
            flows.coupons(checks.join([notional, 0 * float_notional, rest])).amount,
            flows.coupons(checks.join([0 * notional, float_notional, rest])),
            (legs.fixed.end[last_periods(legs, self.rights, entries)] - entries.fixed)[:count],
            np.array(self._entered_sign),
        )

    def _rights(self, legs: Legs, leg: StructuredLeg | None = None) -> ExerciseRights | None:
        floating = leg.floating if leg else ALL_FIXED
        entries, flows = _entered_flows(legs, self.rights, self.fee is not None, floating)
        numbers = self._option_numbers(legs, leg, entries)
        entries.warn()
        return flows.rights(entries.decisions, numbers, *self.rights.flags) if flows else None

    def _option_numbers(self, legs: Legs, leg: StructuredLeg | None, entries: Entries) -> Numbers:
        """The swap's numbers as the holder of the right sees them, with the fees."""
        if self.fee is None:
            return self._numbers(legs, leg, self._entered_sign)
        fees = spread_over("fee", self.fee, entries.count, "exercise dates")
        return self._numbers(legs, leg, self._entered_sign, fees)

    def _check_sizes(self, legs: Legs) -> None:
        if self.rights.is_thinned:
            self._option_numbers(legs, None, Entries.of(legs, self.rights))
        else:
            self._rights(legs)

    def _terms(self) -> dict[str, Any]:
        terms = super()._terms() | self.rights.stated() | {"fee": self.fee}
        return {key: value for key, value in terms.items() if key in (*self.KEYWORDS, "times")}


class _Swaption(SwapOption):
    def _leg_flows(self, legs: Legs, market: Market) -> list[LegFlows]:
        """The whole periods that the next exercise enters, for the holder of the right."""
        entries = self.entries(market)
        firsts = (entry.min(initial=np.inf) for entry in (entries.fixed, entries.floating))
        end = legs.fixed.end[last_periods(legs, self.rights, entries)].min(initial=np.inf)
        return [
            leg._replace(
                shown=np.flatnonzero((leg.periods.start >= first) & (leg.periods.end <= end))
            )
            for leg, first in zip(super()._leg_flows(legs, market), firsts, strict=True)
        ]


class BermudanSwaption(_Swaption):
    """The right to enter, once, the rest of a `Swap`, whose keywords it shares.

    It takes effect as each fixed period starts (from ``first_exercise``, if given), or on the
    ``exercise`` dates. The holder decides ``notice`` earlier: a count of business days or a tenor,
    by default the index's spot lag, and none before a listed date. Inside a period,
    ``mid_period`` enters the ``next_period`` or the ``stub``. The holder pays any ``fee``.

    With a ``length``, a tenor or one for each date, exercise enters a swap of only that length.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        side: ``"payer"`` or ``"receiver"`` of the fixed rate.
        strike: The fixed rate as a decimal, or a list with one for each fixed period.
        coupon: A `Coupon` that the fixed leg pays, in place of ``strike``.
        notional: An amount in the index's currency, or a list with one for each fixed period.
        **terms: The other keywords of `Swap`, among them ``start`` and ``end``, which both count
            from the spot date if they are tenors. Then the exercise terms above, with ``fee`` as an
            amount; ``settlement``, ``"physical"`` or ``"cash"``; and ``position``, ``"long"`` or
            ``"short"``.
    """

    # Type checkers give each subclass a constructor of its fields, unless it names one.
    __init__ = SwapOption.__init__
    KEYWORDS = (*SwapOption.KEYWORDS, "length")


class AmericanSwaption(_Swaption):
    """A `BermudanSwaption` that may be exercised at any time from its first date to its last.

    Exercise enters the stub of the running period, with accrued interest. A list of fees steps on
    the listed ``exercise`` dates.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        side: ``"payer"`` or ``"receiver"`` of the fixed rate.
        strike: The fixed rate as a decimal, or a list with one for each fixed period.
        coupon: A `Coupon` that the fixed leg pays, in place of ``strike``.
        notional: An amount in the index's currency, or a list with one for each fixed period.
        **terms: Those of `BermudanSwaption`.
    """

    __init__ = SwapOption.__init__
    _IMPLIED: ClassVar[dict[str, Any]] = {"american": True}


class EuropeanSwaption(_Swaption):
    """A `BermudanSwaption` with one exercise date: by default, the swap's start.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        side: ``"payer"`` or ``"receiver"`` of the fixed rate.
        strike: The fixed rate as a decimal, or a list with one for each fixed period.
        coupon: A `Coupon` that the fixed leg pays, in place of ``strike``.
        notional: An amount in the index's currency, or a list with one for each fixed period.
        **terms: Those of `BermudanSwaption`, with at most one ``exercise`` date.
    """

    __init__ = SwapOption.__init__
    KEYWORDS = tuple(key for key in SwapOption.KEYWORDS if key != "first_exercise")
    _STARTS = (None, 1)

    @property
    def is_european(self) -> bool:
        return True

    def __check_init__(self) -> None:
        if (count := len(self.rights.exercise or ())) > 1:
            raise InputError(
                f"a European has one exercise date, not {count}: use BermudanSwaption."
            )


class CancellableSwap(SwapOption):
    """A `Swap`, and the right to end it as any later fixed period starts.

    ``side`` is that of the swap held. With ``position="short"`` the counterparty holds the right.
    The exercise keywords are those of `BermudanSwaption`, and ``american`` adds the days between.

    Args:
        index: A built-in name such as ``"SOFR"``, one that the market defines, or an `Index`.
        side: ``"payer"`` or ``"receiver"`` of the fixed rate.
        strike: The fixed rate as a decimal, or a list with one for each fixed period.
        coupon: A `Coupon` that the fixed leg pays, in place of ``strike``.
        notional: An amount in the index's currency, or a list with one for each fixed period.
        **terms: Those of `BermudanSwaption`, apart from ``settlement``.
    """

    __init__ = SwapOption.__init__
    KEYWORDS = (*(key for key in SwapOption.KEYWORDS if key != "settlement"), "american")
    _STARTS = (1, None)
    _HOLDS_THE_SWAP = True

    @property
    def _entered_sign(self) -> float:
        return -self.sign if self.rights.position == "long" else self.sign

    def is_free_to_avoid(self, market: Market) -> bool:
        """Whether the next exercise cancels every coupon that is still to be paid, for no fee."""
        legs = self.legs(market)
        entries = self.entries(market).fixed
        first = legs.fixed.start[legs.fixed.pay > 0].min(initial=np.inf)
        return self.fee is None and bool(np.any(entries <= first))


@lru_cache(maxsize=CACHED_TRADES)
def _entered_flows(
    legs: Legs, terms: Exercise, has_fee: bool, floating: Floating = ALL_FIXED
) -> tuple[Entries, Flows | None]:
    entries = Entries.of(legs, terms)
    flows = entered_coupons(legs, floating, entries.fixed)
    for period, whole, partly in entered_periods(legs.floating, entries.floating):
        if whole:
            flows += floating_flows(legs, period, legs.floating_coupon(period), range(whole))
        for start, group in groupby(range(whole, partly), entries.floating.__getitem__):
            exercises = list(group)
            stub = legs.floating_stub(period, start, entries.decisions[exercises[-1]])
            flows += floating_flows(legs, period, stub, range(exercises[0], exercises[-1] + 1))
    if terms.length is not None:
        flows = cut_to_length(flows, legs, last_periods(legs, terms, entries))
    if has_fee:
        fees = len(legs.fixed) + 2 * len(legs.floating) + entries.past
        enters_anything = np.isfinite(np.minimum(entries.fixed, entries.floating))
        for exercise in np.flatnonzero(enters_anything).tolist():
            pay = legs.payable(entries.effective[exercise])
            flows.append(Flow(fees + exercise, -1.0, pay, range(exercise, exercise + 1)))
    return entries, Flows.of(legs, flows)
