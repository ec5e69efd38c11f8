"""A leg that pays a `Coupon`, laid out on one market date."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from diffprice.errors import InputError
from diffprice.market.fixings import swap_rate_name
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.products.claim_dates import claim_dates
from diffprice.products.coupon import NO_LIMIT, Coupon
from diffprice.products.coupon_flows import Floating, coupon_numbers
from diffprice.products.flows import Entries
from diffprice.products.legs import SAME_TIME, FloatingCoupon, Legs
from diffprice.products.references import References, references
from diffprice.products.resolved import ResolvedRates
from diffprice.products.resolved_structured import Entered, ResolvedStructured
from diffprice.products.strips import Strip
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.runtime.stencils import array_module

_forwards = Program(Strip.forwards, "the coupons' forward rates", Effort.BALANCED)


@dataclass(frozen=True, eq=False)
class StructuredLeg:
    """The periods of ``legs.fixed``, with a coupon's terms by period.

    Each pays a `fixed_rate`, any multiple of the index, and a row of a `Strip`.
    """

    legs: Legs
    coupon: Coupon
    references: References
    gearing: Numbers
    spread: Numbers
    floor: Numbers
    cap: Numbers

    @classmethod
    def of(
        cls,
        coupon: Coupon,
        legs: Legs,
        market: Market,
        entries: Entries | None = None,
        is_held: bool = True,
    ) -> Self:
        """With a stub for each of a swap's ``entries`` that falls inside a period with a gearing.

        Only whole periods that are held or entered are read, so others need no fixing.
        """
        periods = legs.fixed
        gearing, *others = coupon.by_period(len(periods))
        floats = (periods.pay > 0) & (checks.is_traced(gearing) or gearing != 0)
        first = -np.inf if is_held or entries is None else entries.fixed.min(initial=np.inf)
        read, refixed = (
            tuple(np.flatnonzero(each).tolist())
            for each in (floats & (periods.start >= first), floats)
        )
        names = (swap_rate_name(legs.index_name or "", tenor) for tenor in coupon.cms)
        history = tuple(map(market.fixings_of, names))
        rates = references(legs, coupon.cms, history, read, entries, refixed)
        return cls(legs, coupon, rates, gearing, *others)

    @property
    def fixed_rate(self) -> Numbers:
        """The whole rate where the reference is known, and elsewhere the spread."""
        is_unfixed = np.isin(np.arange(len(self.legs.fixed)), list(self.references.whole))
        known = self.rate_at(self.references.known)
        return array_module(known).where(is_unfixed, self.spread, known)

    @property
    def floating(self) -> Floating:
        rates = self.references.unfixed
        return Floating(rates, not self.coupon.cms, checks.is_traced(self.gearing))

    @property
    def holds_options(self) -> bool:
        """Whether any coupon needs a model."""
        if self.coupon.is_linear or not self.references.unfixed:
            return False
        return bool(self._is_nonlinear()[[rate.period for rate in self.references.unfixed]].any())

    def numbers(self, notional: Numbers) -> Numbers:
        """Those that the coupon adds at the end of a trade's."""
        return coupon_numbers(notional, self.gearing, self.spread, self.rate_at(0.0))

    def rate_at(self, reference: Numbers) -> Numbers:
        rate = self.gearing * reference + self.spread
        return array_module(rate, self.floor, self.cap).clip(rate, self.floor, self.cap)

    def accrued_rates(self) -> Numbers:
        """The rate at which each period has accrued. An overnight rate is that so far."""
        references, periods = self.references.known.copy(), self.legs.fixed
        for period, coupon in self.references.whole.items():
            # Under a lookback, the days that have fixed run ahead of the dates of their fixings.
            lead = coupon.closes - coupon.end if coupon.closes else 0.0
            if (
                periods.start[period] < 0
                and (accrued := periods.accrued(period, coupon.start + lead)) > 0
            ):
                references[period] = coupon.known / accrued
        return self.rate_at(references)

    def forward_rates(self, market: Market) -> Numbers:
        """The rate that each period pays if today's forwards come true."""
        references = self.references.known.copy()
        if periods := list(self.references.whole):
            curves = SolvedMarket(market).pair(self.legs.index_name).curves
            references[periods] = _forwards(self._strip().on_ladder(), curves)[: len(periods)]
        return self.rate_at(references)

    def resolved(
        self,
        plain: ResolvedRates,
        held: Numbers,
        entered: Numbers,
        entries: Entries | None,
        last_periods: np.ndarray | None = None,
    ) -> ResolvedRates | ResolvedStructured:
        """``plain``, which holds the linear parts, and the rest.

        ``held`` and ``entered`` are signed notionals by period, for the trade and for its right.
        Each exercise enters the periods up to its one of ``last_periods``, by default all.
        """
        if not self.holds_options:
            return plain
        rates, strip = self.references.unfixed, self._strip()
        periods = np.array([rate.period for rate in rates])
        stub_of = np.array([-1 if rate.stub_of is None else rate.stub_of for rate in rates])
        is_stub, rows = stub_of >= 0, np.arange(periods.size)
        # A gearing that is traced may be zero, and then the period has no stub.
        held = held[periods] * ~is_stub
        entered = entered[periods] * (~is_stub | (self.gearing[periods] != 0))
        if plain.rights is None or entries is None:
            return ResolvedStructured.assemble(plain, strip.rows(rows, held), None, None)
        last = np.searchsorted(entries.fixed, self.legs.fixed.start[periods] + SAME_TIME) - 1
        first = 0 * rows if last_periods is None else np.searchsorted(last_periods, periods)
        first, last = (
            np.where(is_stub, np.maximum(first, stub_of), first),
            np.maximum(last, stub_of),
        )
        if not (is_entered := first <= last).any():
            return ResolvedStructured.assemble(plain, strip.rows(rows, held), None, None)
        decisions = entries.decisions
        # A rate that fixes just before its decision is taken to fix with it.
        fixing = np.maximum(strip.rate.fixing, np.where(is_entered, decisions[last], 0.0))
        strip = strip.having(rate=strip.rate.having(fixing=fixing))
        exercises = np.arange(decisions.size)[:, None]
        by_exercise = 1.0 * ((first <= exercises) & (exercises <= last))

        # The first exercises may miss a coupon, and then they enter its opposite as well.
        missed = np.flatnonzero(is_entered & (first > 0))
        rows, last = np.append(rows, missed), np.append(last, first[missed] - 1)
        is_entered, is_offset = is_entered[rows], np.arange(rows.size) >= periods.size
        strip = strip.rows(rows).opposite_where(is_offset)
        entered, held = entered[rows] * is_entered, held[rows] * ~is_offset
        forgone = strip.rows(np.flatnonzero(is_entered), -entered[is_entered])
        dates, times = claim_dates(decisions, last[is_entered], forgone, is_offset[is_entered])
        forgone_at = np.full(rows.size, -1.0)
        forgone_at[is_entered] = times
        right = Entered.assemble(
            strip.having(size=strip.size * entered), by_exercise[:, rows] * ~is_offset, forgone_at
        )
        net = strip.having(size=strip.size * (held + plain.rights.position * entered))
        return ResolvedStructured.assemble(plain, net, dates, right)

    def require_no_path(self, entries: Entries) -> None:
        """Refuse to repay a bond with accrued interest that the state on that day cannot tell."""
        periods, starts = self.legs.fixed, entries.fixed[np.isfinite(entries.fixed)]
        period = periods.containing(starts + SAME_TIME)
        is_inside = starts > periods.start[period] + SAME_TIME
        needs_path = self._is_nonlinear() | (not self.legs.compounded)
        is_refused = is_inside & needs_path[period] & np.isin(period, list(self.references.whole))
        for start in starts[is_refused]:
            is_overnight = self.legs.compounded and not self.coupon.cms
            reason = "has a cap or a floor" if is_overnight else "will have fixed earlier"
            raise InputError(
                f"the exercise on {self.legs.label(start)} is inside a period whose Coupon "
                f"{reason}, so its value would depend on the path of rates: exercise on coupon "
                "dates there, or end an American right as that period starts."
            )

    def _is_nonlinear(self) -> np.ndarray:
        """By period."""
        if self.coupon.cms or checks.is_traced((self.floor, self.cap)):
            return np.full(len(self.legs.fixed), not self.coupon.is_linear)
        return np.minimum(-self.floor, self.cap) < NO_LIMIT / 2

    def _strip(self) -> Strip:
        """The unfixed rates, for a notional of one."""
        _, unfixed, swaps = self.references
        periods = np.array([rate.period for rate in unfixed])
        coupon = FloatingCoupon(*np.array([rate.coupon for rate in unfixed]).T)
        accrual = np.where(coupon.accrual > 0, coupon.accrual, 1.0)
        return Strip.assemble(
            coupon.accrual,
            self.gearing[periods],
            self.spread[periods],
            checks.join([self.floor[periods, None], self.cap[periods, None]], axis=1),
            np.full(periods.size, float(self.legs.compounded and not swaps)),
            self.legs.coupons(coupon, coupon.known / accrual, coupon.weight / accrual),
            swaps,
        )
