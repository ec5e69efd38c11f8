"""The n-factor Gaussian short-rate model."""

from abc import abstractmethod
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from diffprice.errors import InputError
from diffprice.models.base import Dynamics, Model, Transition
from diffprice.numerics.quadrature import graded_rule
from diffprice.numerics.special import decay_integral
from diffprice.runtime import checks
from diffprice.runtime.records import Record
from diffprice.runtime.shapes import padded, padded_knots, rung
from diffprice.runtime.stencils import array_module

MAX_FACTORS = 8
PIECE_LADDER = (12, 20, 32, 40, 64, 128)


class SteppedModel(Record, Model):
    """A model whose ``sigma`` steps at ``knots``, and ``reversion`` at ``reversion_knots``."""

    sigma: eqx.AbstractVar[Array | None]
    knots: eqx.AbstractVar[Array]
    reversion_knots: eqx.AbstractVar[Array]

    @property
    @abstractmethod
    def piece_shape(self) -> tuple[int, ...]:
        """The shape of one piece of sigma."""

    def knot_leaves(self) -> tuple[Array, ...]:
        return self.knots, self.reversion_knots

    def padded(self, pieces: int) -> Self:
        count = rung(max(pieces, self.knots.size + 1), PIECE_LADDER)
        sigma = self.parameters()["sigma"]
        rows = array_module(sigma).asarray(sigma).reshape(-1, *self.piece_shape)
        return self.having(sigma=padded(rows, (count,)), knots=padded_knots(self.knots, count - 1))


