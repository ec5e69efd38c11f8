"""Characteristic functions against numerical solutions of their Riccati equations."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import poch
from scipy.stats import poisson

import diffprice as dp

START, END = 2.0, 3.5
ON_SPOT = np.array([0.0, 1.0, 0.7j, -6j, 25j, 0.3 + 2j])
ON_VARIANCE = np.array([0.0, 0.0, 9j, 40j, -30 - 30j, -2.0])
ON_RATE = np.array([0.0, 0.0, -20j, 5j, 3.0, 10j])


@jax.jit
def log_transform(model, u, state):
    constant, slopes = model.exponent(u, START, END)
    return constant + slopes @ model.features(state, START, END)


def mean_volatility(variance, time, reversion, long_variance, gamma):
    """E[√v] as a Poisson mixture of gamma variables."""
    if gamma == 0 or time < 1e-5:
        return np.sqrt(long_variance + (variance - long_variance) * np.exp(-reversion * time))
    scale = -(gamma**2) * np.expm1(-reversion * time) / (2 * reversion)
    mean = variance * np.exp(-reversion * time) / scale
    counts = np.arange(int(max(mean - 12 * mean**0.5 - 5, 0)), int(mean + 12 * mean**0.5 + 30))
    shape = 2 * reversion * long_variance / gamma**2
    return np.sqrt(scale) * np.sum(poisson.pmf(counts, mean) * poch(shape + counts, 0.5))


def by_integration(state, variance_terms, rate_terms=(1.0, 0.0, 0.0), on_rate=0 * ON_RATE):
    """The log-transform of (log(S / F), v, x) under H1HW, which has the others as special cases."""
    (kappa, level, gamma, rho), (reversion, eta, rate_rho) = variance_terms, rate_terms
    u = ON_SPOT

    def slopes(left, flat):
        _, on_v, on_x = flat.reshape(3, -1)
        time = END - left
        drift = eta**2 * (-np.expm1(-2 * reversion * time) / (2 * reversion) if reversion else time)
        volatility = mean_volatility(state[1], time - START, kappa, level, gamma) if eta else 0.0
        rate_part = on_x * (drift + eta**2 * on_x / 2 + rate_rho * eta * volatility * u)
        variance = u * (u - 1) / 2 + (rho * gamma * u - kappa) * on_v + gamma**2 * on_v**2 / 2
        return np.concatenate(
            [kappa * level * on_v + rate_part, variance, u - 1 - reversion * on_x]
        )

    first = np.concatenate([0 * u, ON_VARIANCE * (gamma > 0), on_rate])
    found = solve_ivp(slopes, (0, END - START), first, method="DOP853", rtol=1e-10, atol=1e-12)
    constant, on_v, on_x = found.y[:, -1].reshape(3, -1)
    return constant + u * state[0] + on_v * state[1] + on_x * state[2]


@pytest.mark.parametrize(
    "terms",
    [
        (1.5, 0.04, 0.3, -0.6),
        (0.3, 0.05, 0.6, -0.3),  # far from the Feller condition
        (0.2, 0.09, 1.0, 0.9),  # the variance does not revert under the share measure
        (1e-3, 0.04, 0.4, -1.0),
        (2.0, 0.09, 0.0, 0.5),
    ],
)
def test_heston(terms):
    on_variance = ON_VARIANCE * (terms[2] > 0)
    u = np.stack([ON_SPOT, on_variance], axis=-1)
    found = log_transform(dp.Heston(100.0, 0.03, *terms), u, np.array([0.1, 0.04]))
    expected = by_integration([0.1, 0.07, 0.0], terms) - 0.03 * on_variance
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("variance", [0.0, 0.004, 0.05, 0.9])
def test_heston_hull_white_is_h1hw(variance):
    terms, rates = (0.3, 0.05, 0.6, -0.3), (0.1, 0.01, 0.6)
    u = np.stack([ON_SPOT, ON_VARIANCE, ON_RATE], axis=-1)
    model = dp.HestonHullWhite(100.0, 0.05, *terms, *rates)
    found = log_transform(model, u, np.array([0.1, variance - 0.05, 0.02]))
    expected = by_integration([0.1, variance, 0.02], terms, rates, ON_RATE) - 0.05 * ON_VARIANCE
    # E[√v] is interpolated, to a thousandth of the term that it enters.
    term = 0.6 * 0.01 * np.sqrt(variance + 0.05) * np.abs(ON_SPOT * (ON_RATE + ON_SPOT - 1))
    assert np.all(np.abs(found - expected) < 1e-9 + 1e-3 * term)


@pytest.mark.parametrize("reversion", [-0.02, 0.0, 0.049, 0.051, 2.0])
def test_black_scholes_hull_white(reversion):
    model, state = (
        dp.BlackScholesHullWhite(100.0, 0.2, reversion, 0.015, -0.5),
        np.array([0.1, 0.02]),
    )
    (early, before), (late, after) = (jax.jit(type(model).growth)(model, t) for t in (START, END))
    u = -ON_SPOT[:, None] * after + ON_RATE[:, None] * np.array([0.0, 1.0])
    found = log_transform(model, u, state) + ON_SPOT * late
    start = [(early - before @ state).item(), 0.04, 0.02]
    expected = by_integration(start, (1.0, 0.04, 0.0, 0.0), (reversion, 0.015, -0.5), ON_RATE)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_black_scholes():
    found = log_transform(dp.BlackScholes(100.0, 0.2), ON_SPOT[:, None], np.array([0.1]))
    expected = by_integration([0.1 - 0.02 * START, 0.04, 0.0], (1.0, 0.04, 0.0, 0.0))
    np.testing.assert_allclose(found - 0.02 * END * ON_SPOT, expected, atol=1e-8)


def test_one_correlation_stands_for_every_pair():
    model = dp.BlackScholes([90.0, 100.0, 110.0], [0.1, 0.2, 0.3], correlation=0.5)
    expected = np.outer([0.1, 0.2, 0.3], [0.1, 0.2, 0.3]) * (1 + np.eye(3))
    np.testing.assert_allclose(model.covariance(2.0), expected)
    assert model.parameters()["correlation"].shape == ()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dp.BlackScholes(100.0, 20.0), "sigma must be at most"),
        (lambda: dp.BlackScholes(-1.0, 0.2), "spot must be at least"),
        (lambda: dp.BlackScholes([1.0, 2.0], 0.2), "give a correlation"),
        (lambda: dp.BlackScholes([1.0, 2.0], [0.2] * 3, correlation=0.0), "one for each spot"),
        (lambda: dp.BlackScholes([1.0] * 3, 0.2, correlation=-0.9), "negative eigenvalue"),
        (lambda: dp.Heston(100.0, [0.04, 0.05], 1.0, 0.04, 0.3, 0.0), "variance must be one"),
        (lambda: dp.Heston(100.0, 0.04, 0.0, 0.04, 0.3, 0.0), "reversion must be at least"),
        (lambda: dp.HestonHullWhite(1.0, 0.04, 1.0, 0.04, 0.3, -0.8, 0.1, 0.01, 0.8), "at most 1"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(dp.InputError, match=message):
        build()
