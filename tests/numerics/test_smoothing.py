import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

from diffprice.numerics.smoothing import boundary_step, grid_step
from diffprice.numerics.special import decay_integral

NODES = np.linspace(-8, 8, 129)
WEIGHTS = norm.pdf(NODES) * (NODES[1] - NODES[0])


def value_and_curvature(function, at):
    return jax.jit(lambda x: (function(x), jax.grad(jax.grad(function))(x)))(at)


@pytest.mark.parametrize("step", [grid_step, boundary_step])
def test_a_call_on_a_coarse_grid_has_its_price_and_gamma(step):
    def call(strike):
        return jnp.sum(WEIGHTS * (NODES - strike) * step(NODES - strike))

    value, gamma = value_and_curvature(call, 0.3)
    assert value == pytest.approx(norm.pdf(0.3) - 0.3 * norm.sf(0.3), abs=1e-8)
    assert gamma == pytest.approx(norm.pdf(0.3), rel=1e-6)


def test_a_round_boundary_in_a_plane_has_its_gamma():
    def disc(level):
        gain = level - (NODES[:, None] ** 2 + NODES**2) / 2
        return WEIGHTS @ (gain * boundary_step(gain)) @ WEIGHTS

    value, gamma = value_and_curvature(disc, 1.7)
    assert value == pytest.approx(0.7 + np.exp(-1.7), abs=1e-6)
    assert gamma == pytest.approx(np.exp(-1.7), rel=1e-3)


def test_a_gain_that_never_crosses_zero_is_not_blurred():
    assert not np.any(jax.jit(boundary_step)(-np.exp(-(NODES**2)) - 1e-9))


def test_the_decay_integral_is_smooth_through_zero():
    rates = np.array([-0.00401, -0.00399, -1e-9, 0.0, 1e-9, 0.00399, 0.00401])
    curvature = jax.jit(jax.vmap(jax.grad(jax.grad(lambda a: decay_integral(a, 5.0)))))(rates)
    times, weights = np.polynomial.legendre.leggauss(20)
    times, weights = 2.5 * (times + 1), 2.5 * weights
    np.testing.assert_allclose(
        curvature, np.exp(-np.outer(rates, times)) @ (weights * times**2), 1e-9
    )
