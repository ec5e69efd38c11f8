"""Hull-White and G2++: thin fronts on the Gaussian model.

A parameter that is left out is one for `calibrate` to fit.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from diffprice.errors import InputError
from diffprice.models.gaussian import Gaussian, SteppedModel, knot_times, stepped
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers
from diffprice.runtime.stencils import array_module


class ShortRate(SteppedModel):
    """A model that `calibrate` can fit."""

    reversion: Array | None
    sigma: Array | None
    knots: Array
    reversion_knots: Array

    NAME: ClassVar[str]
    PARAMETERS: ClassVar[tuple[str, ...]]

    def _store(self, reversion: Any, sigma: Any, knots: Any, reversion_knots: Any) -> None:
        shape = self.piece_shape
        self.knots = knot_times("knots", knots)
        self.reversion_knots = knot_times("reversion_knots", reversion_knots)
        self.reversion = self.sigma = None
        if reversion is not None:
            self.reversion = stepped("reversion", reversion, shape, self.reversion_knots)
        if sigma is not None:
            self.sigma = stepped("sigma", sigma, shape, self.knots, at_least=0.0)

    def given(self) -> dict[str, Array | None]:
        """Each parameter, or None where it was left out."""
        return {name: getattr(self, name) for name in self.PARAMETERS}

    def dynamics(self) -> Gaussian:
        given = self.parameters()
        correlation: Numbers = np.eye(1)
        if "rho" in given:
            correlation = array_module(given["rho"]).where(np.eye(2, dtype=bool), 1.0, given["rho"])
        rows = (given[name].reshape(-1, self.factors) for name in ("reversion", "sigma"))
        return Gaussian.assemble(*rows, correlation, self.knots, self.reversion_knots)

    def example_dynamics(self) -> Gaussian:
        """Built with no trace, as each length of trade has its own number of pieces."""
        return self.dynamics()

    def left_out(self) -> list[str]:
        return [name for name in self.PARAMETERS if getattr(self, name) is None]

    def completed(self, values: Mapping[str, float]) -> Self:
        knots, shape = {"reversion": self.reversion_knots, "sigma": self.knots}, self.piece_shape
        shapes = {name: (at.size + 1, *shape) if at.size else shape for name, at in knots.items()}
        filled = {name: np.full(shapes.get(name, ()), values[name]) for name in self.left_out()}
        return self.having(**filled) if filled else self

    def parameters(self) -> dict[str, Array]:
        if missing := self.left_out():
            raise InputError(
                f"{type(self).__name__} has no {' or '.join(missing)}: give a value, "
                "or fit the model with dp.calibrate and pass the fit."
            )
        return {name: getattr(self, name) for name in self.PARAMETERS}

    @property
    def factors(self) -> int:
        return math.prod(self.piece_shape)

    @property
    def fits_exactly(self) -> bool:
        return self.factors == 1 and self.reversion is not None


class HullWhite(ShortRate):
    """dr = (θ(t) − κ r) dt + σ dW, with θ fitted to today's curve.

    Leave out a parameter for `calibrate` to find it.

    Args:
        reversion: κ, the mean reversion, a year; or a list of pieces. It may be zero or negative.
        sigma: σ, the short rate's normal vol as a decimal, so that 0.01 is 100 bp; or a list of
            pieces.
        knots: The times, in years, at which ``sigma`` steps. It then has one more piece than these.
        reversion_knots: Likewise for ``reversion``.
    """

    NAME = "Hull-White"
    PARAMETERS = ("reversion", "sigma")

    def __init__(
        self,
        reversion: Any = None,
        sigma: Any = None,
        *,
        knots: Any = (),
        reversion_knots: Any = (),
    ) -> None:
        self._store(reversion, sigma, knots, reversion_knots)

    @property
    def piece_shape(self) -> tuple[int, ...]:
        return ()

    def to_fit_at(self, reversion: float) -> Self | None:
        if self.left_out() != ["sigma"] or self.reversion_knots.size:
            return None
        return self.having(reversion=np.asarray(reversion, float))


class G2(ShortRate):
    """r = φ(t) + x₁ + x₂, with dxᵢ = −κᵢ xᵢ dt + σᵢ dWᵢ and dW₁ dW₂ = ρ dt.

    This is G2++. Leave out a parameter for `calibrate` to find it.

    Args:
        reversion: The two mean reversions, a year; or a pair for each piece.
        sigma: The two normal vols, as decimals; or a pair for each piece.
        rho: The correlation of the factors, from −1 to 1.
        knots: The times, in years, at which ``sigma`` steps. It then has one more piece than these.
        reversion_knots: Likewise for ``reversion``.
    """

    rho: Array | None

    NAME = "G2++"
    PARAMETERS = ("reversion", "sigma", "rho")

    def __init__(
        self,
        reversion: Any = None,
        sigma: Any = None,
        rho: Any = None,
        *,
        knots: Any = (),
        reversion_knots: Any = (),
    ) -> None:
        self._store(reversion, sigma, knots, reversion_knots)
        self.rho = None if rho is None else checks.scalar("rho", rho, at_least=-1.0, at_most=1.0)

    @property
    def piece_shape(self) -> tuple[int, ...]:
        return (2,)
