import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffprice.numerics import regression
from diffprice.numerics.bundling import Partition, facing

POINTS = np.random.default_rng(0).normal(size=(2, 1200))


def test_each_group_gets_its_own_least_squares_fit_and_an_empty_one_zero():
    weights = np.stack([POINTS[0] > 0, np.exp(POINTS[1]), np.zeros(1200)])
    target = np.abs(POINTS[0] - POINTS[1])
    (found,) = jax.jit(lambda x, y: regression.fit(x, [y], 3, lambda terms: weights @ terms))(
        POINTS, target
    )
    basis = np.stack([POINTS[0] ** i * POINTS[1] ** j for i, j in regression.powers(2, 3)], axis=1)
    for group, root in enumerate(np.sqrt(weights)):
        expected = np.linalg.lstsq(basis * root[:, None], target * root)[0]
        np.testing.assert_allclose(found[:, group], expected, atol=1e-8)
    value = jax.jit(regression.polynomial, static_argnums=2)(found[:, 1], POINTS, 3)
    np.testing.assert_allclose(value, basis @ found[:, 1], atol=1e-12)


def test_the_frame_whitens_and_faces_the_gradient():
    points, gradient = np.array([[1.0, 0.0], [-0.99, 0.1]]) @ POINTS, np.array([2.0, 3.0])
    frame = jax.jit(lambda x: facing(regression.whitening(x), gradient))(points)
    np.testing.assert_allclose(np.cov(frame @ points, bias=True), np.eye(2), atol=1e-5)
    assert frame[0, 1] / frame[0, 0] == pytest.approx(1.5)


@pytest.mark.parametrize("counts", [(10,), (5, 3), (8, 1)])
def test_equal_number_bundles_share_their_sample_equally(counts):
    bundle = jax.jit(lambda x: Partition.equal_number(x, counts).locate(x))(POINTS)
    assert (np.bincount(bundle) == 1200 / np.prod(counts)).all()
    assert (np.diff((bundle // np.prod(counts[1:], dtype=int))[np.argsort(POINTS[0])]) >= 0).all()


def test_bifurcation_halves_at_the_mean_and_leaves_no_small_bundle():
    points = jnp.asarray(np.exp(POINTS))
    bundle = jax.jit(lambda x: Partition.bifurcation(x, (4, 4), 30).locate(x))(points)
    assert np.array_equal(bundle >= 8, points[0] > points[0].mean())
    sizes = np.bincount(bundle, minlength=16)
    assert sizes[sizes > 0].min() >= 30
    assert 8 < np.count_nonzero(sizes) < 16
