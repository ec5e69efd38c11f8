"""Bonds with a call or a put."""

from functools import lru_cache
from typing import Any, ClassVar, Self, Unpack

import equinox as eqx
import numpy as np

from diffprice.errors import InputError
from diffprice.market.indices import Index
from diffprice.market.market import Market
from diffprice.market.schedules import Periods
from diffprice.products.coupon import Coupon
from diffprice.products.coupon_flows import ALL_FIXED, Floating, entered_coupons, held_index
from diffprice.products.flows import (
    HELD,
    Entries,
    Flow,
    Flows,
    entered_periods,
    held_fixed,
    spread_over,
    unpaid,
)
from diffprice.products.legs import CACHED_TRADES, Legs
from diffprice.products.rates import LegFlows, amounts, rates, schedule_of
from diffprice.products.resolved import ResolvedRates
from diffprice.products.resolved_structured import ResolvedStructured
from diffprice.products.structured_leg import StructuredLeg
from diffprice.products.swaptions import BermudanSwaption
from diffprice.products.terms import Exercise, ExerciseKeywords, LegKeywords, given_keywords
from diffprice.products.underlyings import Exercisable, Underlyings
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers

MAX_EXERCISE_PRICE = 10.0


class BondKeywords(LegKeywords, ExerciseKeywords, total=False):
    american: bool
    accretion: Any


