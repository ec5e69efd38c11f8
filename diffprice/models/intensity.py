"""Default intensities that move with the market: h(t) = shift(t) + Y(t).

The shift is whatever fits a credit curve Q. It is never formed: as with interest rates, the curve
goes into the weights, and survival along a path is Q(t) · exp(−∫ Y) / E[exp(−∫ Y)]. No intensity
is floored at zero.
"""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.models.affine import Riccati
from diffprice.models.equity.base import correlation, scalar
from diffprice.numerics import checks


class Intensity(eqx.Module):
    """The random part Y of a default intensity."""


class DF(Intensity):
    """A deterministic function of the market: Y = ``slope`` · log-spot, or · the short rate."""

    slope: Array

    def __init__(self, slope: Any) -> None:
        self.slope = scalar("slope", slope)


class JumpIntensity(Intensity):
    """A mean-reverting Y that jumps, and takes the spot with it.

    Jumps arrive at ``jump_rate`` a year. Each lifts Y by an exponential J of mean ``jump_mean``,
    and moves the log-spot by a normal of mean ``spot_jump_mean`` + ``jump_loading`` · J and
    standard deviation ``spot_jump_std``. Y's Brownian motion has correlation ``rho`` with the
    spot's, or the short rate's. ``initial`` defaults to ``long_run``.
    """

    reversion: Array
    long_run: Array
    sigma: Array
    initial: Array
    rho: Array
    jump_rate: Array
    jump_mean: Array
    jump_loading: Array
    spot_jump_mean: Array
    spot_jump_std: Array

    def __init__(
        self,
        reversion: Any,
        long_run: Any,
        sigma: Any,
        *,
        initial: Any = None,
        rho: Any = 0.0,
        jump_rate: Any = 0.0,
        jump_mean: Any = 0.0,
        jump_loading: Any = 0.0,
        spot_jump_mean: Any = 0.0,
        spot_jump_std: Any = 0.0,
    ) -> None:
        self.reversion = scalar("reversion", reversion, at_least=1e-3)
        self.long_run = scalar("long_run", long_run, at_least=0.0)
        self.sigma = scalar("sigma", sigma, at_least=0.0)
        self.initial = scalar("initial", long_run if initial is None else initial, at_least=0.0)
        self.rho = correlation("rho", rho)
        self.jump_rate = scalar("jump_rate", jump_rate, at_least=0.0, at_most=100.0)
        self.jump_mean = scalar("jump_mean", jump_mean, at_least=0.0)
        self.jump_loading = scalar("jump_loading", jump_loading)
        self.spot_jump_mean = scalar("spot_jump_mean", spot_jump_mean)
        self.spot_jump_std = scalar("spot_jump_std", spot_jump_std, at_least=0.0)
        if not checks.is_traced((jump_mean, jump_loading)) and jump_mean * jump_loading >= 1:
            raise InputError("jump_loading · jump_mean must be below 1, or the spot has no mean.")

    def log_survival(self, time: ArrayLike) -> Array:
        """log E[exp(−∫ Y)] from today to ``time``."""
        constant, slope = self.exponent(0.0, 0.0, 1.0, 0.0, time)
        return constant + slope * self.initial

    def exponent(
        self, on_spot: Any, on_level: Any, weight: Any, spot_sigma: Any, length: ArrayLike
    ) -> tuple[Array, Array]:
        """(A, B) in E[exp(on_spot · ΔX + on_level · Y(length) − weight · ∫ Y)] = exp(A + B Y(0)).

        ΔX is the log-spot's move. A leaves out the part of it that is diffusion alone.
        """
        riccati, diffusion = self._diffusion(on_spot * spot_sigma, on_level, weight, length)
        drift = self.reversion * self.long_run * riccati.integral()
        sizes = jnp.exp(on_spot * (self.spot_jump_mean + 0.5 * self.spot_jump_std**2 * on_spot))
        offset = 1 - self.jump_loading * self.jump_mean * on_spot
        jumps = sizes * riccati.reciprocal_integral(offset, self.jump_mean)
        compensation = length * (1 + on_spot * self.mean_spot_jump)
        return drift + diffusion + self.jump_rate * (jumps - compensation), riccati.value()

    @property
    def mean_spot_jump(self) -> Array:
        """The spot's expected return on a jump."""
        normal_part = jnp.exp(self.spot_jump_mean + 0.5 * self.spot_jump_std**2)
        return normal_part / (1 - self.jump_loading * self.jump_mean) - 1

    @abstractmethod
    def _diffusion(
        self, on_driver: Any, on_level: Any, weight: Any, length: ArrayLike
    ) -> tuple[Riccati, Any]:
        """B, and the diffusion's part of A. ``on_driver`` multiplies the spot's Brownian motion."""


class CIRJ(JumpIntensity):
    """dY = κ (θ − Y) dt + σ √Y dZ + jumps: κ is ``reversion`` and θ is ``long_run``.

    See `JumpIntensity` for the jumps. ``rho`` is for rates only: with a spot it must be zero, or
    the pair would not be affine.
    """

    def _diffusion(
        self, on_driver: Any, on_level: Any, weight: Any, length: ArrayLike
    ) -> tuple[Riccati, Any]:
        return Riccati(-weight, -self.reversion, 0.5 * self.sigma**2, on_level, length), 0.0


class HWJ(JumpIntensity):
    """dY = κ (θ − Y) dt + σ dZ + jumps: κ is ``reversion`` and θ is ``long_run``.

    See `JumpIntensity` for the jumps and for ``rho``.
    """

    def _diffusion(
        self, on_driver: Any, on_level: Any, weight: Any, length: ArrayLike
    ) -> tuple[Riccati, Any]:
        riccati = Riccati(-weight, -self.reversion, 0.0, on_level, length)
        linear = riccati.integral()
        # Multiply the equation by B and integrate.
        square = (0.5 * (on_level**2 - riccati.value() ** 2) - weight * linear) / self.reversion
        return riccati, self.sigma * (0.5 * self.sigma * square + self.rho * on_driver * linear)
