"""Standard European swaptions as arrays."""

import datetime
from dataclasses import replace
from functools import lru_cache
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from diffprice.calibration.instruments import Basket, Instruments, Quoted, Quotes, find_vols
from diffprice.market.curves import CurvePair
from diffprice.market.indices import Index
from diffprice.market.market import Market
from diffprice.market.schedules import Periods
from diffprice.market.smiles import Smiles, positive
from diffprice.market.tenors import Tenor, date_at, model_time
from diffprice.market.vol_grid import VolLayout, hats
from diffprice.market.vols import VolSurface, span_label
from diffprice.models.gaussian import Gaussian
from diffprice.numerics.black import bachelier, bachelier_deviation
from diffprice.numerics.bond_options import one_root, positive_part
from diffprice.numerics.special import once
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers, Times, on_host
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import joint_rung, padded, padded_times
from diffprice.runtime.stencils import Stencil, array_module

FARTHEST = 10.0
"""A strike more standard deviations out than this keeps its vol, and is priced at this distance."""

_LADDER = (
    (12, 26, 13),
    (12, 52, 26),
    (36, 21, 11),
    (36, 62, 32),
    (36, 128, 64),
    (64, 62, 32),
    (128, 62, 32),
    (128, 128, 64),
)
"""Options, floating periods and fixed periods."""

_POINTS_ACROSS = 8
_COARSE_NODES = np.array([0.0, 0.1, 0.3, 0.6, 1.0])


class SwapLeg(Record):
    """Periods along the last axis, in one row for all options or a row for each.

    ``dates`` are the boundaries. Padding repeats the last, as periods of no length.
    """

    dates: Numbers
    pay: Numbers
    accrual: Numbers

    @classmethod
    def of(cls, rows: list[Periods], after: float = -np.inf) -> Self:
        """Those periods of each row that end ``after`` a time."""
        firsts = [int(np.sum(row.end[:-1] <= after)) for row in rows]
        width = max(len(row) - first for row, first in zip(rows, firsts, strict=True))
        kept = [
            (np.append(row.start[first], row.end[first:]), row.pay[first:], row.accrual[first:])
            for row, first in zip(rows, firsts, strict=True)
        ]
        wide = [
            [padded(part, (part.size + width - parts[1].size,), None) for part in parts]
            for parts in kept
        ]
        return cls.assemble(*map(np.stack, zip(*wide, strict=True)))

    def padded(self, options: int, periods: int) -> Self:
        rows = options if len(self.pay) > 1 else 1
        pay, accrual = (padded(part, (rows, periods), None) for part in (self.pay, self.accrual))
        return self.assemble(padded(self.dates, (rows, periods + 1), None), pay, accrual)

    def shares(self, start: Array, end: Array) -> Float[Array, "option period"]:
        """How much of each period lies within each swap."""
        lengths = jnp.diff(self.dates)
        inside = jnp.diff(jnp.clip(self.dates, start[:, None], end[:, None]))
        return inside / jnp.where(lengths > 0, lengths, 1.0)


