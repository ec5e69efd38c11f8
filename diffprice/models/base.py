"""What the rest of the library asks of a model.

Engines never see a curve. Every value is held in today's money, U(t, x) = P(0, t) · V(t, x), so the
curve enters through a claim's weights and the dynamics carry only the random part of discounting.
"""

from abc import abstractmethod
from typing import Protocol, Self, runtime_checkable

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from diffprice.market.market import Market


class Dynamics(eqx.Module):
    """A Markov state that starts at the origin. Engines ask it for one small protocol each."""

    @property
    @abstractmethod
    def factors(self) -> int:
        """The dimension of the state."""

    def aged(self, elapsed: ArrayLike) -> Self:
        """The dynamics as seen ``elapsed`` years from now. Only stepped parameters move."""
        return self


class Model(eqx.Module):
    """Parameters as a user states them."""

    @abstractmethod
    def dynamics(self) -> Dynamics:
        """What engines see. Raises if a parameter was left out for calibration."""

    @abstractmethod
    def parameters(self) -> dict[str, Array]:
        """The parameters by name, each in the shape that it was given."""


class Calibrated(eqx.Module):
    """A model that follows the market. Every verb refits it, so derivatives reach the vols."""

    model: eqx.AbstractVar[Model]

    @abstractmethod
    def refit(self, market: Market) -> Model:
        """The model fitted to ``market``: traceable, twice differentiable, NaN on failure."""

    @abstractmethod
    def check(self, market: Market) -> None:
        """Raise an error that says why `refit` fails on ``market``, if it does."""


def stated_model(source: Model | Calibrated) -> Model:
    """The model, or a fit's as it was last fitted. A refit has the same shapes."""
    return source.model if isinstance(source, Calibrated) else source


def model_in(source: Model | Calibrated, market: Market) -> Model:
    return source.refit(market) if isinstance(source, Calibrated) else source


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
