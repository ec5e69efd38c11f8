import jax
import numpy as np
import pytest

from diffprice.numerics import piecewise


@pytest.mark.parametrize(
    ("fit", "degree"), [(piecewise.lines, 1), (piecewise.parabolas, 2), (piecewise.cubic_spline, 3)]
)
def test_a_rule_is_exact_for_its_own_degree_however_narrow_the_density(fit, degree):
    polynomial, nodes = (
        np.polynomial.Polynomial([1.0, -0.5, 0.2, 0.01][: degree + 1]),
        np.arange(40.0),
    )
    means = np.array([18.0, 20.3])
    integrate = jax.jit(
        lambda v, s: piecewise.tail_expectation(piecewise.jumps(fit(v)), nodes, means, s)
    )
    for deviation in (1e-4, 2.0):
        expected = polynomial(means) + deviation**2 / 2 * polynomial.deriv(2)(means)
        np.testing.assert_allclose(integrate(polynomial(nodes), deviation), expected, rtol=1e-11)


def test_a_root_has_the_implicit_derivatives():
    def root(level):
        pieces = jax.numpy.array([[-level], [0.0], [1.0]])
        return piecewise.root_in_cells(pieces, np.array([True]))[0]

    found = jax.jit(lambda x: (root(x), jax.grad(root)(x), jax.grad(jax.grad(root))(x)))(0.36)
    np.testing.assert_allclose(found, [0.6, 0.5 / 0.6, -0.25 / 0.6**3], rtol=1e-10)