class Bond(Exercisable):
    """Coupons and principal, discounted at the market's curve plus a constant credit spread.

    Its numbers are each period's coupon · notional, then the principal repaid at each period's
    end, then the principal paid on each exercise. A `Coupon` adds its own.
    """

    coupon: Numbers | Coupon
    notional: Numbers
    exercise_price: Numbers
    credit_spread: Numbers
    accretion: Numbers | None
    rights: Exercise = eqx.field(static=True)

    KEYWORDS: ClassVar[tuple[str, ...]] = (
        *("index", "coupon", "notional", "exercise_price", "credit_spread"),
        *BondKeywords.__annotations__,
    )
    _INVESTOR_HOLDS_THE_RIGHT: ClassVar[bool]
    _PAYMENT = "exercise_price"

    def __init__(
        self,
        *,
        index: str | Index,
        coupon: Any = None,
        notional: Any = 1.0,
        exercise_price: Any = 1.0,
        credit_spread: Any = 0.0,
        **terms: Unpack[BondKeywords],
    ) -> None:
        keywords = {"mid_period": "stub"} | given_keywords(terms, self.KEYWORDS)
        checks.choice("mid_period", keywords["mid_period"], ("stub", "next_period"))
        self.schedule = schedule_of(index, keywords, payment_lag=0)
        self.rights = Exercise.of((1, None), keywords, self.schedule.times is None)
        self.accretion = (
            rates("accretion", keywords["accretion"]) if "accretion" in keywords else None
        )
        if coupon is None and self.accretion is None:
            raise InputError("coupon must be given, or for a zero-coupon bond its accretion.")
        coupon = 0.0 if coupon is None else coupon
        self.coupon = coupon if isinstance(coupon, Coupon) else rates("coupon", coupon)
        if self.schedule.observation and (self.formula is None or self.formula.cms):
            raise InputError("lookback, lockout and averaging need a Coupon on the index.")
        self.notional = amounts("notional", notional, at_least=0)
        self.exercise_price = amounts(
            "exercise_price, where par is 1,", exercise_price, 0, MAX_EXERCISE_PRICE
        )
        self.credit_spread = rates("credit_spread", credit_spread)
        if self.credit_spread.ndim:
            raise InputError("credit_spread must be one number.")

    @classmethod
    def from_times(
        cls,
        times: Any,
        coupon: Any = None,
        notional: Any = 1.0,
        exercise: Any = None,
        *,
        exercise_price: Any = 1.0,
        credit_spread: Any = 0.0,
        notice: float | None = None,
        mid_period: str = "stub",
        position: str = "long",
        american: bool = False,
        accretion: Any = None,
    ) -> Self:
        """The bond in year fractions, with no calendar and no fixings.

        Args:
            times: The first period's start and then each period's end, in years from today.
            coupon: A decimal rate, a list by period, or a `Coupon`.
            notional: The face amount, or a list by period.
            exercise: Times in years, by default the coupon dates.
            exercise_price: A share of what is outstanding, where 1 is par; or a list by date.
            credit_spread: A continuously compounded decimal, over the discount curve.
            notice: How many years earlier each exercise is decided.
            mid_period: Exercise inside a period takes effect at once (``"stub"``), or at its end
                (``"next_period"``).
            position: ``"long"`` is the investor, and ``"short"`` the issuer.
            american: Allow exercise between the dates too.
            accretion: A decimal yield at which the principal grows.
        """
        return cls._stated_in_times(
            times,
            coupon=coupon,
            notional=notional,
            exercise=exercise,
            exercise_price=exercise_price,
            credit_spread=credit_spread,
            notice=notice,
            mid_period=mid_period,
            position=position,
            american=american,
            accretion=accretion,
        )

    @property
    def sign(self) -> float:
        """+1 for the investor."""
        return 1.0 if self.rights.position == "long" else -1.0

    @property
    def formula(self) -> Coupon | None:
        return self.coupon if isinstance(self.coupon, Coupon) else None

    def funding(self, market: Market) -> tuple[Numbers, Numbers]:
        legs = self.legs(market)
        notional = self._per_period(legs, _calls(legs, self.rights))[0]
        return notional, self.credit_spread - self._yields(legs)

    def _resolve_listed(self, market: Market) -> ResolvedRates | ResolvedStructured:
        legs, leg = self.legs(market), self.structured_leg(market)
        if leg is not None:
            leg.require_no_path(self.entries(market))
        held, entries, entered = _bond_flows(legs, self.rights, leg.floating if leg else ALL_FIXED)
        entries.warn()
        notional, coupon, prices = self._per_period(legs, entries, leg)
        outstanding = notional[legs.fixed.containing(entries.fixed)]
        # What accretes is paid as interest and lent again, which also accrues it within a period.
        parts = [
            notional * (coupon + self._yields(legs)),
            _repayments(notional),
            prices * outstanding,
        ]
        numbers = checks.join([*parts, leg.numbers(notional)] if leg else parts)
        # The issuer who calls takes back the flows that the investor who puts gives up.
        side = -1.0 if self._INVESTOR_HOLDS_THE_RIGHT else 1.0
        holder = -side * self.sign
        resolved = legs.resolved(
            held.coupons(self.sign * numbers) if held else None,
            entered.rights(entries.decisions, side * numbers, holder, True) if entered else None,
        )
        if leg is None:
            return resolved.with_credit_spread(self.credit_spread)
        whole = leg.resolved(resolved, self.sign * notional, side * notional, entries)
        return whole.with_credit_spread(self.credit_spread)

    def accrued(self, market: Market) -> Numbers:
        """The interest that has accrued by the market date, which a clean price leaves out."""
        legs = self.legs(market)
        periods = legs.fixed
        accrued = np.zeros(len(periods))
        for period in np.flatnonzero((periods.start < 0) & (periods.pay > 0)).tolist():
            accrued[period] = periods.accrued(period, min(periods.end[period], 0.0))
        notional, coupon, _ = self._per_period(legs, _calls(legs, self.rights))
        if (leg := self.structured_leg(market)) is not None:
            coupon = leg.accrued_rates()
        return self.sign * (notional * coupon * accrued).sum()

    def entries(self, market: Market) -> Entries:
        return _calls(self.legs(market), self.rights)

    def _underlyings(self, market: Market) -> Underlyings | None:
        """The swaps at the coupon less the spread, with any premium over par as a fee."""
        if self.formula is not None:
            return None
        legs = self.legs(market)
        entries = _calls(legs, self.rights)
        notional, coupon, _ = self._per_period(legs, entries)
        outstanding = notional[legs.fixed.containing(legs.exercise_times(self.rights)[1])]
        premium = (self.exercise_price - 1) * outstanding
        is_put = self._INVESTOR_HOLDS_THE_RIGHT
        swaption = BermudanSwaption(
            index=self.schedule.with_standard_floating_leg(),
            exercise=self.rights,
            side="payer" if is_put else "receiver",
            strike=coupon + self._yields(legs) - self.credit_spread,
            notional=notional,
            fee=-premium if is_put else premium,
        )
        return swaption.underlyings(market)

    def _per_period(
        self, legs: Legs, entries: Entries, leg: StructuredLeg | None = None
    ) -> tuple[Numbers, Numbers, Numbers]:
        """Notional and fixed rate by period, and the price of each remaining exercise."""
        notional = spread_over("notional", self.notional, len(legs.fixed), "periods")
        if self.accretion is not None:
            growth = 1 + self._yields(legs) * legs.fixed.accrual
            notional = notional * growth.cumprod() / growth
        if self.formula is None:
            coupon = spread_over("coupon", self.coupon, len(legs.fixed), "periods")
        else:
            coupon = leg.fixed_rate if leg else self.formula.by_period(len(legs.fixed))[1]
        prices = spread_over("exercise_price", self.exercise_price, entries.count, "exercise dates")
        return notional, coupon, prices[entries.past :]

    def _yields(self, legs: Legs) -> Numbers:
        accretion = 0.0 if self.accretion is None else self.accretion
        return spread_over("accretion", accretion, len(legs.fixed), "periods")

    def _check_sizes(self, legs: Legs) -> None:
        self._per_period(legs, _calls(legs, self.rights))

    def _terms(self) -> dict[str, Any]:
        rights = {key: value for key, value in self.rights.stated().items() if key != "settlement"}
        return {
            "notional": self.notional,
            "coupon": self.formula.terms() if self.formula else self.coupon,
            "accretion": self.accretion,
            "credit_spread": self.credit_spread,
            **self.schedule.stated("fixed"),
            "exercise_price": self.exercise_price,
            **rights,
        }

    def _leg_flows(self, legs: Legs, market: Market) -> list[LegFlows]:
        periods = legs.fixed
        notional, coupon, _ = self._per_period(legs, _calls(legs, self.rights))
        if (leg := self.structured_leg(market)) is not None:
            coupon = leg.forward_rates(market)
        shown, repaid, whole = unpaid(periods), _repayments(notional), np.ones(len(periods))
        if self.accretion is not None:
            repaid = repaid + notional * self._yields(legs) * periods.accrual
            repaid = np.where(np.abs(repaid) > 1e-12 * notional, repaid, 0.0)
        principal = Periods(periods.end, periods.end, periods.pay, whole)
        return [
            LegFlows("coupon", periods, shown, self.sign, notional, coupon),
            LegFlows("principal", principal, shown[repaid[shown] != 0], self.sign, repaid, whole),
        ]

    def _with_payoffs(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        for row in rows:
            row["discount"] *= np.exp(-float(self.credit_spread) * row["time"])
        return rows


class CallableBond(Bond):
    """A bond that its issuer may redeem early. Its price includes accrued interest.

    Args:
        index: Gives the currency, the calendar, the default coupon conventions and the vols.
        coupon: A decimal rate, a list with one for each period, or a `Coupon`.
        notional: The face amount, or a list by period, which is repaid as it falls.
        exercise_price: A share of what is outstanding, where 1 is par; or a list by exercise date.
            Accrued interest is paid on top.
        credit_spread: A continuously compounded decimal, over the discount curve.
        **terms: ``start`` and ``end``; ``frequency``, ``day_count`` or ``dates``; the date rules of
            `Swap`; and the exercise terms of `BermudanSwaption`. Exercise defaults to each coupon
            date, and ``position="long"`` is the investor. ``american`` allows exercise between the
            dates too. ``accretion`` is a decimal yield, compounded each period, at which the
            principal grows from ``notional``.
    """

    __init__ = Bond.__init__
    _INVESTOR_HOLDS_THE_RIGHT = False


class PuttableBond(Bond):
    """A bond that its investor may sell back early, with `CallableBond`'s terms.

    Args:
        index: Gives the currency, the calendar, the default coupon conventions and the vols.
        coupon: A decimal rate, a list with one for each period, or a `Coupon`.
        notional: The face amount, or a list by period, which is repaid as it falls.
        exercise_price: A share of what is outstanding, where 1 is par; or a list by exercise date.
            Accrued interest is paid on top.
        credit_spread: A continuously compounded decimal, over the discount curve.
        **terms: ``start`` and ``end``; ``frequency``, ``day_count`` or ``dates``; the date rules of
            `Swap`; and the exercise terms of `BermudanSwaption`. Exercise defaults to each coupon
            date, and ``position="long"`` is the investor. ``american`` allows exercise between the
            dates too. ``accretion`` is a decimal yield, compounded each period, at which the
            principal grows from ``notional``.
    """

    __init__ = Bond.__init__
    _INVESTOR_HOLDS_THE_RIGHT = True


def _calls(legs: Legs, terms: Exercise) -> Entries:
    return Entries.of(legs, terms, redeems=True)


def _repayments(notional: Numbers) -> Numbers:
    return notional - checks.join([notional[1:], np.zeros(1)])


@lru_cache(maxsize=CACHED_TRADES)
def _bond_flows(
    legs: Legs, terms: Exercise, floating: Floating
) -> tuple[Flows | None, Entries, Flows | None]:
    """What the investor holds, the rights, and what a call takes back net of its cost."""
    periods, count = legs.fixed, len(legs.fixed)
    held = held_fixed(legs) + held_index(legs, floating)
    held += [Flow(count + at, 1.0, periods.pay[at], HELD) for at in unpaid(periods).tolist()]
    entries = _calls(legs, terms)
    entered = entered_coupons(legs, floating, entries.fixed)
    for period, _, exercises in entered_periods(periods, entries.fixed):
        entered.append(Flow(count + period, 1.0, periods.pay[period], range(exercises)))
    for exercise in np.flatnonzero(np.isfinite(entries.fixed)).tolist():
        pay = legs.payable(entries.fixed[exercise])
        entered.append(Flow(2 * count + exercise, -1.0, pay, range(exercise, exercise + 1)))
    return Flows.of(legs, held), entries, Flows.of(legs, entered)
