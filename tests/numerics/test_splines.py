import jax
import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from diffprice.numerics.axes import HalfStretched, Quantiles, Stretched, Uniform
from diffprice.numerics.splines import GridSpline


@pytest.mark.parametrize("degree", [3, 5])
def test_matches_scipy_on_a_plane_and_is_flat_outside(degree):
    values = np.random.default_rng(0).normal(size=(12, 9))
    rows, columns = np.array([-1.0, 0.3, 5.0, 10.9, 11.0]), np.array([0.0, 4.4, 7.7, 20.0])
    spline = jax.jit(lambda v: GridSpline.through(v, degree)(rows[:, None], columns))
    down = make_interp_spline(np.arange(12), values, degree)(rows.clip(0, 11))
    expected = make_interp_spline(np.arange(9), down, degree, axis=1)(columns.clip(0, 8))
    np.testing.assert_allclose(spline(values), expected, atol=1e-12)


@pytest.mark.parametrize(
    "axis",
    [Uniform(11, 5.0), Quantiles(11, 5.0), Stretched(11, 5.0, 3.0), HalfStretched(11, 5.0, 3.0)],
)
def test_an_axis_finds_its_own_nodes(axis):
    assert axis.nodes[-1] == pytest.approx(5)
    np.testing.assert_allclose(jax.jit(axis.position)(axis.nodes), np.arange(11), atol=1e-12)