class Swaptions(Basket, Instruments):
    """Options on swaps from ``start`` to ``end``, whose first period may be cut short.

    Times are from ``date``. As a basket these are fixed contracts, which age with the market.
    """

    index: str | None = eqx.field(static=True)
    expiry: Numbers
    nominal_expiry: Numbers
    start: Numbers
    end: Numbers
    strike: Numbers | None
    weight: Numbers
    fixed: SwapLeg
    floating: SwapLeg
    date: datetime.date | None = eqx.field(static=True)

    noun: ClassVar[str] = "coterminal"
    is_stepped_by_default: ClassVar[bool] = True
    has_exact_fit: ClassVar[bool] = True

    def padded(self) -> Self:
        sizes = self.expiry.size, self.floating.pay.shape[-1], self.fixed.pay.shape[-1]
        options, floating, fixed = joint_rung(sizes, _LADDER)
        like_the_last = {
            name: padded(column, (options,), None)
            for name in ("nominal_expiry", "start", "end", "strike")
            if (column := getattr(self, name)) is not None
        }
        return self.having(
            expiry=padded_times(self.expiry, options, 0.01),
            weight=padded(self.weight, (options,)),
            fixed=self.fixed.padded(options, fixed),
            floating=self.floating.padded(options, floating),
            **like_the_last,
        )

    def anonymous(self) -> Self:
        return self.having(index=None, date=None)

    def resolve(self, market: Market) -> Self:
        date = None if self.date is None else market.today()
        elapsed = 0.0 if self.date is None else model_time(self.date, market.today())
        this = on_host(self)
        expiry = this.expiry - elapsed

        def aged(leg: SwapLeg) -> SwapLeg:
            return SwapLeg.assemble(leg.dates - elapsed, leg.pay - elapsed, leg.accrual)

        return this.having(
            expiry=expiry,
            nominal_expiry=nominal_expiries(expiry, market, self.index),
            start=this.start - elapsed,
            end=this.end - elapsed,
            fixed=aged(this.fixed),
            floating=aged(this.floating),
            date=date,
        )

    def labels(self, quotes: Quotes) -> list[str]:
        date = self.date
        return [
            f"{span_label(time) if date is None else date_at(date, time)} x {span_label(length)}"
            for time, length in zip(self.expiry.tolist(), quotes.length.tolist(), strict=True)
        ]

    def vols_in(self, market: Market) -> VolSurface:
        return swaption_vols(market, self.index)

    def locate(self, vols: VolSurface) -> tuple[Numbers, Numbers, Stencil]:
        xp = array_module(self.start, self.end)
        years = (self.end - self.start) * (1.0 if self.date is None else 365 / 365.25)
        lengths = xp.maximum(xp.round(12 * years), 1.0) / 12
        offsets, stencil = vols.smiles(self.nominal_expiry, lengths, self.strike is None)
        return offsets, lengths, stencil

    def quoted(self, curves: CurvePair, smiles: Smiles) -> "QuotedSwaptions":
        is_live = (self.weight > 0) & (self.expiry > 1e-9)
        maturities, floating, fixed = self._bonds(curves, is_live)
        forward, times = floating.sum(axis=-1), jnp.where(is_live, self.expiry, 1.0)
        strike = forward if self.strike is None else jnp.where(is_live, self.strike, forward)
        length, quote = smiles.lengths, smiles.vol(strike - forward)
        strike = once(within_reach(strike, forward, quote * jnp.sqrt(times), smiles))
        side = jnp.where(strike >= forward, 1.0, -1.0)
        price = once(smiles.price(quote, forward, strike, times, side))
        vol = positive(quote)
        if smiles.type != "normal":
            vol = _normal_vol(price, forward, strike, times, side)
        weight = jnp.where(is_live, self.weight, 0.0)
        quotes = Quotes(
            self.expiry, self.nominal_expiry, length, weight, forward, strike, side, quote, vol
        )
        weights = once(jnp.concatenate([floating, -strike[:, None] * fixed], axis=-1))
        return QuotedSwaptions(quotes, times, price, maturities, weights)

    def _bonds(self, curves: CurvePair, is_live: Array) -> tuple[Array, Array, Array]:
        """Bond maturities, and the values of the floating leg's and the annuity's, over its sum.

        The basis between the curves, and the discount over a payment lag, are today's.
        """
        start = self.start[:, None]
        dates = jnp.maximum(self.floating.dates, start)
        # Most baskets have one row of dates, so the curve is read before the rows are cut short.
        logs = curves.projection.log_discount(jnp.append(self.floating.dates, self.start))
        on_dates, at_start = (
            logs[: -start.size].reshape(self.floating.dates.shape),
            logs[-start.size :],
        )
        growth = jnp.exp(-jnp.diff(jnp.where(dates > start, on_dates, at_start[:, None])))
        pay = jnp.concatenate([self.floating.pay, self.fixed.pay], axis=-1)
        paid, fixed = jnp.split(curves.discount.discount(pay), [growth.shape[-1]], axis=-1)
        is_paid = self.floating.shares(self.start, self.end) > 0
        accruals = self.fixed.shares(self.start, self.end) * self.fixed.accrual
        is_paid, accruals = once((is_paid, accruals))
        paid, fixed = paid * is_paid, fixed * accruals
        floating = jnp.pad(paid * growth, [(0, 0), (0, 1)]) - jnp.pad(paid, [(0, 0), (1, 0)])
        annuity = fixed.sum(axis=-1, keepdims=True)
        maturities = jnp.concatenate([dates, jnp.maximum(self.fixed.pay, start)], axis=-1)
        # An option that only fills a place is given a plain one-year swap, which is safe to price.
        first, second = np.eye(2, dates.shape[-1])
        live, bonds = is_live[:, None], np.arange(maturities.shape[-1])
        return once(
            (
                jnp.where(live, maturities, 1.0 + (bonds > 0)),
                jnp.where(live, floating / annuity, 1.02 * first - second),
                jnp.where(live, fixed / annuity, np.eye(1, fixed.shape[-1])),
            )
        )


