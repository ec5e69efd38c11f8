"""What a fit asks of a basket: its options as arrays, and their vols under a model."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from diffprice.errors import InputError
from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.market.smiles import Smiles
from diffprice.market.solved import SolvedMarket
from diffprice.market.vols import span_label
from diffprice.models.gaussian import Gaussian
from diffprice.runtime.checks import Numbers
from diffprice.runtime.records import Record
from diffprice.runtime.stages import Node
from diffprice.runtime.stencils import Stencil, array_module

MAX_INSTRUMENTS = 2_000

MIN_SIGMA = 1e-5
"""The least fitted volatility: zero would leave no derivative, and engines no density."""


class Basket(Record):
    """A choice of quoted options to fit."""

    noun: ClassVar[str] = "swaption"
    is_stepped_by_default: ClassVar[bool] = False

    @abstractmethod
    def resolve(self, market: Market) -> "Instruments":
        """The options on the market's date. Reads no quote."""

    def kept(self, market: Market) -> "Basket":
        """What a fit to ``market`` keeps in order to refit."""
        return self

    def parts(self) -> dict[str, np.ndarray]:
        """Kinds of option whose fits are reported apart, each with a mask."""
        return {}

    def labels(self, quotes: "Quotes") -> list[str]:
        pairs = zip(quotes.nominal_expiry.tolist(), quotes.length.tolist(), strict=True)
        return [f"{span_label(expiry)} x {span_label(length)}" for expiry, length in pairs]


class Instruments(Record):
    """Options in order of expiry, which is the last time whose volatility matters to each.

    One with no weight, or past its expiry, only fills a place.
    """

    index: eqx.AbstractVar[str | None]
    expiry: eqx.AbstractVar[Numbers]

    has_exact_fit: ClassVar[bool] = False
    """Whether each option, in one factor, depends on sigma only through the variance at expiry."""

    @abstractmethod
    def vols_in(self, market: Market) -> Any:
        """The market's `QuotedVols` for these options."""

    def quotes_in(self, market: SolvedMarket) -> Node:
        """The quotes that `locate` reads."""
        return market.quotes_of(self.vols_in(market.market))

    @abstractmethod
    def padded(self) -> Self:
        """The same options and some that only fill places, in a shape from a short ladder."""

    @abstractmethod
    def anonymous(self) -> Self:
        """Without the dates and labels, which would be part of a program."""

    @abstractmethod
    def locate(self, vols: Any) -> tuple[Numbers, Numbers, Stencil]:
        """The strikes of `Smiles`, its lengths, and the map from the quotes to its vols."""

    @abstractmethod
    def quoted(self, curves: CurvePair, smiles: Smiles) -> "Quoted":
        """All that a fit needs from the market."""

    @property
    def boundaries(self) -> Numbers:
        return _boundaries(self.expiry)


def _boundaries(expiry: Numbers) -> Numbers:
    """The expiries as knots for sigma, with those that have passed just after today."""
    xp = array_module(expiry)
    return xp.maximum(xp.asarray(expiry), 1e-9 * np.arange(1, expiry.size + 1))


def find_vols(by_index: dict[str, Any], index: str | None, kind: type, table: str) -> Any:
    """The vols of ``index``, or the only ones if it is None."""
    name = next(iter(by_index)) if index is None and len(by_index) == 1 else index
    if name not in by_index:
        wanted = "one index only" if by_index and index is None else index or "the trade"
        raise InputError(
            f"calibration needs {table.replace('_', ' ')} for {wanted}, and the market has them "
            f"for {', '.join(by_index) or 'no index'}: add [{table}.{index or 'INDEX'}] to the "
            "market, or give the model's parameters."
        )
    if not isinstance(by_index[name], kind):
        raise InputError(f"the {table.replace('_', ' ')} of {name} must be a {kind.__name__}.")
    return by_index[name]


class Quotes(Record):
    """One entry an option. ``nominal_expiry`` and ``length`` locate its ``quote``, in years.

    ``vol`` is the normal vol of the same price. ``side`` is +1 for a call on the rate and −1 for a
    put, whichever is out of the money.
    """

    expiry: Float[Array, " option"]
    nominal_expiry: Float[Array, " option"]
    length: Float[Array, " option"]
    weight: Float[Array, " option"]
    forward: Float[Array, " option"]
    strike: Float[Array, " option"]
    side: Float[Array, " option"]
    quote: Float[Array, " option"]
    vol: Float[Array, " option"]

    @property
    def is_live(self) -> Bool[Array, " option"]:
        return self.weight > 0

    @property
    def boundaries(self) -> Float[Array, " option"]:
        return _boundaries(self.expiry)


class Quoted(eqx.Module):
    """Options on one market, ready to be priced under many models."""

    quotes: eqx.AbstractVar[Quotes]

    @abstractmethod
    def model_vols(self, dynamics: Gaussian) -> Float[Array, " option"]:
        """The normal vols of the model's exact prices, with right derivatives to third order."""

    @abstractmethod
    def approximate_vols(self, dynamics: Gaussian) -> Float[Array, " option"]:
        """A cheap estimate of `model_vols`, for a search."""

    def coarsened(self) -> Self:
        """Options with nearly the same `approximate_vols`, at less cost."""
        return self

    @abstractmethod
    def in_convention(self, smiles: Smiles, normal_vols: Array) -> Float[Array, " option"]:
        """The quotes that give the same prices as ``normal_vols``."""
