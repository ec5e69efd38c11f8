"""Quoted caps as a calibration basket.

A flat vol prices each caplet by Bachelier's or Black's formula. A term rate varies until it fixes.
A compounded rate goes on varying, less and less, which adds a third of its period to the time.
"""

from collections.abc import Callable
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from diffprice.calibration.instruments import Basket, Instruments, Quoted, Quotes, find_vols
from diffprice.calibration.swaptions import within_reach
from diffprice.errors import InputError
from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.market.smiles import Smiles, positive
from diffprice.market.tenors import Tenor
from diffprice.market.vols import CapVols, span_label
from diffprice.models.gaussian import Gaussian
from diffprice.numerics.black import bachelier, black
from diffprice.numerics.roots import frozen, implicit, iterate
from diffprice.products.caps import Cap, ResolvedCaps
from diffprice.runtime.checks import Numbers
from diffprice.runtime.shapes import joint_rung, padded
from diffprice.runtime.stencils import Stencil, array_module

_QUARTERLY = Tenor(3, "M")

_LADDER = ((12, 44), (20, 128))
"""Caps and caplets."""


class CapBasket(Basket):
    """Caps by maturity, which roll with the market's date. ``strike`` is one, or one for each."""

    strike: Numbers | None
    index: str = eqx.field(static=True)
    frequency: Tenor | None = eqx.field(static=True)
    maturities: tuple[Tenor, ...] = eqx.field(static=True)
    weights: tuple[float, ...] = eqx.field(static=True)

    noun: ClassVar[str] = "cap"

    def labels(self, quotes: Quotes) -> list[str]:
        return [f"{span_label(years)} cap" for years in quotes.length.tolist()]

    def resolve(self, market: Market) -> "Caps":
        period, skipped = caplet_period(market, self.index, self.frequency)
        years = np.array([maturity.years for maturity in self.maturities])
        counts = years / period.years - skipped
        for odd in np.flatnonzero((np.abs(counts - counts.round()) > 1e-9) | (counts < 0.5))[:1]:
            raise InputError(
                f"a {self.maturities[odd]} cap on {self.index} has no whole number of {period} "
                f"caplets{' after the first' * skipped}: choose another maturity."
            )
        counts, index = counts.round().astype(int), self.index
        if market.date is None:
            longest = Cap.from_times(period.years * (1 + np.arange(counts[-1] + 1)), strike=0.0)
        else:
            start, end = Tenor(skipped * period.count, period.unit), self.maturities[-1]
            longest = Cap(index=index, strike=0.0, start=start, end=end, frequency=period)
            index = market.index(index).name
        strip = longest.resolve(market)
        assert isinstance(strip, ResolvedCaps)
        members = 1.0 * (np.arange(strip.annuity.size) < counts[:, None])
        expiry = strip.expiries[counts - 1]
        return Caps(index, expiry, years, self.strike, np.array(self.weights), members, strip)


class Caps(Instruments):
    """Each cap is the caplets of ``strip`` that its row of ``members`` marks."""

    index: str = eqx.field(static=True)
    expiry: Numbers
    maturity: Numbers
    strike: Numbers | None
    weight: Numbers
    members: Numbers
    strip: ResolvedCaps

    def vols_in(self, market: Market) -> CapVols:
        return cap_vols(market, self.index)

    def rows(self, rows: Numbers) -> Self:
        """The caps at those positions."""
        names = ["expiry", "maturity", "weight", "members"]
        names += ["strike"] if self.strike is not None and self.strike.ndim else []
        xp = array_module(rows, self.strike)
        return self.having(**{name: xp.asarray(getattr(self, name))[rows] for name in names})

    def padded(self, count: int | None = None) -> Self:
        """With ``count`` caps, if the caller has its own ladder for them."""
        size = (0 if count else self.expiry.size, self.members.shape[1])
        caps, caplets = joint_rung(size, _LADDER)
        grown = self.rows(np.minimum(np.arange(caps := count or caps), self.expiry.size - 1))
        return grown.having(
            weight=padded(self.weight, (caps,)),
            members=padded(grown.members, (caps, caplets)),
            strip=jax.tree.map(lambda a: padded(a, (caplets,)[: a.ndim], None), self.strip),
        )

    def anonymous(self) -> Self:
        return self.having(index=None, strip=self.strip.anonymous())

    def locate(self, vols: CapVols) -> tuple[Numbers, Numbers, Stencil]:
        strikes, stencil = vols.smiles(self.maturity, self.strike is None)
        return strikes, self.maturity, stencil

    def quoted(self, curves: CurvePair, vols: Smiles) -> "QuotedCaps":
        coupons = self.strip.coupons
        _, grown, repaid = coupons.bond_values(curves)
        annuities = self.strip.annuity * curves.discount.discount(coupons.pay)
        shares = self.members * annuities / (self.members @ annuities)[:, None]
        forwards = (grown + repaid) / annuities
        forward = shares @ forwards
        strike = forward if self.strike is None else jnp.broadcast_to(self.strike, forward.shape)
        accruing = (coupons.end - coupons.start) / 3 if self.strip.compounded else 0.0
        quote = vols.vol(strike)
        strike = within_reach(strike, forward, quote * jnp.sqrt(self.expiry), vols)
        caplets = Caplets(shares, forwards, strike[:, None], jnp.add(coupons.fixing, accruing))

        vol = positive(quote)
        if vols.type != "normal":
            vol = caplets.normal_vol(caplets.quoted(vols, quote), quote * (forward + vols.shift))
        side = jnp.where(strike >= forward, 1.0, -1.0)
        quotes = Quotes(
            self.expiry,
            self.maturity,
            self.maturity,
            self.weight,
            forward,
            strike,
            side,
            quote,
            vol,
        )
        return QuotedCaps(quotes, caplets, -repaid / annuities, self.strip)


