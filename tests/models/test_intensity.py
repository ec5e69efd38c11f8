"""The joint law of a spot and a default intensity."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import diffprice as dp
from diffprice.models.defaultable import defaultable
from diffprice.models.simulation import simulate

SIGMA = 0.25
JUMPS = {
    "initial": 0.03,
    "jump_rate": 3.0,
    "jump_mean": 0.05,
    "jump_loading": -0.9,
    "spot_jump_mean": -0.02,
    "spot_jump_std": 0.06,
}
INTENSITIES = {
    "DF": dp.DF(-0.6),
    "CIRJ": dp.CIRJ(2.0, 0.02, 0.4, **JUMPS),
    "HWJ": dp.HWJ(2.0, 0.02, 0.15, rho=-0.7, **JUMPS),
}
SURVIVAL = dp.Curve.from_zero_rates([0.3, 1.0, 4.0], [0.02, 0.05, 0.09])
U = np.array([[0.0, 0.0], [1.0, 0.0], [3j, 0.0], [-8j, 25j], [20j, -60j], [0.5 + 1j, -4 + 9j]])

each_intensity = pytest.mark.parametrize("name", INTENSITIES)


def joint(name, adjusted=1.0, coupled=1.0):
    dynamics = defaultable(jnp.array(SIGMA), INTENSITIES[name], SURVIVAL)
    return replace(dynamics, adjusted=jnp.array(adjusted), coupled=jnp.array(coupled))


@jax.jit
def log_transform(dynamics, start, end, state):
    constant, slopes = dynamics.exponent(U[:, : dynamics.factors], start, end)
    return constant + slopes @ state[: dynamics.factors]


def by_integration(name, weight, length, state, u=U):
    """The log-transform with no shift in the intensity, from Duffie, Pan and Singleton's ODEs."""
    model = jax.tree.map(float, INTENSITIES[name])

    def slopes(_, flat):
        _, on_x, on_y = flat.reshape(3, -1)
        diffusion = (SIGMA * on_x) ** 2 / 2
        if name == "DF":
            return np.concatenate([diffusion, 0 * on_x - weight * model.slope, 0 * on_y])

        def jump(x, y):
            size = np.exp(model.spot_jump_mean * x + (model.spot_jump_std * x) ** 2 / 2)
            return size / (1 - model.jump_mean * (y + model.jump_loading * x)) - 1

        constant = diffusion + model.reversion * model.long_run * on_y
        constant += model.jump_rate * (jump(on_x, on_y) - on_x * jump(1, 0))
        level, own = -weight - model.reversion * on_y, (model.sigma * on_y) ** 2 / 2
        if name == "CIRJ":
            return np.concatenate([constant, 0 * on_x, level + own])
        mixed = model.rho * SIGMA * model.sigma * on_x * on_y
        return np.concatenate([constant + own + mixed, 0 * on_x, level])

    first = np.concatenate([0 * u[:, 0], *u.T])
    found = solve_ivp(slopes, (0, length), first, method="DOP853", rtol=1e-11, atol=1e-13)
    constant, on_x, on_y = found.y[:, -1].reshape(3, -1)
    if name == "DF":
        return constant + on_x * state[0]
    return constant + on_x * state[0] + on_y * (state[1] + model.initial) - u[:, 1] * model.initial


@each_intensity
@pytest.mark.parametrize("adjusted", [0.0, 1.0])
def test_transform_solves_its_riccati_equations(name, adjusted):
    state, origin = np.array([0.1, 0.04]), np.zeros(2)
    early, late = (by_integration(name, adjusted, time, origin)[0] for time in (0.5, 2.0))
    shift = adjusted * np.log(SURVIVAL.discount(2.0) / SURVIVAL.discount(0.5)) - (late - early)
    expected = by_integration(name, adjusted, 1.5, state) + shift
    np.testing.assert_allclose(
        log_transform(joint(name, adjusted), 0.5, 2.0, state), expected, atol=1e-8
    )


@each_intensity
@pytest.mark.parametrize("coupled", [0.0, 1.0])
def test_survival_is_the_credit_curves(name, coupled):
    for time in (0.1, 1.0, 7.0):
        found = log_transform(joint(name, coupled=coupled), 0.0, time, np.zeros(2))[0]
        assert np.exp(found) == pytest.approx(float(SURVIVAL.discount(time)), rel=1e-12)


@pytest.mark.parametrize("name", ["CIRJ", "HWJ"])
def test_uncoupled_keeps_both_marginal_laws(name):
    origin = np.zeros(2)
    spot = by_integration(name, 0.0, 1.0, origin, U * [1, 0])
    level = by_integration(name, 0.0, 1.0, origin, U * [0, 1])
    found = log_transform(joint(name, 0.0, 0.0), 0.0, 1.0, origin)
    np.testing.assert_allclose(found, spot + level, atol=1e-8)


@jax.jit
def sampled(dynamics, normals):
    paths = simulate(dynamics, np.arange(1, 11) / 10, normals[:, : dynamics.noises])
    return paths.states[-1], paths.log_discount[-1]


@each_intensity
@pytest.mark.parametrize("coupled", [0.0, 1.0])
def test_paths_have_the_transforms_discounted_moments(name, coupled):
    dynamics, count = joint(name, coupled=coupled), 50_000
    states, log_discount = sampled(dynamics, np.random.default_rng(1).normal(size=(10, 8, count)))
    samples = np.exp(np.asarray(log_discount) + U[:, : dynamics.factors] @ np.asarray(states))
    expected = np.exp(log_transform(dynamics, 0.0, 1.0, np.zeros(2)))
    errors = np.abs(samples.mean(axis=1) - expected)
    assert np.all(errors < 4 * samples.std(axis=1) / count**0.5 + 1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dp.DF([0.1, 0.2]), "slope must be one number"),
        (lambda: dp.HWJ(1.0, 0.02, 0.1, rho=-1.5), "rho must be at least"),
        (lambda: dp.CIRJ(1.0, 0.02, 0.1, jump_mean=0.5, jump_loading=2.0), "below 1"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(dp.InputError, match=message):
        build()
