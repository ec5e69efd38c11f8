"""Each simulation against its discounted moments, and those against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import ncx2

import diffprice as dp
from diffprice.models.moments import Cumulants
from diffprice.models.simulation import path_steps, quadratic_exponential, simulate
from diffprice.numerics.regression import monomials, whitening
from diffprice.numerics.sampling import Sampler

FELLER_FAILS = (100.0, 0.05, 0.3, 0.05, 0.6, -0.3)
CORRELATION = [[1.0, -0.7, 0.2], [-0.7, 1.0, 0.1], [0.2, 0.1, 1.0]]
MODELS = {
    "gaussian": lambda: dp.Gaussian(
        [0.8, 0.0, -0.05], [[0.1, 0.2, 0.1], [0.2, 0.1, 0.1]], CORRELATION, knots=[0.45]
    ),
    "black_scholes": lambda: dp.BlackScholes([90.0, 110.0], [0.2, 0.3], correlation=0.5),
    "black_scholes_hull_white": lambda: dp.BlackScholesHullWhite(100.0, 0.2, 0.3, 0.1, -0.6),
    "heston": lambda: dp.Heston(100.0, 0.0348, 1.15, 0.05, 0.39, -0.64),
    "heston_hull_white": lambda: dp.HestonHullWhite(*FELLER_FAILS, 0.1, 0.02, 0.6),
}


@jax.jit(static_argnames="measure")
def simulated_and_exact(dynamics, measure):
    """The discounted moments of the whitened state after a year, up to the third."""
    times = jnp.arange(1, 21) / 20
    noises = path_steps(dynamics, times, times, measure).noises
    paths = simulate(dynamics, times, Sampler(1, "antithetic").normals(20, noises, 2**15), measure)
    frame, origin = whitening(paths.states[-1]), jnp.zeros((dynamics.factors, 1))
    samples = jnp.exp(paths.log_discount[-1])[:, None] * monomials(frame @ paths.states[-1], 3)
    pairs = samples.reshape(2, 2**14, -1).mean(axis=0)
    cumulants = Cumulants.of(dynamics, jnp.zeros(()), times[-1], frame, 3)
    discount, moments = cumulants.moments(dynamics, origin, list(origin))
    exact = discount * jnp.concatenate([jnp.atleast_1d(moment) for moment in moments])
    return pairs.mean(axis=0), pairs.std(axis=0) / 2**7, exact


@pytest.mark.parametrize(
    ("name", "measure"), [("gaussian", "forward"), *((name, "bank_account") for name in MODELS)]
)
def test_paths_have_the_discounted_moments(name, measure):
    found, error, exact = simulated_and_exact(MODELS[name](), measure)
    # Over a whole year H1HW holds to the second moments, which are the first ten.
    terms = slice(10 if name == "heston_hull_white" else None)
    assert (np.abs(found - exact) <= 4 * error + 1e-9)[terms].all(), (found - exact) / error


def test_heston_moments_of_the_variance_are_the_non_central_chi_squares():
    model, length, level, centre = dp.Heston(*FELLER_FAILS), 0.1, np.array([0.001, 0.4]), 0.02

    @jax.jit
    def moments(states):
        cumulants = Cumulants.of(model, jnp.zeros(()), length, 20 * jnp.eye(2), 3)
        return cumulants.moments(model, states, [0.0, 20 * (centre - 0.05)])[1]

    found = moments(np.stack([np.zeros(2), level - 0.05]))
    scale = 0.6**2 * -np.expm1(-0.3 * length) / (4 * 0.3)
    law = ncx2(4 * 0.3 * 0.05 / 0.6**2, level * np.exp(-0.3 * length) / scale, -centre, scale)
    for order, term in ((1, 2), (2, 5), (3, 9)):
        np.testing.assert_allclose(found[term], 20**order * law.moment(order), rtol=1e-6)


def test_qe_matches_two_moments_and_stays_above_zero():
    ratios = np.sqrt([0.0, 0.1, 1.0, 1.5, 2.0, 12.0])[:, None]
    normal = ndtri((np.arange(50_000) + 0.5) / 50_000)
    shock = np.asarray(jax.jit(quadratic_exponential)(1.0, ratios, normal))
    np.testing.assert_allclose(shock.mean(axis=1), 0.0, atol=2e-4)
    np.testing.assert_allclose(shock.std(axis=1), 1.0, atol=3.5e-3)
    assert (1 + ratios * shock).min() > -1e-12


def test_mistakes_are_named():
    with pytest.raises(dp.InputError, match="bank_account"):
        path_steps(MODELS["heston"](), np.zeros(1), np.ones(1), "forward")
    with pytest.raises(dp.InputError, match=r"shape \(1, 2, paths\)"):
        jax.eval_shape(simulate, MODELS["heston"](), np.ones(1), np.zeros((1, 1, 8)))
