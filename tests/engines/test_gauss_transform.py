import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffprice as dp


def direct(sources, weights, targets, bandwidth):
    gaps = targets.reshape(len(targets), 1, -1) - sources.reshape(len(sources), -1)
    return jnp.exp(-0.5 * (gaps**2).sum(axis=-1) / bandwidth**2) @ weights


def scattered(*shape):
    random = np.random.default_rng(7)
    sources, targets = random.normal(size=(300, *shape)), 2 * random.normal(size=(200, *shape))
    return sources, random.normal(size=300), targets


@pytest.mark.parametrize(
    ("shape", "bandwidth", "tolerance"),
    [((), 0.05, 1e-3), ((), 0.2, 1e-13), ((2,), 0.3, 1e-5), ((2,), 0.5, 1e-11), ((3,), 1.0, 1e-3)],
)
def test_matches_the_direct_sum_to_the_tolerance(shape, bandwidth, tolerance):
    sources, weights, targets = scattered(*shape)
    fast = dp.gauss_transform(sources, weights, targets, bandwidth, tolerance=tolerance)
    error = np.abs(fast - jax.jit(direct)(sources, weights, targets, bandwidth)).max()
    assert error < tolerance * np.abs(weights).sum()


def test_one_source_meets_the_tolerance_at_every_offset():
    targets = np.linspace(-12, 12, 2001)
    fast = dp.gauss_transform([0.0], [1.0], targets, 1.0, tolerance=1e-6)
    np.testing.assert_allclose(fast, np.exp(-0.5 * targets**2), atol=1e-6, rtol=0)


def test_first_and_second_derivatives_match_the_direct_sum():
    inputs = (*scattered(2), 0.6)

    def derivatives(transform):
        gradient = jax.grad(lambda *a: jnp.sum(jnp.sin(transform(*a))), argnums=(0, 1, 2, 3))
        return jax.jit(lambda *a: jax.jvp(gradient, a, a))(*inputs)

    fast = derivatives(lambda *a: dp.gauss_transform(*a, span=14.0))
    for found, exact in zip(*map(jax.tree.leaves, (fast, derivatives(direct))), strict=True):
        np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-6)


def test_targets_too_many_to_read_at_once_keep_their_values_and_derivatives():
    sources, weights, _ = scattered(2)
    targets = 2 * np.random.default_rng(8).normal(size=(9001, 2))

    def with_gradient(transform):
        def total(weights, targets):
            values = transform(sources, weights, targets, 0.6)
            return jnp.sum(jnp.sin(values)), values

        return jax.jit(jax.grad(total, argnums=(0, 1), has_aux=True))(weights, targets)

    both = with_gradient(dp.gauss_transform), with_gradient(direct)
    for found, exact in zip(*map(jax.tree.leaves, both), strict=True):
        np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-6)


def test_sources_wider_than_the_span_are_refused_or_nan():
    sources, weights, targets = scattered()
    with pytest.raises(dp.InputError, match="raise span"):
        dp.gauss_transform(sources, weights, targets, 0.1, span=5.0)
    traced = jax.jit(lambda s: dp.gauss_transform(s, weights, targets, 0.1, span=5.0))
    assert np.isnan(traced(sources)).all()


def test_a_transform_too_large_for_memory_is_refused():
    with pytest.raises(dp.InputError, match="2 GB"):
        dp.gauss_transform(*scattered(2), 1e-4)
