"""What the rest of the library asks of a model.

Engines never see a curve. Every value is held in today's money, U(t, x) = P(0, t) · V(t, x), so the
curve enters through a claim's weights and the dynamics carry only the random part of discounting.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.runtime.checks import Numbers, on_device, on_host
from diffprice.runtime.shapes import resized, shapes_of
from diffprice.runtime.stages import Mapped, Node
from diffprice.runtime.stencils import Stencil, array_module


class Dynamics(eqx.Module):
    """A Markov state that starts at the origin. Engines ask it for one small protocol each."""

    @property
    @abstractmethod
    def factors(self) -> int:
        """The dimension of the state."""

    def aged(self, elapsed: ArrayLike) -> Self:
        """The dynamics as seen ``elapsed`` years from now. Only stepped parameters move."""
        return self


class ModelSource(eqx.Module):
    """A model, or a fit that gives one on any market."""

    @property
    @abstractmethod
    def stated(self) -> "Model":
        """The model, or a fit's as it was last fitted. A refit has the same shapes."""

    @abstractmethod
    def staged(self, market: SolvedMarket) -> "StagedModel":
        """The model on ``market``: traceable, twice differentiable, NaN on failure."""

    def check(self, market: Market) -> None:
        """Raise an error that says why `staged` fails on ``market``, if it does."""

    def cautions(self, staged: "StagedModel") -> list[str]:
        """What a user should know of the model that `staged` gave on some market."""
        return []

    def to_fit_at(self, reversion: float) -> Self | None:
        """With another ``reversion``, if it has one and leaves only its sigma to be fitted."""
        return None

    def basket_follower(self, trade: Any, market: Market) -> tuple[Any, Callable[[Any], Self]]:
        """Whether it was fitted to this trade's own coterminals, and its like for a variant."""
        return False, lambda _: self


class Model(ModelSource):
    """Parameters as a user states them."""

    @abstractmethod
    def dynamics(self) -> Dynamics:
        """What engines see. Raises if a parameter was left out for calibration."""

    @abstractmethod
    def parameters(self) -> dict[str, Array]:
        """The parameters by name, each in the shape that it was given."""

    @property
    def stated(self) -> Self:
        return self

    def staged(self, market: SolvedMarket) -> "StagedModel":
        model = on_host(self)
        return StagedModel(Node(model.vector()), model)

    def given(self) -> dict[str, Any]:
        """Each parameter, or None where it was left out."""
        return self.parameters()

    def example_dynamics(self) -> Dynamics:
        """Anything with the shapes of `dynamics`, whatever numbers this model holds."""
        return jax.eval_shape(lambda model: model.dynamics(), self)

    def left_out(self) -> list[str]:
        """The parameters that are for a calibration to find."""
        return []

    def completed(self, values: Mapping[str, float]) -> Self:
        """With one of ``values`` for every entry of each parameter that was left out."""
        return self

    @property
    def fits_exactly(self) -> bool:
        """Whether its sigma alone meets one swaption an expiry, with no search."""
        return False

    def knot_leaves(self) -> tuple[Array, ...]:
        """The leaves that are times, not parameters."""
        return ()

    def padded(self, pieces: int) -> Self:
        """The same model with at least that many pieces of volatility, if it has pieces."""
        return self

    def vector(self) -> Numbers:
        """Every parameter in one flat array."""
        knots = {id(leaf) for leaf in self.knot_leaves()}
        leaves = [leaf for leaf in jax.tree.leaves(self) if id(leaf) not in knots]
        xp = array_module(*leaves)
        return xp.concatenate([np.empty(0), *map(xp.asarray, leaves)], axis=None)

    def with_vector(self, vector: Numbers) -> Self:
        """The inverse of `vector`. It checks nothing, so it can also hold derivatives."""
        knots, (leaves, structure) = {*map(id, self.knot_leaves())}, jax.tree.flatten(self)
        start = 0
        for position, leaf in enumerate(leaves):
            if id(leaf) not in knots:
                leaves[position] = vector[start : start + np.size(leaf)].reshape(np.shape(leaf))
                start += np.size(leaf)
        return jax.tree.unflatten(structure, leaves)


class StagedModel(NamedTuple):
    """A model whose `Model.vector` is the value of ``node``.

    If it was fitted, ``given`` is the model whose parameters the fit held, and ``outcome`` says how
    the fit came out.
    """

    node: Node
    model: Model
    given: "StagedModel | None" = None
    outcome: Any = None

    def reshaped(self, like: Model) -> "StagedModel":
        """With its pieces padded or cut to those of ``like``, and with the knots of ``like``."""
        node = self.node_like(like)
        return self._replace(node=node, model=like.with_vector(node.value))

    def node_like(self, like: Model) -> Node:
        return Mapped(self.node, _reshaping(shapes_of(self.model), shapes_of(like)))

    def padded(self, pieces: int) -> "StagedModel":
        return self.reshaped(self.model.padded(pieces))


@lru_cache(maxsize=1024)
def _reshaping(source: tuple, target: tuple) -> Stencil:
    """The map between two models' vectors, found by resizing a model that counts its entries."""
    first, second = (tree.unflatten(map(np.zeros, shapes)) for tree, shapes in (source, target))
    counted = first.with_vector(1.0 + np.arange(first.vector().size))
    return Stencil.picking(resized(counted, second).vector().astype(int) - 1)


class Calibrated(ModelSource):
    """A model that follows the market. Every verb refits it, so derivatives reach the vols."""

    model: eqx.AbstractVar[Model]

    @property
    def stated(self) -> Model:
        return self.model

    def refit(self, market: Market) -> Model:
        """The model fitted to ``market``: traceable, twice differentiable, NaN on failure."""
        return on_device(self.staged(SolvedMarket.of(market)).model)


class Transition(eqx.Module):
    """One step of a Gaussian state, with ε ~ N(0, covariance):

    U(s, x) = exp(log_discount − loading · x) · E[U(t, decay ∘ x + shift + ε)]
    """

    decay: Float[Array, " factor"]
    shift: Float[Array, " factor"]
    covariance: Float[Array, "factor factor"]
    log_discount: Float[Array, ""]
    loading: Float[Array, " factor"]


@runtime_checkable
class GaussianDynamics(Protocol):
    """A Gaussian state whose mean at t is zero under the t-forward measure."""

    @property
    def factors(self) -> int: ...

    def covariance(self, time: ArrayLike) -> Float[Array, "factor factor"]:
        """The covariance of the state at ``time``, seen from today."""

    def transition(self, start: ArrayLike, end: ArrayLike) -> Transition:
        """The discounted step, under the ``end``-forward measure."""

    def risk_neutral_transition(self, start: ArrayLike, end: ArrayLike) -> Transition:
        """The undiscounted step, under the bank-account measure."""


@runtime_checkable
class RateDynamics(Protocol):
    """A state that gives the whole curve."""

    def bond(self, time: ArrayLike, maturity: Array) -> tuple[Array, Array]:
        """(a, G) in P(t, T, x) = P(0, T) / P(0, t) · exp(a − G · x)."""
