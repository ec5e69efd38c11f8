"""A trade with structured coupons: a plain trade, plus what zero bonds cannot replicate.

Exercise delivers zero bonds, and the strip of all later coupons. Holding the whole strip from today
and paying back each coupon that waiting forgoes comes to the same, and needs one rollback:

    option = strip + claim whose holder pays each coupon that fixes before exercise
"""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffprice.market.curves import CurvePair
from diffprice.models.base import Model
from diffprice.products.base import ClaimPricer, Resolved
from diffprice.products.claim import NOW, Claim
from diffprice.products.resolved import PADDING_STEP, ExerciseRights, ResolvedRates, rate_dynamics
from diffprice.products.strips import Strip
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded, padded_times


class ClaimDates(Record):
    """The ``times`` of decisions and fixings, and the coupon in ``forgone`` that each pays.

    ``exercise`` is the position among the rights of the decision on each date, or of a later one.
    ``guards_coupons`` marks the decisions that are the last chance to enter some coupon. Unless it
    ``looks_ahead``, every coupon fixes on its date.
    """

    times: Times
    exercise: np.ndarray
    is_decision: np.ndarray
    guards_coupons: np.ndarray
    has_coupon: np.ndarray
    forgone: Strip
    looks_ahead: bool = eqx.field(static=True)

    def padded(self, count: int) -> Self:
        flags = self.is_decision, self.guards_coupons, self.has_coupon
        return self.assemble(
            padded_times(self.times, count, PADDING_STEP),
            padded(self.exercise, (count,), None),
            *(padded(flag, (count,)) for flag in flags),
            self.forgone.padded(count),
            self.looks_ahead,
        )


class Entered(Record):
    """The ``strip`` for the holder of a right, of which ``by_exercise`` [exercise, coupon] enters.

    A coupon can be had until it is ``forgone_at``.
    """

    strip: Strip
    by_exercise: Numbers
    forgone_at: Times


class ResolvedStructured(Record, Resolved):
    """``plain`` and ``strip``, which is what is held if the first right is sure to be used.

    With ``dates``, the right in ``plain`` is to structured coupons too. A price does not read
    which of them are ``entered``.
    """

    plain: ResolvedRates
    strip: Strip
    dates: ClaimDates | None
    entered: Entered | None

    @property
    def held_strip(self) -> Strip:
        """What is held if no right is used."""
        if self.entered is None or self.plain.rights is None:
            return self.strip
        entered = self.plain.rights.position * self.entered.strip.size
        return self.strip.having(size=self.strip.size - entered)

    @property  # type: ignore[misc]
    def index(self) -> str | None:  # type: ignore[override]
        return self.plain.index

    @property
    def rights(self) -> ExerciseRights | None:
        return self.plain.rights

    @property
    def is_one_payoff(self) -> bool:
        return self.dates is None

    def decision_times(self) -> Times:
        return self.plain.decision_times()

    def decision_slots(self) -> np.ndarray:
        if self.dates is None:
            return super().decision_slots()
        return np.flatnonzero(self.dates.is_decision)

    def planning_times(self) -> Times:
        """Evenly spaced: a fixing days after a decision leaves little to resolve between them."""
        if self.dates is None:
            return self.decision_times()
        times = self.dates.times
        return np.linspace(times[0], times[-1], times.size)

    @property
    def decision_count(self) -> int:
        return self.plain.decision_count if self.dates is None else self.dates.times.size

    @property
    def terms_count(self) -> int:
        return self.plain.terms_count

    def padded(self, dates: int, terms: int) -> Self:
        return self.assemble(
            self.plain.padded(dates, terms),
            self.strip.on_ladder(dates),
            self.dates and self.dates.padded(dates),
            None,
        )

    def anonymous(self) -> Self:
        return self.having(plain=self.plain.anonymous(), entered=None)

    def waiting(self) -> Self:
        if (dates := self.dates) is None:
            return self.having(plain=self.plain.waiting())
        is_later = dates.times > NOW
        decides, guards = dates.is_decision & is_later, dates.guards_coupons & is_later
        return self.having(dates=dates.having(is_decision=decides, guards_coupons=guards))

    def claim(self, model: Model, curves: CurvePair, elapsed: ArrayLike = 0.0) -> Claim | None:
        bonds, dates = self.plain.claim(model, curves, elapsed), self.dates
        if bonds is None or dates is None:
            return bonds
        bonds, times = bonds.at(jnp.asarray(dates.exercise)), jnp.asarray(dates.times) - elapsed
        dynamics = rate_dynamics(model).aged(elapsed)
        seen = dates.forgone.seen_at if dates.looks_ahead else dates.forgone.swap_rate_coupons
        fixing = seen(dynamics, curves, jnp.maximum(times, 0.0), elapsed)
        return replace(
            bonds,
            times=times,
            exercisable=(bonds.exercisable & dates.is_decision) | dates.guards_coupons,
            fixing=replace(fixing, happens=jnp.asarray(dates.has_coupon)),
        )

    def value(
        self, model: Model, curves: CurvePair, price_claim: ClaimPricer, elapsed: ArrayLike = 0.0
    ) -> Array:
        plain = self.plain
        value = self.strip.present_value(rate_dynamics(model).aged(elapsed), curves, elapsed)
        if plain.coupons is not None:
            value += plain.coupons.present_value(curves)
        if plain.rights is not None and (claim := self.claim(model, curves, elapsed)) is not None:
            value += plain.rights.position * price_claim(claim)
        return plain.with_spread_accrued(value, elapsed)

    def with_credit_spread(self, spread: Numbers) -> Self:
        exp = np.exp if isinstance(spread, np.ndarray) else jnp.exp

        def discounted(strip: Strip) -> Strip:
            return strip.having(size=strip.size * exp(-spread * strip.rate.pay))

        dates = self.dates and self.dates.having(forgone=discounted(self.dates.forgone))
        entered = self.entered and self.entered.having(strip=discounted(self.entered.strip))
        plain = self.plain.with_credit_spread(spread)
        return self.assemble(plain, discounted(self.strip), dates, entered)
