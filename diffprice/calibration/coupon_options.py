"""A basket that holds a trade's coterminals beside the options in its coupons."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.calibration.caps import CapBasket, Caps, cap_vols
from diffprice.calibration.instruments import Quoted, Quotes
from diffprice.calibration.swaptions import Swaptions, swaption_vols
from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.market.smiles import Smiles
from diffprice.market.solved import SolvedMarket
from diffprice.market.vols import CapVols, VolSurface, span_label
from diffprice.models.gaussian import Gaussian
from diffprice.runtime.checks import Numbers
from diffprice.runtime.shapes import padded
from diffprice.runtime.stages import Joined, Node
from diffprice.runtime.stencils import Stencil, array_module

_LEAST_VEGA = 1e-4
"""As a share of that at the money. Options that are all far out then weigh alike."""


class CouponSwaptions(Swaptions):
    """Swaptions, of which those marked ``is_coupon_option`` stand for options in the coupons.

    One volatility cannot meet a smile, so the options of one expiry share their weight by vega.
    Errors in their prices then cancel, and a strike that is far out does not set the level.
    """

    is_coupon_option: np.ndarray

    noun: ClassVar[str] = "option"

    def padded(self) -> Self:
        grown = super().padded()
        return grown.having(is_coupon_option=padded(self.is_coupon_option, grown.expiry.shape))

    def quoted(self, curves: CurvePair, smiles: Smiles) -> Any:
        options = super().quoted(curves, smiles)
        return replace(options, quotes=self._by_vega(options.quotes, options.times))

    def labels(self, quotes: Quotes) -> list[str]:
        rows = zip(super().labels(quotes), self.is_coupon_option, quotes.strike, strict=True)
        return [f"{name} coupon at {at:.2%}" if is_own else name for name, is_own, at in rows]

    def parts(self) -> dict[str, np.ndarray]:
        is_option = np.asarray(self.is_coupon_option)
        return {"coterminals": ~is_option, "coupon options": is_option}

    def _by_vega(self, quotes: Quotes, times: Array) -> Quotes:
        distances = (quotes.strike - quotes.forward) ** 2 / (quotes.vol**2 * times)
        vegas = quotes.weight * (jnp.exp(-0.5 * distances) + _LEAST_VEGA)
        # A quote that gives no price must not spoil the others, so that the error can name it.
        vegas = jnp.where(jnp.isnan(vegas), quotes.weight, vegas)
        together = 1.0 * (self.expiry[:, None] == self.expiry)
        total = jnp.where(quotes.is_live, together @ vegas, 1.0)
        return quotes.having(weight=vegas / total * (together @ quotes.weight))


class _BothVols(NamedTuple):
    """A fit reports its quotes in the convention of the first."""

    swaptions: VolSurface | CapVols
    caps: CapVols

    @property
    def type(self) -> str:
        return self.swaptions.type

    @property
    def shift(self) -> float:
        return self.swaptions.shift


class CouponCaps(CouponSwaptions):
    """The coupons' options are the quoted caps of ``cap_basket``, in order.

    Each keeps the expiry of its swaption, which is where sigma steps. Once resolved, ``caps`` has a
    row for every option: a coterminal's repeats the one of ``cap_rows``, and is not read.
    """

    cap_basket: CapBasket | None
    caps: Caps | None = None
    cap_rows: Numbers | None = None
    cap_shift: Numbers | None = None
    cap_type: str = eqx.field(static=True, default="normal")
    has_swaptions: bool = eqx.field(static=True, default=True)

    has_exact_fit: ClassVar[bool] = False

    def resolve(self, market: Market) -> Self:
        basket, is_cap = self.cap_basket, self.is_coupon_option
        assert basket is not None
        xp, caps = array_module(is_cap), basket.resolve(market)
        vols, rows = cap_vols(market, caps.index), xp.arange(is_cap.size)
        return (
            super()
            .resolve(market)
            .having(
                caps=caps.rows(xp.maximum(xp.cumsum(is_cap) - 1, 0) * is_cap),
                cap_rows=xp.where(is_cap, rows, xp.argmax(is_cap)),
                cap_shift=np.array(vols.shift),
                cap_type=vols.type,
                has_swaptions=len(basket.maturities) < is_cap.size,
            )
        )

    @property
    def _caps(self) -> Caps:
        assert self.caps is not None, "resolve the basket first"
        return self.caps

    def padded(self) -> Self:
        grown = super().padded()
        size = grown.expiry.shape
        return grown.having(
            caps=self._caps.padded(size[0]), cap_rows=padded(self.cap_rows, size, None)
        )

    def anonymous(self) -> Self:
        unnamed = super().anonymous()
        return unnamed.having(cap_basket=None, caps=self._caps.anonymous(), has_swaptions=True)

    def vols_in(self, market: Market) -> Any:
        caps = self._caps.vols_in(market)
        return _BothVols(swaption_vols(market, self.index) if self.has_swaptions else caps, caps)

    def quotes_in(self, market: SolvedMarket) -> Node:
        return Joined([*map(market.quotes_of, self.vols_in(market.market))])

    def locate(self, vols: Any) -> tuple[Numbers, Numbers, Stencil]:
        """One table: a swaption's row is by offset from its forward, and a cap's by strike."""
        of_caps = self._caps.locate(vols.caps)
        of_swaptions = super().locate(vols.swaptions) if self.has_swaptions else of_caps
        strikes, is_cap = np.union1d(of_swaptions[0], of_caps[0]), self.is_coupon_option
        xp = array_module(is_cap, of_swaptions[1])

        def rows(found: tuple, is_own: Numbers, first_quote: int) -> Stencil:
            nodes, _, stencil = found
            by_strike = Stencil(*(xp.moveaxis(part, 1, 0) for part in stencil))
            positions, weights = Stencil.between(nodes, strikes).after(by_strike)
            weights = xp.moveaxis(weights, 0, 1) * is_own[:, None, None]
            return Stencil(first_quote + xp.moveaxis(positions, 0, 1), weights)

        stencil = rows(of_swaptions, ~is_cap, 0).plus(
            rows(of_caps, is_cap, vols.swaptions.quotes.size)
        )
        return strikes, xp.where(is_cap, of_caps[1], of_swaptions[1]), stencil

    def quoted(self, curves: CurvePair, smiles: Smiles) -> Any:
        is_cap, vols = self.is_coupon_option, jnp.asarray(smiles.vols)[self.cap_rows]
        swaptions = Swaptions.quoted(self.having(weight=self.weight * ~is_cap), curves, smiles)
        cap_smiles = smiles.having(vols=vols, shift=self.cap_shift, type=self.cap_type)
        caps = self._caps.quoted(curves, cap_smiles)
        quotes = _chosen(is_cap, caps.quotes, swaptions.quotes)
        quotes = quotes.having(weight=self.weight * (self.expiry > 1e-9))
        times = jnp.where(is_cap, caps.quotes.expiry, swaptions.times)
        return _QuotedBoth(self._by_vega(quotes, times), is_cap, caps, swaptions, cap_smiles)

    def labels(self, quotes: Quotes) -> list[str]:
        rows = zip(
            super().labels(quotes), self.is_coupon_option, quotes.length, quotes.strike, strict=True
        )
        return [
            f"{span_label(float(years))} cap at {at:.2%}" if is_cap else name
            for name, is_cap, years, at in rows
        ]


class _QuotedBoth(Quoted):
    quotes: Quotes
    is_cap: Numbers
    caps: Quoted
    swaptions: Quoted
    cap_smiles: Smiles

    def model_vols(self, dynamics: Gaussian) -> Array:
        return jnp.where(
            self.is_cap, self.caps.model_vols(dynamics), self.swaptions.model_vols(dynamics)
        )

    def approximate_vols(self, dynamics: Gaussian) -> Array:
        of_caps = self.caps.approximate_vols(dynamics)
        return jnp.where(self.is_cap, of_caps, self.swaptions.approximate_vols(dynamics))

    def coarsened(self) -> Self:
        return replace(self, swaptions=self.swaptions.coarsened())

    def in_convention(self, smiles: Smiles, normal_vols: Array) -> Array:
        of_caps = jnp.where(self.is_cap, normal_vols, self.caps.quotes.vol)
        of_caps = self.caps.in_convention(self.cap_smiles, of_caps)
        return jnp.where(self.is_cap, of_caps, self.swaptions.in_convention(smiles, normal_vols))


def _chosen(is_first: Numbers, first: Quotes, second: Quotes) -> Quotes:
    return jax.tree.map(lambda one, other: jnp.where(is_first, one, other), first, second)
