"""Blocks of paths, from a model or from given scenarios.

A block's numbers depend on the seed and its own index alone, so blocks can run in any order and
on any machine.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from diffprice.market.curves import Curve
from diffprice.models.base import GaussianDynamics, Model
from diffprice.models.simulation import GaussianStep, Paths, Step, path_steps
from diffprice.models.simulation.paths import follow
from diffprice.runtime.checks import Numbers
from diffprice.xva.scenarios.capabilities import HasSpots
from diffprice.xva.scenarios.frames import Moments
from diffprice.xva.scenarios.real_world import Coordinates, coordinates

BLOCK = 1000
"""Paths in a block."""


_STEPS_A_DRAW = 16
"""Normals are drawn for this many steps at once, and not at all for padded ones."""


class Source(eqx.Module):
    """Paths on a timeline, in the state of the model that values the trades.

    ``moments`` are None unless the state is known to be Gaussian.
    """

    moments: Moments | None

    @abstractmethod
    def __call__(self, block: Any) -> Paths: ...


class Scenarios(eqx.Module):
    """How paths through ``times`` come about. Only the first ``count`` times are not padding.

    The valuing model draws them, or else a ``second`` one, or they are given at ``given_times``.
    Given ones are valued directly, unless ``given_moments`` say where to lay tables.
    """

    times: Numbers
    count: Numbers
    seed: Numbers
    compounds: bool = eqx.field(static=True)
    second: Model | None = None
    given_times: Numbers | None = None
    given_moments: Moments | None = None

    @property
    def is_real_world(self) -> bool:
        return self.second is not None or self.given_times is not None

    def source(self, model: Model, curve: Curve) -> Source:
        valuing = model.dynamics()
        if self.given_times is not None:
            mapping = coordinates(valuing, curve, self.given_times).inverse()
            return Given.of(self, mapping)
        if self.second is None:
            return Simulated.of(valuing, self, None)
        drawn = self.second.dynamics()
        return Simulated.of(drawn, self, second_model_mapping(drawn, valuing, curve, self.times))


class Simulated(Source):
    """A model's paths. A second model's come with the ``mapping`` to the valuing one."""

    steps: Step
    times: Array
    count: Array
    seed: Array
    mapping: Coordinates | None
    factors: int = eqx.field(static=True)

    @classmethod
    def of(cls, dynamics: Any, scenarios: Scenarios, mapping: Coordinates | None) -> Self:
        times = jnp.asarray(scenarios.times)
        steps = path_steps(dynamics, times[:-1], times[1:])
        has_spare_normal = steps.noises > dynamics.factors and not scenarios.compounds
        if isinstance(steps, GaussianStep) and has_spare_normal:
            # Unless a coupon compounds along the path, a discounted expectation sees only the
            # discount's mean given the states.
            offset = steps.offset.at[:, -1].add(0.5 * steps.root[:, -1, -1] ** 2)
            steps = GaussianStep(offset, steps.response, steps.root[..., :-1])
        moments = None
        if isinstance(dynamics, GaussianDynamics):
            from_today = jax.vmap(dynamics.risk_neutral_transition, (None, 0))(0.0, times)
            means, covariances = from_today.shift, from_today.covariance
            if mapping is not None:
                means, covariances = _mapped(mapping, means, covariances)
            # They only place the nodes of tables, which no value depends on.
            moments = lax.stop_gradient(Moments(means, covariances))
        draws = scenarios.count, scenarios.seed
        return cls(moments, steps, times, *draws, mapping, dynamics.factors)

    def key(self, block: Array, purpose: int = 0) -> Array:
        stream = 2 * purpose + (self.mapping is not None)
        return jax.random.fold_in(jax.random.fold_in(jax.random.key(self.seed), stream), block)

    def normals(self, block: Array) -> Float[Array, "step noise path"]:
        key, steps = self.key(block), self.times.size - 1
        shape = (_STEPS_A_DRAW, self.steps.noises, BLOCK)

        def draw(first: Array) -> Array:
            return lax.cond(
                first < self.count - 1,
                lambda: jax.random.normal(jax.random.fold_in(key, first), shape),
                lambda: jnp.zeros(shape),
            )

        return lax.map(draw, jnp.arange(0, steps, _STEPS_A_DRAW)).reshape(-1, *shape[1:])[:steps]

    def __call__(self, block: Array) -> Paths:
        later = follow(self.steps, self.factors, self.normals(block))
        paths = jax.tree.map(
            lambda leaf: jnp.pad(leaf, [(1, 0)] + [(0, 0)] * (leaf.ndim - 1)), later
        )
        if self.mapping is None:
            return paths
        # The short rate is the forward rate plus the factors, so it moves with their offsets.
        moved = _rate_integral(self.times, self.mapping.offset[..., None])
        return Paths(self.mapping(paths.states), paths.log_discount - moved)


def second_model_mapping(second: Any, valuing: Any, curve: Curve, times: Array) -> Coordinates:
    """The map that keeps what `RealWorld` would hold. Both start from the valuing model's today."""
    mapping = coordinates(valuing, curve, times).inverse().after(coordinates(second, curve, times))
    offset = mapping.offset
    if isinstance(valuing, HasSpots):
        spots = valuing.spot.size
        offset = offset.at[:, :spots].add(-offset[0, :spots])
    return Coordinates(offset.at[0].set(0.0), mapping.matrix)


class Given(Source):
    """A user's scenarios. A block is their observed values at ``given_times``."""

    given_times: Array
    times: Array
    mapping: Coordinates

    @classmethod
    def of(cls, scenarios: Any, mapping: Coordinates) -> Self:
        source = cls(None, scenarios.given_times, scenarios.times, mapping)
        if (given := scenarios.given_moments) is None:
            return source
        moments = Moments(*map(source.between, _mapped(mapping, given.means, given.covariances)))
        return replace(source, moments=lax.stop_gradient(moments))

    def __call__(self, block: Float[Array, "time factor path"]) -> Paths:
        states = self.between(self.mapping(block))
        return Paths(states, -_rate_integral(self.times, states))

    def between(self, given: Float[Array, "time ..."]) -> Array:
        """On the timeline: linear between the given times, and from zero today."""
        known = jnp.concatenate([jnp.zeros_like(given[:1]), given])
        place = jnp.interp(self.times, jnp.append(0.0, self.given_times), jnp.arange(len(known)))
        left = jnp.minimum(place.astype(int), len(known) - 2)
        share = (place - left).reshape(-1, *[1] * (given.ndim - 1))
        return known[left] + share * (known[left + 1] - known[left])


def _mapped(mapping: Coordinates, means: Array, covariances: Array) -> tuple[Array, Array]:
    return mapping(means[..., None])[..., 0], mapping.matrix @ covariances @ mapping.matrix.mT


def _rate_integral(times: Array, states: Array) -> Float[Array, "time path"]:
    """∫ Σ xᵢ du from today, by the trapezoid rule."""
    rates = states.sum(axis=1)
    pieces = jnp.diff(times)[:, None] * (rates[1:] + rates[:-1]) / 2
    return jnp.pad(lax.associative_scan(jnp.add, pieces), ((1, 0), (0, 0)))
