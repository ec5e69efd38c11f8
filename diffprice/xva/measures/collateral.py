"""Variation margin."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from diffprice.runtime import checks
from diffprice.runtime.records import Record
from diffprice.xva.scenarios.periods import describe_period, margin_period_of
from diffprice.xva.values.steps import indicators, positive_part

_NEVER = 1e30
_TRANSFER_WIDTH = 0.05
"""The share of the minimum transfer over which a call turns from ignored to met."""


class Collateral(Record):
    """A margin agreement, with amounts in the trades' currency.

    Coupons are still paid during the margin period.

    Args:
        threshold: The counterparty posts what the netting set is worth above this.
        minimum_transfer: A call for less than this is not made.
        margin_period: From the last call that is met to the close-out: years, or a tenor such as
            ``"10BD"``. On a dated market, business days skip holidays.
        own_threshold: We post what we owe above this. It defaults to ``threshold``, and is
            ``math.inf`` if we never post.
    """

    threshold: Array
    own_threshold: Array
    minimum_transfer: Array | None
    margin_period: float = eqx.field(static=True)
    business_days: int = eqx.field(static=True)

    def __init__(
        self,
        threshold: Any = 0.0,
        minimum_transfer: Any = 0.0,
        margin_period: Any = "2W",
        *,
        own_threshold: Any = None,
    ) -> None:
        self.threshold = _amount("threshold", threshold)
        own = threshold if own_threshold is None else own_threshold
        self.own_threshold = _amount("own_threshold", own)
        minimum = _amount("minimum_transfer", minimum_transfer)
        self.minimum_transfer = minimum if checks.is_traced(minimum) or minimum_transfer else None
        self.margin_period, self.business_days = margin_period_of("margin_period", margin_period)

    def to_dict(self) -> dict[str, float | None]:
        """The terms, with None for the threshold of a party that never posts."""
        thresholds = {"threshold": self.threshold, "own_threshold": self.own_threshold}
        return {
            **{name: float(at) if float(at) < _NEVER else None for name, at in thresholds.items()},
            "minimum_transfer": 0.0
            if self.minimum_transfer is None
            else float(self.minimum_transfer),
            "margin_period": self.margin_period,
        }

    def describe(self) -> str:
        """The terms in a line."""
        theirs, ours, minimum, _ = self.to_dict().values()
        parts = ["they never post" if theirs is None else f"threshold {theirs:,.10g}"]
        if ours != theirs:
            parts.append("we never post" if ours is None else f"own threshold {ours:,.10g}")
        parts += [f"minimum transfer {minimum:,.10g}"] * bool(minimum)
        period = describe_period(self.margin_period, self.business_days)
        return ", ".join([*parts, f"margin period {period}"])

    def balances(
        self, values: Float[Array, "mode call path"], is_linear: bool = False
    ) -> Float[Array, "mode call path"]:
        """What we hold after each margin call, given the netting set's ``values`` then.

        With ``is_linear``, derivatives hold the balance's ratio to the value fixed. That shares
        collateral among trades in proportion to their values (Pykhtin and Rosen's allocation).
        """
        due = positive_part(values - self.threshold) - positive_part(-values - self.own_threshold)
        if is_linear:
            due = values * lax.stop_gradient(due / jnp.where(values == 0, 1.0, values))
        if (minimum := self.minimum_transfer) is None:
            return due

        def call(balance: Array, target: Array) -> tuple[Array, Array]:
            excess = (jnp.abs(target - balance) - minimum) / (_TRANSFER_WIDTH * minimum + 1e-30)
            met = jnp.stack([indicators(row)[mode] for mode, row in enumerate(excess)])
            balance += (lax.stop_gradient(met) if is_linear else met) * (target - balance)
            return balance, balance

        return lax.scan(call, jnp.zeros_like(due[:, 0]), due.swapaxes(0, 1))[1].swapaxes(0, 1)


def _amount(name: str, value: Any) -> Array:
    is_infinite = isinstance(value, float) and value == math.inf
    return checks.scalar(name, _NEVER if is_infinite else value, at_least=0.0)
