"""The swaps behind a trade's exercise rights, as calibration and reports see them."""

from abc import abstractmethod
from typing import ClassVar, Self

import equinox as eqx
import numpy as np
from jax import Array

from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.products.base import Resolved
from diffprice.products.coupon_trades import MayPayCoupon
from diffprice.products.flows import Entries, spread_over
from diffprice.products.lengths import last_periods
from diffprice.products.resolved import Coupons, ExerciseRights, ResolvedRates
from diffprice.products.resolved_american import ResolvedAmerican
from diffprice.products.resolved_structured import ResolvedStructured
from diffprice.products.terms import Exercise
from diffprice.products.thinning import Selection, Thinning, thinned
from diffprice.runtime.checks import Numbers, Times


class Underlyings(eqx.Module):
    """One swap for each of ``rights.times``, of ``lengths`` years. ``sign`` is +1 for payers.

    ``annuity`` (notional · fixed accrual) and the bare ``floating`` leg are on the rows of
    ``rights.coupons``. Every exercise enters at least one fixed period.
    """

    rights: ExerciseRights
    annuity: Numbers
    floating: Coupons
    lengths: Times
    sign: Numbers

    def annuities(self, curves: CurvePair) -> Array:
        return self.rights.entered @ (self.annuity * curves.discount.discount(self.floating.pay))

    def forwards(self, curves: CurvePair) -> Array:
        return self._values(self.floating, curves) / self.annuities(curves)

    def strikes(self, curves: CurvePair) -> Array:
        """The level strike that gives each swap its value, with step-ups, spreads and fees."""
        value = self.sign * self._values(self.rights.coupons, curves)
        return (self._values(self.floating, curves) - value) / self.annuities(curves)

    def _values(self, coupons: Coupons, curves: CurvePair) -> Array:
        return self.rights.entered @ coupons.bond_values(curves).sum(axis=0)


class Exercisable(MayPayCoupon):
    """What a trade with a right to exercise offers. Any such trade has coterminals."""

    rights: eqx.AbstractVar[Exercise]

    _PAYMENT: ClassVar[str]
    """The field that holds what is paid on exercise: one number, or one for each listed date."""

    @property
    def is_european(self) -> bool:
        return len(self.rights.exercise or ()) == 1

    def resolve(self, market: Market) -> Resolved:
        if (thinning := self._thinning(market)) is None:
            return self._resolve_listed(market)
        dense = self._on(thinning.dense)._resolve_listed(market)
        if not dense.decision_count:
            return dense
        return ResolvedAmerican.of(dense, thinning.is_used, thinning.weights)

    def as_bermudan(self, market: Market, sparse: bool = False) -> Self:
        """This trade, or for an American its densest Bermudan, or that on its coupon dates."""
        thinning = self._thinning(market)
        return self._on(thinning.sparse if sparse else thinning.dense) if thinning else self

    def has_exercises(self, market: Market) -> bool:
        return self.as_bermudan(market, sparse=True).entries(market).ahead().size > 0

    def last_periods(self, market: Market) -> np.ndarray:
        return last_periods(self.legs(market), self.rights, self.entries(market))

    def _thinning(self, market: Market) -> Thinning | None:
        if not self.rights.is_thinned:
            return None
        if (payments := getattr(self, self._PAYMENT)) is not None:
            spread_over(self._PAYMENT, payments, self.entries(market).count, "exercise dates")
        return thinned(self.legs(market), self.rights, payments)

    def _on(self, dates: Selection) -> Self:
        payments = getattr(self, self._PAYMENT)
        if np.size(payments) > 1:
            payments = payments[dates.listed]
        return self.having(rights=dates.rights, **{self._PAYMENT: payments})

    @abstractmethod
    def _resolve_listed(self, market: Market) -> ResolvedRates | ResolvedStructured:
        """With a right on each listed date, and on no other."""

    @abstractmethod
    def entries(self, market: Market) -> Entries:
        """When each remaining right is decided, and from when its cash flows run."""

    def underlyings(self, market: Market) -> Underlyings | None:
        """The swap that each remaining exercise enters, or None unless it has a fixed rate."""
        return self.as_bermudan(market)._underlyings(market)

    @abstractmethod
    def _underlyings(self, market: Market) -> Underlyings | None: ...

    def plain_strike(self, market: Market) -> Numbers | None:
        """The one fixed rate, if each exercise only swaps it for the index on one notional."""
        return None
