"""CVA on real-world scenarios, read off risk-neutral hold values with no nested simulation."""

import math
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from diffprice.errors import InputError
from diffprice.numerics.sampling import Sampler
from diffprice.products.claim import Claim
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.xva.scenarios.real_world import RealWorld
from diffprice.xva.wrong_way.problem import Problem

Paths = Float[Array, "time factor path"]
"""The log of the spot, then Y − Y(0) if the intensity has a factor of its own."""


def log_spot_offset(problem: Problem, times: Array) -> Array:
    """log S less the state's first factor."""
    model = problem.model
    carry = (model.dividend_yield + 0.5 * model.sigma**2).reshape(()) * times
    return jnp.log(model.spot.reshape(()) / problem.curve.discount(times)) - carry


def simulated(
    problem: Problem, times: Times, drift: Array, sigma: Array, paths: int, seed: int
) -> Paths:
    """Paths on which the spot's expected return is ``drift`` and its volatility ``sigma``."""
    longest = np.diff(times, prepend=0.0).max()
    substeps = max(math.ceil(4 * float(_PACE(problem)) * longest), 1)
    return _SIMULATED(problem, times, drift, sigma, _Draws(Sampler(seed), paths, substeps))


class _Draws(eqx.Module):
    sampler: Sampler
    paths: int = eqx.field(static=True)
    substeps: int


def _pace(problem: Problem) -> Array:
    return problem.dynamics().pace()


def _simulated(problem: Problem, times: Times, drift: Array, sigma: Array, draws: _Draws) -> Paths:
    sampler, paths, substeps = draws.sampler, draws.paths, draws.substeps
    dynamics = replace(problem.dynamics(), sigma=sigma.reshape(()))

    def to_next_time(states: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        index, length = inputs

        def substep(count: Array, states: Array) -> Array:
            normals = sampler.draw(index * substeps + count, dynamics.noises, paths)
            return dynamics.advance(states, normals, length / substeps)[0]

        states = lax.fori_loop(0, substeps, substep, states)
        return states, states

    steps = jnp.arange(times.size), jnp.diff(times, prepend=0.0)
    states = lax.scan(to_next_time, jnp.zeros((dynamics.factors, paths)), steps)[1]
    trend = jnp.log(problem.model.spot) + (drift - 0.5 * sigma**2) * times
    return states.at[:, 0].add(trend[:, None])


def given(problem: Problem, times: Times, scenarios: RealWorld) -> Paths:
    """The user's spots, and levels of Y, made linear between their times."""
    today, values = [math.log(problem.model.spot.item())], scenarios.values.copy()
    wanted = "the spot"
    if problem.intensity.is_own_factor:
        today, wanted = [*today, 0.0], "the spot and the intensity's factor Y"
    if values.shape[2] != len(today):
        raise InputError(f"each scenario has {values.shape[2]} number(s) a time: give {wanted}.")
    if values[..., 0].min() <= 0:
        raise InputError("the scenarios' spots must be above zero.")
    if times[-1] > scenarios.times[-1] + 1e-9:
        raise InputError(f"the scenarios end at {scenarios.times[-1]:g}: give no later dates.")
    values[..., 0] = np.log(values[..., 0])
    if problem.intensity.is_own_factor:
        values[..., 1] -= problem.intensity.initial.item()
    known = np.append(0.0, scenarios.times)
    shares = np.stack([np.interp(times, known, unit) for unit in np.eye(known.size)], axis=1)
    moved = np.einsum("tk,pkf->tfp", shares[:, 1:], values)
    return moved + shares[:, :1, None] * np.array(today)[:, None]


def _future_cva(
    problem: Problem, times: Numbers, paths: Paths
) -> tuple[Float[Array, "policy time path"], Bool[Array, "policy time path"]]:
    """CVA in each time's money, and whether it came from outside the engine's range.

    It is conditional on no default so far, and zero once the option has ended. ``times`` include
    each of the trade's own up to the last.
    """
    times = jnp.asarray(times)
    states = paths.at[:, 0].add(-log_spot_offset(problem, times)[:, None])

    def of_claim(claim: Claim, mix: Array) -> tuple[Array, Array]:
        free, risky = problem.holds(claim, mix, times)

        def visit(alive: Array, index: Array) -> tuple[Array, tuple[Array, Array]]:
            at, gaps = states[index].T, jnp.abs(claim.times - times[index])
            values = free(index, at), risky(index, at)
            hold = jnp.maximum(mix[0] * values[0] + mix[1] * values[1], 0.0)
            _, ended = claim.at(gaps.argmin()).decide(
                hold, lambda f: f(at), lambda g: 1.0 * (g > 0)
            )
            alive &= (ended == 0) | (gaps.min() > 1e-9)
            is_outside = alive & ~free.covers(index, at) & (times[index] < claim.times[-1] - 1e-9)
            return alive, (alive * (values[0] - values[1]), is_outside)

        return lax.scan(visit, jnp.ones(paths.shape[-1], bool), jnp.arange(times.size))[1]

    def under(mix: Array) -> tuple[Array, Array]:
        amounts, claims = zip(*problem.legs(), strict=True)
        losses, flags = zip(*(of_claim(claim, mix) for claim in claims), strict=True)
        loss = jnp.tensordot(jnp.stack(amounts), jnp.stack(losses), axes=1)
        scale = problem.loss_given_default / problem.curve.discount(times)
        return scale[:, None] * loss, jnp.stack(flags).any(axis=0)

    return lax.map(under, problem.mixes)


_PACE = Program(_pace, "the intensity's pace", Effort.QUICK_COMPILE)
_SIMULATED = Program(_simulated, "the real-world scenarios")
future_cva = Program(_future_cva, "CVA on the scenarios")
