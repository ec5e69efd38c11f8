"""Static axes of a grid: where the nodes lie, and how to find a point among them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.typing import NDArray
from scipy.special import erfinv


@dataclass(frozen=True)
class Axis(ABC):
    """Nodes from −``reach`` to ``reach``."""

    points: int
    reach: float
    has_floor: ClassVar[bool] = False
    is_even: ClassVar[bool] = False

    @property
    @abstractmethod
    def nodes(self) -> Float[NDArray, " node"]: ...

    @abstractmethod
    def position(self, coordinate: Array) -> Array:
        """The fractional index of the node that would lie at ``coordinate``."""

    @property
    def finest(self) -> float:
        """The smallest gap between nodes."""
        return float(np.diff(self.nodes).min())

    def _even(self) -> NDArray:
        return np.linspace(-1.0, 1.0, self.points)

    def _index(self, even: Array) -> Array:
        return (even + 1) * (self.points - 1) / 2


@dataclass(frozen=True)
class Uniform(Axis):
    is_even: ClassVar[bool] = True

    @property
    def nodes(self) -> NDArray:
        return self.reach * self._even()

    def position(self, coordinate: Array) -> Array:
        return self._index(coordinate / self.reach)


@dataclass(frozen=True)
class Quantiles(Axis):
    """Quantiles of a normal distribution: gaps grow by exp(``crowding``²) from centre to edge."""

    crowding: float = 1.2

    @property
    def nodes(self) -> NDArray:
        return self.reach / self.crowding * erfinv(math.erf(self.crowding) * self._even())

    def position(self, coordinate: Array) -> Array:
        return self._index(
            lax.erf(self.crowding / self.reach * coordinate) / math.erf(self.crowding)
        )


@dataclass(frozen=True)
class Stretched(Axis):
    """A sinh mesh: gaps grow by cosh(``crowding``) from centre to edge."""

    crowding: float

    @property
    def nodes(self) -> NDArray:
        return self.reach / math.sinh(self.crowding) * np.sinh(self.crowding * self._even())

    def position(self, coordinate: Array) -> Array:
        warped = jnp.arcsinh(math.sinh(self.crowding) / self.reach * coordinate)
        return self._index(warped / self.crowding)


@dataclass(frozen=True)
class HalfStretched(Stretched):
    """A sinh mesh from zero to ``reach``, crowded at zero."""

    has_floor: ClassVar[bool] = True

    def _even(self) -> NDArray:
        return np.linspace(0.0, 1.0, self.points)

    def _index(self, even: Array) -> Array:
        return even * (self.points - 1)