class Caplets(eqx.Module):
    """Sums over each cap's caplets, per unit of its annuity.

    Each is taken out of the money, since intrinsic values are the same under every model.
    """

    shares: Float[Array, "cap caplet"]
    forwards: Float[Array, " caplet"]
    strike: Float[Array, "cap 1"]
    times: Float[Array, " caplet"]

    @property
    def sides(self) -> Float[Array, "cap caplet"]:
        return jnp.where(self.strike >= self.forwards, 1.0, -1.0)

    def total(self, prices: Array) -> Float[Array, " cap"]:
        return jnp.sum(self.shares * prices, axis=1)

    def quoted(self, vols: Smiles, vol: Array) -> Float[Array, " cap"]:
        # A caplet outside the cap must not spoil it with a forward that has no lognormal price.
        forwards = jnp.where(self.shares > 0, self.forwards, self.strike)
        return self.total(vols.price(vol[:, None], forwards, self.strike, self.times, self.sides))

    def normal(self, vol: Array) -> Float[Array, " cap"]:
        moneyness = self.sides * (self.forwards - self.strike)
        return self.total(bachelier(moneyness, vol[:, None] * jnp.sqrt(self.times)))

    def normal_vol(self, price: Array, guess: Array) -> Float[Array, " cap"]:
        return _flat_vol(self.normal, price, guess)


class QuotedCaps(Quoted):
    """A caplet's rate plus ``displacement``, the inverse of its accrual, is lognormal."""

    quotes: Quotes
    caplets: Caplets
    displacement: Float[Array, " caplet"]
    strip: ResolvedCaps

    def model_vols(self, dynamics: Gaussian) -> Array:
        caplets, is_call = self.caplets, self.caplets.sides > 0
        rate, strike = caplets.forwards + self.displacement, caplets.strike + self.displacement
        deviation = jnp.sqrt(self.strip.variances(dynamics))
        prices = black(
            jnp.where(is_call, rate, strike), jnp.where(is_call, strike, rate), deviation
        )
        return caplets.normal_vol(caplets.total(prices), self.quotes.vol)

    def approximate_vols(self, dynamics: Gaussian) -> Array:
        """The caplets' normal vols, averaged with the market's vegas."""
        caplets, coupons = self.caplets, self.strip.coupons
        loading = dynamics.loading(caplets.times, caplets.times + coupons.end - coupons.start)
        covariance = jax.vmap(dynamics.covariance)(caplets.times)
        variance = jnp.sum(loading[:, :, None] * covariance * loading[:, None, :], axis=(1, 2))
        vols = (caplets.forwards + self.displacement) * jnp.sqrt(variance / caplets.times)
        deviation = self.quotes.vol[:, None] * jnp.sqrt(caplets.times)
        vegas = deviation * jnp.exp(-0.5 * ((caplets.forwards - caplets.strike) / deviation) ** 2)
        return caplets.total(vegas * vols) / caplets.total(vegas)

    def in_convention(self, smiles: Smiles, normal_vols: Array) -> Array:
        price = self.caplets.normal(normal_vols)
        return _flat_vol(lambda vol: self.caplets.quoted(smiles, vol), price, self.quotes.quote)


def cap_vols(market: Market, index: str | None) -> CapVols:
    return find_vols(market.cap_vols, index, CapVols, "cap_vols")


def caplet_period(market: Market, index: str, frequency: Tenor | None) -> tuple[Tenor, int]:
    """The length of a quoted cap's caplets, and how many it leaves out at the start."""
    if market.date is None:
        return frequency or _QUARTERLY, 1
    tenor = market.index(index).tenor
    return frequency or tenor or _QUARTERLY, int(tenor is not None)


def _flat_vol(price_at: Callable[[Array], Array], price: Array, guess: Array) -> Array:
    """The vols at which each cap has its price, by Newton's method in logarithms."""

    def miss(vol: Array) -> Array:
        return jnp.log(price_at(vol) / price)

    searched = frozen(miss, guess)

    def improve(vol: Array) -> tuple[Array, Array]:
        gap, slope = jax.jvp(searched, (vol,), (vol,))
        step = jnp.clip(-gap / slope, -1.0, 1.0)
        return vol * jnp.exp(step), jnp.abs(step)

    vol, found = iterate(improve, lax.stop_gradient(guess), 1e-9, 30)
    return implicit(miss, vol * found, order=3)
