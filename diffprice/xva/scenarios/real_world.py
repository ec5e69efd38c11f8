"""Real-world scenarios, and how they map onto the state of the model that values them."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.market.curves import Curve
from diffprice.models.variance import SquareRootVariance
from diffprice.runtime import checks
from diffprice.runtime.checks import Times
from diffprice.xva.scenarios.capabilities import HasSpots
from diffprice.xva.scenarios.frames import Moments


class RealWorld(eqx.Module):
    """Your own scenarios. Between their times, and from today's market, each is linear.

    Args:
        times: Years after today.
        values: By scenario and time, with a last axis if the state has several numbers. A value is
            the short rate for `HullWhite`; the factors, of mean zero under the model, for `G2`; and
            for an equity model the spots, then the variance and the short rate if they are random.
    """

    times: Times
    values: NDArray[np.float64]

    def __init__(self, times: Any, values: Any) -> None:
        self.times = checks.increasing("times", times)
        if not self.times.size or self.times[0] <= 0:
            raise InputError("times must be later than 0: leave out today, which the market gives.")
        if checks.is_traced(values):
            raise InputError("values must be plain numbers, not traced ones.")
        array = checks.numbers("values", values)
        if array.ndim not in (2, 3) or not array.size or array.shape[1] != self.times.size:
            raise InputError(
                f"values has shape {array.shape}: give a row for each scenario and a column for "
                f"each of the {self.times.size} times."
            )
        self.values = np.atleast_3d(array)

    def observed(self, dynamics: Any) -> Float[NDArray, "time factor scenario"]:
        """The values as `coordinates` has them, once checked against the model."""
        if self.values.shape[2] != dynamics.factors:
            raise InputError(
                f"each scenario has {self.values.shape[2]} number(s) a time, and the model's state "
                f"has {dynamics.factors}: see dp.RealWorld for what to give."
            )
        values = self.values.transpose(1, 2, 0)
        spots = dynamics.spot.size if isinstance(dynamics, HasSpots) else 0
        if np.any(values[:, :spots] <= 0):
            raise InputError("the scenarios' spots must be above zero.")
        if isinstance(dynamics, SquareRootVariance) and np.any(values[:, 1] < 0):
            raise InputError("the scenarios' variances must be at least zero.")
        if not spots and np.abs(values).max() > 1:
            raise InputError("the scenarios' rates must be decimals: give 0.04 for 4%.")
        return np.concatenate([np.log(values[:, :spots]), values[:, spots:]], axis=1)


def spanning(observed: Float[NDArray, "time factor scenario"]) -> Moments:
    """Their means, and covariances wide enough that no scenario is more than 4 deviations out."""
    means = observed.mean(axis=-1)
    centred = observed - means[..., None]
    covariances = centred @ centred.swapaxes(1, 2) / observed.shape[-1]
    distances = np.sum(centred * (np.linalg.pinv(covariances, hermitian=True) @ centred), axis=1)
    return Moments(means, covariances * np.maximum(distances.max(axis=1) / 16, 1.0)[:, None, None])


class Coordinates(eqx.Module):
    """An affine map of the state at each time: offset + matrix @ x."""

    offset: Float[Array, "time factor"]
    matrix: Float[Array, "time factor factor"]

    def __call__(self, states: Float[Array, "time factor path"]) -> Array:
        factors = range(states.shape[1])
        return sum(
            (self.matrix[:, :, k, None] * states[:, None, k] for k in factors),
            self.offset[..., None],
        )

    def inverse(self) -> "Coordinates":
        """The matrices are the identity but for a corner whose square is zero."""
        matrix = 2 * jnp.eye(self.offset.shape[1]) - self.matrix
        return Coordinates(-jnp.einsum("tij,tj->ti", matrix, self.offset), matrix)

    def after(self, first: "Coordinates") -> "Coordinates":
        return Coordinates(self(first.offset[..., None])[..., 0], self.matrix @ first.matrix)


def coordinates(dynamics: Any, curve: Curve, times: Array) -> Coordinates:
    """The map from a model's state to what `RealWorld` holds, with spots as logs."""

    def at(time: Array) -> tuple[Array, Array]:
        # The forward rate jumps at a pillar, where it is taken from just before.
        log_bond, slope = jax.jvp(
            lambda time: jnp.log(curve.discount(time)), (time - 1e-12,), (1.0,)
        )
        identity = jnp.eye(dynamics.factors)
        if not isinstance(dynamics, HasSpots):
            if dynamics.factors == 1:
                return -slope[None], identity
            return -dynamics.risk_neutral_transition(0.0, time).shift, identity
        convexity, loadings = dynamics.growth(time)
        offset = [jnp.log(dynamics.spot) - dynamics.dividend_yield * time - log_bond + convexity]
        if isinstance(dynamics, SquareRootVariance):
            offset.append(dynamics.variance[None])
        if sum(part.size for part in offset) < len(identity):  # The last factor is the short rate.
            offset.append(-slope[None])
        return jnp.concatenate(offset), identity.at[: dynamics.spot.size].set(-loadings)

    return Coordinates(*jax.vmap(at)(times))
