"""The interface that every pricing method implements."""

import math
import statistics
from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from diffprice.errors import InputError
from diffprice.products.claim import Claim
from diffprice.runtime.checks import Times
from diffprice.runtime.records import Record

NO_DATES: Times = np.empty(0)

MAX_BYTES = 8 * 2**30
"""The most working memory that one valuation may plan for."""


def planned(default: Any = None) -> Any:
    """A field that `Engine.plan` sets. It is no argument, so it is no part of the interface."""
    return eqx.field(static=True, default=default, init=False, repr=False)


class Continuation(eqx.Module):
    """The value of holding a claim just after each of some dates, in today's money."""

    @property
    def today(self) -> Array | None:
        """Today's price, if it came with these values at no further cost."""
        return None

    @abstractmethod
    def __call__(
        self, date: Int[Array, ""], states: Float[Array, "point factor"]
    ) -> Float[Array, " point"]:
        """The value at the date with that index: zero once the claim has no dates left."""

    @abstractmethod
    def covers(
        self, date: Int[Array, ""], states: Float[Array, "point factor"]
    ) -> Bool[Array, " point"]:
        """Whether each state lies in the range that the engine resolved."""


class SecondOpinion(NamedTuple):
    """The error in a price is ``scale`` times its distance from ``engine``'s."""

    engine: "Engine"
    scale: float = 1.0


class Engine(Record):
    """An immutable, hashable set of static settings. `plan` aside, its methods are pure JAX."""

    prices_one_date: ClassVar[bool] = False

    margin: ClassVar[float] = 1.0
    """A grid is refined until its error estimate is this many times inside the `tolerance`."""

    @abstractmethod
    def supports(self, dynamics: Any) -> bool:
        """Whether the dynamics offer this engine's protocol, in a dimension that it handles."""

    @abstractmethod
    def plan(self, dynamics: Any, times: Times, dates: Times = NO_DATES) -> Self:
        """A copy with every size fixed, for claims at ``times`` and continuation at ``dates``.

        It runs before tracing and on every call, so it is quick, and it reads only the shapes of
        ``dynamics``. It refuses sizes past `MAX_BYTES`.
        """

    @abstractmethod
    def price(self, dynamics: Any, claim: Claim) -> Array:
        """Today's value, with right first and second derivatives."""

    @property
    def is_quick(self) -> bool:
        """Whether, as planned, it prices in about a millisecond."""
        return False

    def pads_cheaply(self, dynamics: Any) -> bool:
        """Whether a plain claim on a larger rung takes only a fraction of a millisecond more."""
        return False

    def second_opinion(self) -> "SecondOpinion | None":
        """A planned engine whose price differs by about the error in this one's, or None."""
        return None

    def error(self, dynamics: Any, claim: Claim) -> Array:
        """The estimate of the absolute error in `price`. Override it, or `second_opinion`."""
        opinion = self.second_opinion()
        assert opinion is not None
        return opinion.scale * self.refinement_gap(opinion.engine, dynamics, claim)

    def tolerance(self, factors: int) -> float | None:
        """The error, per unit of notional, that the default sizes promise on a rates trade.

        None if there is no such promise, or if the user chose the sizes.
        """
        return None

    def is_strained(self, dynamics: Any, claim: Claim) -> Array:
        """Whether these parameters may need a finer grid. It costs far less than `error`."""
        return jnp.array(False)

    def refined(self, ratio: float) -> Self:
        """An unplanned copy with ``ratio`` times the resolution, to meet a `tolerance`."""
        return self

    def continuation(self, dynamics: Any, claim: Claim, dates: Array) -> Continuation:
        """Hold values at positive, increasing ``dates``, which need not be the claim's."""
        raise InputError(
            f"{type(self).__name__} gives no continuation values: use FGT, COS, PDE, SGBM or LSM."
        )

    def resamples(self, dynamics: Any, claim: Claim | None) -> bool:
        """Whether the least change in an input changes the sampling noise in `price`."""
        return False

    def _with(self, **fields: Any) -> Self:
        """A copy with other ``fields``, which may be those that only `plan` sets."""
        return self.having(**fields)

    def refinement_gap(self, other: "Engine", dynamics: Any, claim: Claim) -> Array:
        """How far the price moves under ``other`` settings: an `error` for a grid method."""
        return jnp.abs(other.price(dynamics, claim) - self.price(dynamics, claim))


def require_memory(engine: Engine, floats: float, remedy: str) -> None:
    """Refuse a plan that holds ``floats`` numbers at once, if they would not fit."""
    if 8 * floats > MAX_BYTES:
        raise InputError(
            f"{type(engine).__name__} would need {8 * floats / 2**30:,.0f} GB, above the limit of "
            f"{MAX_BYTES // 2**30} GB: {remedy}."
        )


def resolved_steps(times: Times) -> Times:
    """The steps that a grid must resolve. A lone short one changes the value very little."""
    steps = times - np.concatenate([[0.0], times[:-1]])
    return np.maximum(steps, statistics.median(steps.tolist()) / 2)


def kernels_across(times: Times, at_least: float = 0.0) -> float:
    """The most kernels that a state's deviation spans on any date, which is √(time / step)."""
    return max(math.sqrt((times / resolved_steps(times)).max()), at_least)
