"""An American right in arrays: nested Bermudans, and the weights that extrapolate them."""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffprice.market.curves import CurvePair
from diffprice.models.base import Model
from diffprice.products.base import ClaimPricer, Resolved
from diffprice.products.claim import Claim, ExponentialSum
from diffprice.products.resolved import PADDING_STEP, ResolvedRates
from diffprice.products.resolved_structured import ResolvedStructured
from diffprice.runtime.checks import Times
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded, rung

_DATE_LADDER = (64, 128)
_BOND_LADDER = (16, 28, 48, 72, 128)


class ResolvedAmerican(Record, Resolved):
    """``plain`` is the densest Bermudan, and ``is_used`` [schedule, date] picks each from it.

    Every exercise has a stub of its own, so most maturities mean nothing to most dates: ``bonds``
    [date, term] holds the positions of those that do, where ``is_bond``. The dates are the claim's.
    """

    plain: ResolvedRates | ResolvedStructured
    is_used: np.ndarray
    weights: Times
    bonds: np.ndarray
    is_bond: np.ndarray

    @classmethod
    def of(
        cls, plain: ResolvedRates | ResolvedStructured, is_used: np.ndarray, weights: Times
    ) -> Self:
        rights, slots, count = plain.rights, plain.decision_slots(), plain.decision_count
        assert rights is not None
        is_paid = np.zeros((count, rights.maturities.size), bool)
        dates, rows = np.nonzero(rights.entered)
        is_paid[slots[dates], rights.slots[:, rows]] = True
        counts = is_paid.sum(axis=1, keepdims=True)
        is_bond = np.arange(rung(counts.max(), _BOND_LADDER)) < counts
        bonds = np.zeros(is_bond.shape, int)
        bonds[is_bond] = np.nonzero(is_paid)[1]
        by_date = np.zeros((len(is_used), count), bool)
        by_date[:, slots] = is_used[:, -slots.size :]
        return cls.assemble(plain, by_date, weights, bonds, is_bond)

    @property  # type: ignore[misc]
    def index(self) -> str | None:  # type: ignore[override]
        return self.plain.index

    @property
    def is_one_payoff(self) -> bool:
        return False

    @property
    def terms_count(self) -> int:
        return self.plain.terms_count

    @property
    def decision_count(self) -> int:
        return self.plain.decision_count

    def decision_times(self) -> Times:
        return self.plain.decision_times()

    def decision_slots(self) -> np.ndarray:
        return self.plain.decision_slots()

    def planning_times(self) -> Times:
        """Even, and a round number of them: the dates close to today change from day to day."""
        times = self.plain.planning_times()
        count, last = rung(times.size, _DATE_LADDER), max(times[-1], PADDING_STEP)
        spacing = np.diff(times).mean() if times.size > 1 else last
        return last - min(spacing, last / count) * np.arange(count)[::-1]

    def padded(self, dates: int, terms: int) -> Self:
        return self.assemble(
            self.plain.padded(dates, terms),
            padded(self.is_used, (len(self.is_used), dates)),
            self.weights,
            padded(self.bonds, (dates,)),
            padded(self.is_bond, (dates,)),
        )

    def anonymous(self) -> Self:
        return self.having(plain=self.plain.anonymous())

    def waiting(self) -> Self:
        return self.having(plain=self.plain.waiting())

    def claim(self, model: Model, curves: CurvePair, elapsed: ArrayLike = 0.0) -> Claim:
        """The densest Bermudan's."""
        claim = self.plain.claim(model, curves, elapsed)
        assert claim is not None
        return self._compact(claim)

    def value(
        self, model: Model, curves: CurvePair, price_claim: ClaimPricer, elapsed: ArrayLike = 0.0
    ) -> Array:
        def extrapolated(claim: Claim) -> Array:
            prices = self._each(price_claim, self._compact(claim))
            # More dates never lower a price, whatever a boundary close to today does to the limit.
            limit = self.weights @ prices
            return jnp.where(limit < prices[-1], prices[-1], limit)

        return self.plain.value(model, curves, extrapolated, elapsed)

    def error(self, model: Model, curves: CurvePair, claim_error: ClaimPricer) -> Array:
        return jnp.abs(self.weights) @ self._each(claim_error, self.claim(model, curves))

    def _compact(self, claim: Claim) -> Claim:
        def compact(bonds: ExponentialSum) -> ExponentialSum:
            weights = jnp.take_along_axis(bonds.weights, self.bonds, axis=1)
            loadings = jnp.take_along_axis(bonds.loadings, self.bonds[..., None], axis=1)
            return ExponentialSum(weights * self.is_bond, loadings * self.is_bond[..., None])

        assert claim.annuity is not None
        return replace(claim, payoff=compact(claim.payoff), annuity=compact(claim.annuity))

    def _each(self, measure: ClaimPricer, claim: Claim) -> Array:
        """One program serves every schedule, since engines skip the dates that are left over."""

        def on(is_used: Array) -> Array:
            is_kept = is_used if claim.fixing is None else is_used | claim.fixing.happens
            slots, count = jnp.arange(is_kept.size), is_kept.sum()
            ranks = jnp.minimum(slots, count - 1)
            thinned = replace(claim, exercisable=claim.exercisable & is_used)
            chosen = thinned.at(jnp.sum(jnp.cumsum(is_kept) <= ranks[:, None], axis=1))
            times = chosen.times + PADDING_STEP * (slots - ranks)
            return measure(eqx.tree_at(lambda c: c.times, chosen.only_on(slots < count), times))

        return lax.map(on, jnp.asarray(self.is_used))
