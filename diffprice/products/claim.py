"""An option as engines see it: dates, and on each a sum of exponentials of the state.

A portfolio of zero bonds has that form, and so has a put, a call or a basket on log-spots.
All values are in today's money (see `diffprice.models.base`).
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from diffprice.numerics.envelopes import Kinked, better_of
from diffprice.runtime.checks import Numbers

NOW = 1e-9
"""Times this close are the same, and one up to this is today."""


class ExponentialSum(eqx.Module):
    """f(x) = Σ weights · exp(−loadings · x). Within a `Claim`, a date axis comes first."""

    weights: Float[Array, "*date term"]
    loadings: Float[Array, "*date term factor"]

    def __call__(self, states: Float[Array, "*points factor"]) -> Float[Array, "*points"]:
        exponents = sum(
            states[..., factor, None] * self.loadings[:, factor]
            for factor in range(states.shape[-1])
        )
        return jnp.sum(self.weights * jnp.exp(-exponents), axis=-1)

    def on_grid(self, basis: Float[Array, "factor axis"], axes: tuple[Numbers, ...]) -> Array:
        """f at x = basis @ z for z on a tensor grid, where the exponentials separate."""
        slopes = jnp.unstack(jnp.sum(self.loadings[:, :, None] * basis, axis=1), axis=1)
        first = self.weights * jnp.exp(-axes[0][:, None] * slopes[0])
        if len(axes) == 1:
            return jnp.sum(first, axis=-1)
        return first @ jnp.exp(-slopes[1][:, None] * axes[1])


Evaluate: TypeAlias = Callable[[ExponentialSum], Array]


class Fixing(eqx.Module):
    """What the holder receives for not ending the claim, on a date where it ``happens``."""

    happens: eqx.AbstractVar[Bool[Array, "*date"]]

    @abstractmethod
    def on_nodes(self, evaluate: Evaluate) -> Kinked:
        """On one date, with its kinks apart so that an engine can smooth them."""


class Barrier(eqx.Module):
    """The claim ends, and pays ``rebate``, on a monitored date where ``trigger`` is positive."""

    trigger: ExponentialSum
    rebate: Float[Array, "*date"]
    monitored: Bool[Array, "*date"]


class Claim(eqx.Module):
    """The right to take ``payoff`` once, on an exercisable date.

    Every leaf has the dates as its first axis, so `lax.scan` over a claim yields one-date claims.
    Engines get times that are positive and strictly increasing, and may be traced. A swaption
    also has an ``annuity``, so that a regression can use the swap rate.
    """

    times: Float[Array, "*date"]
    payoff: ExponentialSum
    exercisable: Bool[Array, "*date"]
    barrier: Barrier | None = None
    annuity: ExponentialSum | None = None
    fixing: Fixing | None = None

    def decide(
        self,
        hold: Array,
        evaluate: Callable[[ExponentialSum], Array],
        step: Callable[[Array], Array],
        ramp: Callable[[Array, Array], Array] = jnp.multiply,
        *,
        is_scattered: bool = False,
    ) -> tuple[Array, Array]:
        """On one date: the value before the decision, and the share of each node that ends.

        The engine supplies ``evaluate``, a sum's values on its nodes, and ``step``, its smooth
        version of the indicator of a positive argument. ``ramp`` multiplies a gain by its own step,
        and may have a cheaper derivative than the product's. Nodes are a tensor grid, unless
        the step is sharp or ``is_scattered`` says that they are paths.
        """

        def positive_part(gain: Array) -> Array:
            return ramp(gain, step(gain))

        payoff, kinked = evaluate(self.payoff), None
        if self.fixing is not None:
            smooth, sizes, margins = self.fixing.on_nodes(evaluate)
            happens = self.fixing.happens
            kinked = Kinked(hold + jnp.where(happens, smooth, 0.0), happens * sizes, margins)
            hold = kinked.value(positive_part)
        gain = payoff - hold
        ended = jnp.where(self.exercisable, step(gain), 0.0)
        if kinked is None or is_scattered or not gain.ndim:
            value = hold + ramp(gain, ended)
        else:
            value = better_of(payoff, kinked, self.exercisable, positive_part)
        if self.barrier is None:
            return value, ended
        knocked = self.knocked_out(evaluate, step)
        return value + knocked * (self.barrier.rebate - value), ended + knocked * (1 - ended)

    def knocked_out(
        self, evaluate: Callable[[ExponentialSum], Array], step: Callable[[Array], Array]
    ) -> Array:
        """On one date: the share of each node that a barrier ends."""
        if self.barrier is None:
            return jnp.zeros(())
        return jnp.where(self.barrier.monitored, step(evaluate(self.barrier.trigger)), 0.0)

    def at(self, index: int | slice | Array) -> Self:
        return jax.tree.map(lambda leaf: leaf[index], self)

    @property
    def starts(self) -> Array:
        """The time at which the step to each date begins."""
        return jnp.concatenate([jnp.zeros(1), self.times[:-1]])

    @property
    def is_due(self) -> Bool[Array, " date"]:
        """Whether each date is today. Engines are given none that is."""
        return self.times <= NOW

    @property
    def is_live(self) -> Bool[Array, " date"]:
        """Whether anything can happen on each date or later. Engines skip the other dates."""
        dates = jnp.arange(self.times.size)
        return dates <= jnp.max(jnp.where(self.is_busy, dates, -1))

    @property
    def is_busy(self) -> Bool[Array, "*date"]:
        """Whether anything can happen on each date."""
        is_busy = self.exercisable
        if self.barrier is not None:
            is_busy |= self.barrier.monitored
        return is_busy if self.fixing is None else is_busy | self.fixing.happens

    @property
    def is_plain(self) -> bool:
        """Whether `decide` only takes the better of the payoff and holding."""
        return self.barrier is None and self.fixing is None

    def only_on(self, is_kept: Bool[Array, " date"]) -> Self:
        """With nothing happening on the other dates."""
        barrier, fixing = self.barrier, self.fixing
        return replace(
            self,
            exercisable=self.exercisable & is_kept,
            barrier=barrier and replace(barrier, monitored=barrier.monitored & is_kept),
            fixing=fixing and replace(fixing, happens=fixing.happens & is_kept),
        )

    def after_today(self) -> Self:
        """With nothing happening on the dates that are due, which move inside the first step."""
        is_due, count = self.is_due, self.times.size
        first = jnp.min(jnp.where(is_due, jnp.inf, self.times))
        shares = jnp.arange(1, count + 1) / (jnp.sum(is_due) + 1)
        times = jnp.where(is_due, jnp.where(is_due[-1], 1.0, first) * shares, self.times)
        return replace(self.only_on(~is_due), times=times)

    def with_dates(self, dates: Float[Array, " extra"]) -> tuple[Self, Int[Array, " extra"]]:
        """This claim with positive ``dates`` added as dates where nothing happens.

        Also gives each date's position. One that the claim already has keeps that position, and
        its spare slot goes to the end.
        """
        is_known = jnp.any(jnp.abs(dates[:, None] - self.times) < NOW, axis=1)
        extra = jax.tree.map(
            lambda leaf: jnp.zeros((dates.size, *leaf.shape[1:]), leaf.dtype), self
        )
        extra = eqx.tree_at(lambda claim: claim.times, extra, dates)
        merged = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), self, extra)
        merged = merged.without(jnp.concatenate([jnp.zeros(self.times.size, bool), is_known]))
        return merged, jnp.argmin(jnp.abs(dates[:, None] - merged.times), axis=1)

    def without(self, dropped: Bool[Array, " date"]) -> Self:
        """The same shapes, with the ``dropped`` dates blanked and moved after the others."""
        last = jnp.max(jnp.where(dropped, 0.0, self.times))
        spacing = jnp.maximum(last, 1.0) / dropped.size
        times = jnp.where(dropped, last + spacing * jnp.cumsum(dropped), self.times)

        def blank(leaf: Array) -> Array:
            return jnp.where(
                dropped.reshape(-1, *[1] * (leaf.ndim - 1)), jnp.zeros_like(leaf), leaf
            )

        blanked = eqx.tree_at(lambda claim: claim.times, jax.tree.map(blank, self), times)
        return blanked.at(jnp.argsort(times))
