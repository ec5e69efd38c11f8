"""From a netting set's values on one block of paths to exposures and adjustments."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from diffprice.models.simulation import Paths
from diffprice.numerics.special import once
from diffprice.runtime.checks import Numbers
from diffprice.xva.measures.collateral import Collateral
from diffprice.xva.measures.initial_margin import ValueAtRisk
from diffprice.xva.measures.weights import Weights
from diffprice.xva.scenarios.paths import BLOCK
from diffprice.xva.scenarios.timeline import Timeline
from diffprice.xva.values.legs import Values, added
from diffprice.xva.values.steps import exposures, extrapolated, rounded_exposures

BATCHES = 10
"""Batches in a block, for standard errors."""

SHARED = ("cva", "dva")
"""The adjustments that are shared out among the trades."""


class Valued(eqx.Module):
    """A block's ``paths``, and the ``values`` on them of the coupons held and of the options."""

    values: tuple[Values, Values]
    paths: Paths
    weights: Weights


class Block(eqx.Module):
    """The netting set's terms, and the block's ``number``. Its first ``size`` paths count."""

    timeline: Timeline
    collateral: Collateral | None
    margin: ValueAtRisk | None
    is_real_world: bool = eqx.field(static=True)
    number: Numbers
    size: Numbers


class _Claims:
    """What each party is owed on each exposure date, in that date's money, by mode and path.

    ``uncovered`` is the value less variation margin. ``ours`` and ``theirs`` are net of initial
    margin too, which is segregated and so funds nothing.
    """

    def __init__(self, valued: Valued, block: Block, is_linear: bool = False) -> None:
        measured, called = block.timeline.measured, block.timeline.called
        money = [term * (1 / valued.weights.bonds[:, None]) for term in added(*valued.values)]
        self.uncovered = money[0][:, measured]
        if block.collateral is not None:
            self.uncovered -= block.collateral.balances(money[0][:, called], is_linear)
        self.ours, self.theirs, self.posted = self.uncovered, -self.uncovered, None
        if block.margin is not None:
            received, posted = once(block.margin(money))
            self.ours, self.theirs = (
                self.ours - received[:, called],
                self.theirs - posted[:, called],
            )
            self.posted = extrapolated(posted)[measured]
        log_discount = valued.paths.log_discount[block.timeline.valued[measured]]
        self.discounts = valued.weights.bonds[measured, None] * jnp.exp(log_discount)
        self._valued, self._block = valued, block

    def adjustments(self) -> dict[str, Array]:
        """Each adjustment by batch. ``wrong_way`` is the part of CVA that dependence adds."""
        weights, rates = self._valued.weights, self._valued.weights.rates
        owed = {"cva": self.ours, "dva": self.theirs, "fca": self.uncovered, "fba": -self.uncovered}
        discounted = {name: self.discounts * exposures(owed[name]) for name in rates}
        found = {name: rates[name] @ self.by_batch(discounted[name]) for name in rates}
        if self.posted is not None and "fca" in rates:
            found["mva"] = rates["fca"] @ self.by_batch(self.discounts * self.posted)
        if weights.wrong_way is not None:
            added = weights.wrong_way(self._block.number, self._valued.paths)
            found["wrong_way"] = self.by_batch(added * discounted["cva"]).sum(axis=0)
            found["cva"] += found["wrong_way"]
        return found

    def by_batch(self, series: Float[Array, "*date path"]) -> Float[Array, "*date batch"]:
        path = jnp.arange(BLOCK)[:, None]
        return series @ (
            (path % BATCHES == jnp.arange(BATCHES)) & (path < self._block.size)
        ).astype(float)


def figures(valued: Valued, block: Block) -> tuple[dict[str, Array], Float[Array, "date path"]]:
    """Every figure's sums by batch, and each path's exposure."""
    claims = _Claims(valued, block)
    series = {"ee": exposures(claims.ours), "ene": exposures(claims.theirs)}
    if not block.is_real_world:
        series |= {f"discounted_{name}": claims.discounts * each for name, each in series.items()}
    if claims.posted is not None:
        series["expected_margin"] = claims.posted
    sums = {name: claims.by_batch(each) for name, each in series.items()}
    return sums | claims.adjustments(), jnp.maximum(claims.ours[-1], 0.0)


def adjustments(valued: Valued, block: Block) -> dict[str, Array]:
    """Each adjustment's sum over the paths."""
    return {name: sums.sum() for name, sums in _Claims(valued, block).adjustments().items()}


def profiles(valued: Valued, block: Block) -> dict[str, dict[str, Array]]:
    """EE's sums by batch: one form for its delta, and one for its gamma."""
    claims = _Claims(valued, block)
    scales: dict[str, Any] = {"ee": 1.0}
    if not block.is_real_world:
        scales["discounted_ee"] = claims.discounts
    forms = {"delta": exposures(claims.ours), "gamma": rounded_exposures(claims.ours)}
    return {
        order: {name: claims.by_batch(scale * form) for name, scale in scales.items()}
        for order, form in forms.items()
    }


def allocation(valued: Valued, block: Block) -> tuple[Values, Values]:
    """Euler's allocation: the slope of each `SHARED` adjustment in each of the set's values."""

    def adjustment(values: tuple[Values, Values], name: str) -> Array:
        moved = Valued(values, valued.paths, valued.weights)
        return _Claims(moved, block, is_linear=True).adjustments()[name].sum()

    slopes = [jax.grad(adjustment)(valued.values, n) for n in SHARED if n in valued.weights.rates]
    return jax.tree.map(lambda *parts: jnp.stack(parts), *slopes)
