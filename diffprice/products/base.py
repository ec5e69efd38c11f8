"""What the rest of the library asks of a trade."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.models.base import Model
from diffprice.products.claim import Claim
from diffprice.runtime.checks import Times

ClaimPricer = Callable[[Claim], Array]


class Resolved(eqx.Module):
    """A trade on one market date, as arrays. Trades of the same shapes share compiled code.

    ``elapsed`` moves the valuation forward with forwards held fixed, and keeps today's money.
    """

    index: eqx.AbstractVar[str | None]

    @abstractmethod
    def decision_times(self) -> Times:
        """The times of the decisions in the claims that `value` prices.

        Empty if it needs no engine. Valid before tracing only.
        """

    def decision_slots(self) -> np.ndarray:
        """Where each of `decision_times` is among the dates of `claim`."""
        return np.arange(self.decision_times().size)

    def planning_times(self) -> Times:
        """A time for each date of `claim`, by which an engine sizes its grids."""
        return self.decision_times()

    @property
    def is_one_payoff(self) -> bool:
        """Whether each right is one plain claim, which with one date has a closed form."""
        return True

    @abstractmethod
    def claim(self, model: Model, curves: CurvePair, elapsed: ArrayLike = 0.0) -> Claim | None:
        """The one right to exercise that the trade holds, if any, seen by its holder."""

    @abstractmethod
    def value(
        self, model: Model, curves: CurvePair, price_claim: ClaimPricer, elapsed: ArrayLike = 0.0
    ) -> Array:
        """The present value, with each option priced by ``price_claim``."""

    @property
    def decision_count(self) -> int:
        """The size of `planning_times`, which is known under a trace too."""
        return self.decision_times().size

    @property
    def terms_count(self) -> int | None:
        """The most coupons or bonds in any of its arrays, or None if it has none to pad."""
        return None

    def padded(self, dates: int, terms: int) -> Self:
        """The same trade with room for that many decisions and terms. The padding pays nothing."""
        return self

    def anonymous(self) -> Self:
        """Without the labels that a price does not read, which would be part of a program."""
        return self

    def waiting(self) -> Self:
        """Without any right that must be used today, and with the same shapes."""
        return self

    def error(self, model: Model, curves: CurvePair, claim_error: ClaimPricer) -> Array:
        """The error in `value`, from each option's. Override it if their signs differ."""
        without_options = self.value(model, curves, lambda claim: jnp.zeros(()))
        return jnp.abs(self.value(model, curves, claim_error) - without_options)


class Trade(eqx.Module):
    """Contract terms. Amounts and rates are leaves; dates, times and sides are static."""

    @property
    def is_european(self) -> bool:
        """Whether each of its options has one date by its terms, and not just one date left."""
        return False

    @property
    def needs_two_factors(self) -> bool:
        """Whether it pays on the curve's slope, which one factor hardly moves."""
        return False

    @abstractmethod
    def resolve(self, market: Market) -> Resolved:
        """Turn dates into year fractions. Reads only the market's date, indices and fixings."""

    @property
    def largest_notional(self) -> float | None:
        """The sum of money that errors and basis points are measured against, if there is one."""
        return None

    def currency(self, market: Market) -> str | None:
        return None
