import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

from diffprice.numerics.black import bachelier, bachelier_deviation, black, black_deviation

DISTANCES = np.array([0.0, 1e-9, 0.01, 0.3, 1.0, 2.0, 3.0, 6.0, 12.0, 25.0, 36.0])


def test_prices_match_quantlib():
    strikes = np.array([0.01, 0.035, 0.04, 0.07])
    normal = [ql.bachelierBlackFormula(ql.Option.Call, k, 0.04, 0.012) for k in strikes]
    lognormal = [ql.blackFormula(ql.Option.Put, k, 0.04, 0.45) for k in strikes]
    np.testing.assert_allclose(jax.jit(bachelier)(0.04 - strikes, 0.012), normal, rtol=1e-10)
    np.testing.assert_allclose(jax.jit(black)(strikes, 0.04, 0.45), lognormal, rtol=1e-10)


@pytest.mark.parametrize("deviation", [1e-5, 0.01, 0.3])
def test_a_normal_vol_comes_back_however_far_from_the_money(deviation):
    moneyness = deviation * np.concatenate([-DISTANCES, [0.5, 3.0]])
    found = jax.jit(bachelier_deviation)(jax.jit(bachelier)(moneyness, deviation), moneyness)
    np.testing.assert_allclose(found, deviation, rtol=1e-11)


@pytest.mark.parametrize("deviation", [1e-3, 0.3, 2.0, 8.0])
def test_a_lognormal_vol_comes_back_however_far_from_the_money(deviation):
    strikes = 0.03 * np.exp(deviation * np.concatenate([DISTANCES[:-1], [-0.5, -1.0]]))
    found = jax.jit(black_deviation)(jax.jit(black)(0.03, strikes, deviation), 0.03, strikes)
    np.testing.assert_allclose(found, deviation, rtol=1e-9)


def test_an_impossible_price_has_no_vol():
    assert np.isnan(jax.jit(bachelier_deviation)(jnp.array([0.005, -1.0]), 0.01)).all()
    assert np.isnan(jax.jit(black_deviation)(jnp.array([0.005, 0.05]), 0.04, 0.03)).all()


def test_inverses_undo_the_formulas_to_second_order():
    def round_trips(at):
        forward, strike, deviation = at
        normal = bachelier_deviation(bachelier(forward - strike, deviation), forward - strike)
        return normal + black_deviation(black(forward, strike, deviation), forward, strike)

    at = jnp.array([1.0, 1.2, 0.25])
    gradient, hessian = jax.jit(lambda x: (jax.grad(round_trips)(x), jax.hessian(round_trips)(x)))(
        at
    )
    np.testing.assert_allclose(gradient, [0, 0, 2], atol=1e-12)
    np.testing.assert_allclose(hessian, 0, atol=1e-10)
