import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.stats import norm

from diffprice.numerics.convolution import MOST_DIRECT, Convolution, sharpening
from diffprice.numerics.exponentials import centred, over_nodes, over_terms


@pytest.mark.parametrize("size", [16, MOST_DIRECT + 16], ids=["direct", "fft"])
def test_a_convolution_and_its_transposes_are_the_matrix(size):
    random = np.random.default_rng(0)
    source, target, values, weights = random.normal(size=(4, size))
    step = Convolution(source, random.normal(size=2 * size - 1), target)
    distance = np.arange(size) - np.arange(size)[:, None] + size - 1
    matrix = target[:, None] * step.kernel[distance] * source
    pairs = np.outer(weights * target, values * source)

    @jax.jit
    def found(step):
        return step(values), source * step.sums_back(weights), step.by_distance(weights, values)

    expected = matrix @ values, weights @ matrix, np.bincount(distance.ravel(), pairs.ravel())
    np.testing.assert_allclose(np.hstack(found(step)), np.hstack(expected), atol=1e-11)


def test_sharpening_takes_variance_out_of_a_kernel():
    u, excess = np.linspace(-6, 6, 25), np.array([0.0, 0.05])
    sharpened = jax.jit(lambda excess, u: sharpening(excess, jnp.tile(u**2, (2, 1)), 8, (0, 0)))
    expected = norm.pdf(u, scale=np.sqrt(1 - excess)[:, None])
    np.testing.assert_allclose(norm.pdf(u) * sharpened(excess, u), expected, atol=1e-10)
    check_grads(sharpened, (excess, u / 6), order=2, modes=["fwd"])


def test_sums_of_exponentials_have_the_plain_formulas_derivatives():
    random, nodes = np.random.default_rng(0), centred(32)
    slopes, by_term, by_node = (random.normal(size=s) for s in ((2, 3), (2, 2, 3), (2, 2, 32)))

    def quick(x):
        return over_terms(by_term * x, slopes * x, 32), over_nodes(by_node * x, slopes * x)

    def plain(x):
        table = jnp.exp(-x * slopes[..., None] * nodes)
        return x * by_term @ table, x * by_node @ table.mT

    found, expected = (jax.jit(jax.jacfwd(jax.jacfwd(f)))(0.1) for f in (quick, plain))
    for pair in zip(found, expected, strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-10)