class Gaussian(SteppedModel, Dynamics):
    """r(t) = f(0, t) + Σ xᵢ(t), with dx = (y(t)·1 − κ ∘ x) dt + σ ∘ dW and y the covariance of x.

    Args:
        reversion: Each factor's mean reversion, a year; or a row for each piece. It may be zero or
            negative.
        sigma: Each factor's normal vol, as a decimal; or a row for each piece.
        correlation: The matrix of the factors' correlations, which may be singular.
        knots: The times, in years, at which ``sigma`` steps. It then has one more piece than these.
        reversion_knots: Likewise for ``reversion``.
    """

    reversion: Array
    sigma: Array
    correlation: Float[Array, "factor factor"]
    knots: Float[Array, " knot"]
    reversion_knots: Float[Array, " reversion_knot"]

    def __init__(
        self,
        reversion: Any,
        sigma: Any,
        correlation: Any,
        *,
        knots: Any = (),
        reversion_knots: Any = (),
    ) -> None:
        self.correlation = correlation_matrix(correlation)
        factors = self.correlation.shape[:1]
        self.knots = knot_times("knots", knots)
        self.reversion_knots = knot_times("reversion_knots", reversion_knots)
        self.reversion = stepped("reversion", reversion, factors, self.reversion_knots)
        self.sigma = stepped("sigma", sigma, factors, self.knots, at_least=0.0)

    @property
    def factors(self) -> int:
        return self.correlation.shape[0]

    @property
    def piece_shape(self) -> tuple[int, ...]:
        return (self.factors,)

    def example_dynamics(self) -> Self:
        return self

    def dynamics(self) -> Self:
        return self

    def parameters(self) -> dict[str, Array]:
        return {"reversion": self.reversion, "sigma": self.sigma, "correlation": self.correlation}

    def aged(self, elapsed: ArrayLike) -> Self:
        return self.having(
            knots=self.knots - elapsed, reversion_knots=self.reversion_knots - elapsed
        )

    def decay(self, start: ArrayLike, end: ArrayLike) -> Float[Array, "*times factor"]:
        """D(s, t) = exp(−∫ κ), the share of x(s) that is left at t."""
        begins, ends = _overlaps(self.reversion_knots, start, end)
        return jnp.exp(-jnp.sum((ends - begins)[..., None] * self._rows(self.reversion), axis=-2))

    def loading(self, start: ArrayLike, end: ArrayLike) -> Float[Array, "*times factor"]:
        """G(s, t) = ∫ D(s, u) du, a bond's sensitivity to the state; zero if t ≤ s."""
        begins, ends = _overlaps(self.reversion_knots, start, end)
        pieces = decay_integral(self._rows(self.reversion), (ends - begins)[..., None])
        if self.reversion_knots.size:
            pieces *= self.decay(jnp.asarray(start)[..., None], begins)
        return pieces.sum(axis=-2)

    def bond(self, time: ArrayLike, maturity: Array) -> tuple[Array, Array]:
        """(a, G) in P(t, T, x) = P(0, T) / P(0, t) · exp(a − G · x), for one t and any T."""
        loading = self.loading(time, maturity)
        outer = loading[..., :, None] * loading[..., None, :]
        return -0.5 * jnp.sum(outer * self.covariance(time), axis=(-2, -1)), loading

    def covariance(self, time: ArrayLike) -> Float[Array, "factor factor"]:
        """y(t)."""
        return self.step_covariance(0.0, time)

    def step_covariance(self, start: ArrayLike, end: ArrayLike) -> Float[Array, "factor factor"]:
        """The covariance of x(end) given x(start), integrated directly: y − D y D would cancel."""
        begins, ends, reversion, rate = self._pieces(start, end)
        decay = self.decay(ends, end)
        pair_reversion = reversion[:, :, None] + reversion[:, None, :]
        integral = decay_integral(pair_reversion, (ends - begins)[:, None, None])
        return jnp.sum(rate * integral * decay[:, :, None] * decay[:, None, :], axis=0)

    def joint_covariance(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The covariance of (x(end), ∫ Σ xᵢ du) given x(start), of size factors + 1."""
        begins, ends, _, rate = self._pieces(start, end)
        # Closed forms cancel badly at small reversions; the graded rule is exact to rounding.
        nodes, weights = graded_rule()
        lengths = (ends - begins)[:, None]
        times = ends[:, None] - lengths * nodes
        decay, loading = self.decay(times, end), self.loading(times, end)
        response = jnp.concatenate(
            [decay[..., None, :] * jnp.eye(self.factors), loading[..., None, :]], axis=-2
        )
        return jnp.einsum("pn,pnai,pij,pnbj->ab", lengths * weights, response, rate, response)

    def instantaneous_covariance(self, time: ArrayLike) -> Float[Array, "factor factor"]:
        """Σ(t) = σᵢ σⱼ ρᵢⱼ."""
        sigma = self._rows(self.sigma)[jnp.sum(self.knots <= time)]
        return sigma[:, None] * sigma * self.correlation

    def transition(self, start: ArrayLike, end: ArrayLike) -> Transition:
        decay, loading = self.decay(start, end), self.loading(start, end)
        drift = jnp.sum(self.covariance(start) * loading, axis=-1)
        return Transition(
            decay=decay,
            shift=decay * drift,
            covariance=self.step_covariance(start, end),
            log_discount=-0.5 * jnp.sum(loading * drift),
            loading=loading,
        )

    def risk_neutral_transition(self, start: ArrayLike, end: ArrayLike) -> Transition:
        forward = self.transition(start, end)
        return Transition(
            decay=forward.decay,
            shift=forward.shift + self._with_integral(start, end),
            covariance=forward.covariance,
            log_discount=jnp.zeros(()),
            loading=jnp.zeros(self.factors),
        )

    def _with_integral(self, start: ArrayLike, end: ArrayLike) -> Float[Array, " factor"]:
        """The covariance of x(end) with ∫ Σ xᵢ du. In one factor a closed form does not cancel."""
        if self.factors > 1:
            return self.joint_covariance(start, end)[-1, :-1]
        begins, ends, reversion, rate = self._pieces(start, end)
        once, twice = (decay_integral(n * reversion, (ends - begins)[:, None]) for n in (1, 2))
        inside = 0.5 * once**2 + self.loading(ends, end) * twice
        return jnp.sum(rate[:, 0] * self.decay(ends, end) * inside, axis=0)

    def _rows(self, parameter: Array) -> Float[Array, "piece factor"]:
        return jnp.asarray(parameter).reshape(-1, self.factors)

    def _pieces(self, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """Where each stretch of constant parameters meets [start, end], with its κ and Σ."""
        knots, reversion, sigma = self.knots, self._rows(self.reversion), self._rows(self.sigma)
        if self.reversion_knots.size:
            knots = jnp.sort(jnp.concatenate([self.knots, self.reversion_knots]))
            lefts = jnp.concatenate([jnp.array([-jnp.inf]), knots])[:, None]
            reversion = reversion[jnp.sum(self.reversion_knots <= lefts, axis=1)]
            sigma = sigma[jnp.sum(self.knots <= lefts, axis=1)]
        rate = sigma[:, :, None] * sigma[:, None, :] * self.correlation
        return *_overlaps(knots, start, end), reversion, rate


def _overlaps(knots: Array, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array]:
    """Each piece's part of [start, end], along a new last axis."""
    start, end = jnp.broadcast_arrays(start, jnp.maximum(start, end))
    start, end = start[..., None], end[..., None]
    inner = jnp.clip(knots, start, end)
    return jnp.concatenate([start, inner], axis=-1), jnp.concatenate([inner, end], axis=-1)


def knot_times(name: str, knots: Any) -> Array:
    """Times between pieces. A fit passes traced ones, so that it compiles once for many trades."""
    if isinstance(knots, tuple) and not knots:
        return checks.no_numbers()
    ordered = knots if checks.is_traced(knots) else checks.increasing(name, knots, after=0.0)
    return checks.parameter(name, ordered)


def stepped(
    name: str, value: Any, shape: tuple[int, ...], knots: Array, at_least: float | None = None
) -> Array:
    """A parameter of ``shape``, or one of them for each piece that ``knots`` marks off."""
    array = checks.parameter(name, value, at_least=at_least)
    pieces = knots.size + 1
    if array.shape == (pieces, *shape) or (pieces == 1 and array.shape == shape):
        return array
    each = f"a list of {shape[0]} numbers" if shape else "a number"
    knots_name = "knots" if name == "sigma" else f"{name}_knots"
    raise InputError(
        f"{name} has shape {array.shape} and there are {knots.size} {knots_name}: give {each} "
        f"and no {knots_name}, or {each} for each piece and one knot between each two pieces."
    )


def correlation_matrix(value: Any) -> Array:
    matrix = checks.parameter("correlation", value, at_least=-1.0, at_most=1.0)
    if matrix.ndim != 2 or not 1 <= matrix.shape[0] == matrix.shape[1] <= MAX_FACTORS:
        raise InputError(
            f"correlation must be a square matrix of 1 to {MAX_FACTORS} factors, "
            f"not of shape {matrix.shape}."
        )
    if not checks.is_traced(matrix):
        entries = np.asarray(matrix)
        if not (np.allclose(entries, entries.T) and np.allclose(entries.diagonal(), 1.0)):
            raise InputError("correlation must be symmetric, with ones on its diagonal.")
        if np.linalg.eigvalsh(entries)[0] < -1e-12:
            raise InputError("correlation has a negative eigenvalue: make its entries consistent.")
    return matrix