class QuotedSwaptions(Quoted):
    """Each payer swap as zero bonds. ``weights`` and ``price`` are per unit of annuity."""

    quotes: Quotes
    times: Float[Array, " option"]
    price: Float[Array, " option"]
    maturities: Float[Array, "option bond"]
    weights: Float[Array, "option bond"]

    @property
    def received(self) -> Float[Array, "option bond"]:
        """The bonds that exercise would give the holder of each option."""
        return self.quotes.side[:, None] * self.weights

    def loadings(self, dynamics: Gaussian) -> Float[Array, "option bond factor"]:
        return dynamics.loading(self.times[:, None], self.maturities)

    def model_vols(self, dynamics: Gaussian) -> Array:
        quotes, covariance = self.quotes, jax.vmap(dynamics.covariance)(self.times)
        loadings = self.loadings(dynamics)
        price = positive_part(self.received, loadings, covariance, _POINTS_ACROSS, one_root)
        return _normal_vol(price, quotes.forward, quotes.strike, self.times, quotes.side)

    def approximate_vols(self, dynamics: Gaussian) -> Array:
        """With the swap taken as linear in the state."""
        gradient = jnp.sum(self.weights[..., None] * self.loadings(dynamics), axis=1)
        covariance = jax.vmap(dynamics.covariance)(self.times)
        variance = jnp.sum(gradient[:, :, None] * covariance * gradient[:, None, :], axis=(1, 2))
        return jnp.sqrt(variance / self.times)

    def coarsened(self) -> Self:
        """Each swap's bonds shared out among a few maturities, keeping its value and duration."""
        start = self.maturities[:, :1]
        span = jnp.max(jnp.where(self.weights != 0, self.maturities, 0.0), axis=1)[:, None] - start
        shares = hats(_COARSE_NODES, (self.maturities - start) / span)
        weights = jnp.sum(self.weights[..., None] * shares, axis=1)
        return replace(self, maturities=start + span * _COARSE_NODES, weights=weights)

    def in_convention(self, smiles: Smiles, normal_vols: Array) -> Array:
        forward, strike, side = self.quotes.forward, self.quotes.strike, self.quotes.side
        price = bachelier(side * (forward - strike), normal_vols * jnp.sqrt(self.times))
        return smiles.implied(price, forward, strike, self.times, side)


def swaption_vols(market: Market, index: str | None) -> VolSurface:
    return find_vols(market.vols, index, VolSurface, "swaption_vols")


def nominal_expiries(times: Numbers, market: Market, index: str | None) -> Numbers:
    """Times on the surface's axis, where an option that expires with the 5Y quote is at 5."""
    if index not in market.vols:
        return times
    layout = swaption_vols(market, index).layout
    actual, nominal = _expiry_axis(layout, market.index(index), market.today())
    return (jnp if checks.is_traced(times) else np).interp(times, actual, nominal)


@lru_cache(maxsize=64)
def _expiry_axis(layout: VolLayout, index: Index, today: datetime.date) -> tuple[Times, Times]:
    nominal = np.unique(np.concatenate([[0.0], layout.points[:, 0], [1_000.0]]))
    actual = nominal.copy()
    for node in range(1, nominal.size - 1):
        if abs(12 * nominal[node] - (months := round(12 * nominal[node]))) < 1e-6:
            expiry = index.business_days.advance(today, Tenor(months, "M"))
            actual[node] = model_time(today, expiry)
    return np.maximum.accumulate(actual), nominal


def within_reach(strike: Array, forward: Array, deviation: Array, vols: Smiles) -> Array:
    reach = FARTHEST * deviation
    if vols.type == "normal":
        offset = strike - forward
        return jnp.where(abs(offset) <= reach, strike, forward + jnp.sign(offset) * reach)
    low, high = ((forward + vols.shift) * jnp.exp(step) - vols.shift for step in (-reach, reach))
    is_priced = (strike + vols.shift > 0) & (forward + vols.shift > 0)
    return jnp.where(is_priced, jnp.clip(strike, low, high), strike)


def _normal_vol(price: Array, forward: Array, strike: Array, times: Array, side: Array) -> Array:
    return bachelier_deviation(price, side * (forward - strike)) / jnp.sqrt(times)
