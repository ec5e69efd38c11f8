"""COS under Heston, against the reference tables and Lewis's integral."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffprice as dp
from diffprice.runtime.shapes import padded
from diffprice.valuation.plan import Valuation
from tests.engines.test_cos import MARKET, held, price
from tests.equity_cases import EQUITY, build, named, spot_greeks

# Uneven, so that one step's kernel is reused and the others are built afresh.
TIMES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.72, 0.8, 0.9, 1.0])
MODELS = {
    "Feller holds": dp.Heston(100.0, 0.04, 3.0, 0.06, 0.3, -0.7, dividend_yield=0.02),
    "Feller fails sixfold": dp.Heston(100.0, 0.05, 0.6, 0.05, 0.6, -0.3, dividend_yield=0.02),
    "no variance today": dp.Heston(100.0, 0.0, 1.0, 0.04, 0.5, -0.5, dividend_yield=0.02),
    "a fat right tail": dp.Heston(100.0, 0.5, 0.5, 0.5, 1.5, 0.6, dividend_yield=0.02),
    "perfect correlation": dp.Heston(100.0, 0.04, 1.5, 0.04, 0.3, -1.0, dividend_yield=0.02),
    "no vol of variance": dp.Heston(100.0, 0.09, 1.0, 0.04, 0.0, 0.0, dividend_yield=0.02),
}


def valued(kind, model, exercisable=None):
    valuation = Valuation.of(dp.EquityOption(kind, 105.0, TIMES), model, MARKET, dp.COS())
    if exercisable is None:
        return valuation
    exercisable = padded(exercisable, valuation.trade.times.shape)
    return replace(valuation, trade=replace(valuation.trade, exercisable=exercisable))


@jax.jit
def lewis_put(model, time=0.0, state=(0.0, 0.0)):
    """The put that expires in a year, in today's money."""
    frequencies = (np.arange(20_000) + 0.5) / 10
    u = jnp.stack([0.5 + 1j * frequencies, 0 * frequencies], axis=-1)
    constant, slopes = model.exponent(u, time, 1.0)
    forward, strike = model.spot * jnp.exp(-model.dividend_yield), 105 * np.exp(-0.03)
    transform = jnp.exp(constant + slopes @ jnp.array(state) + u[:, 0] * jnp.log(forward / strike))
    return strike * (1 - jnp.sum(transform.real / (frequencies**2 + 0.25)) / (10 * np.pi))


@pytest.mark.parametrize(
    "name",
    [
        *named("Table 3.2", "Table 3.3"),
        *(pytest.param(name, marks=pytest.mark.long) for name in named("Table 2")),
    ],
)
def test_reference_values(name):
    found, expected = spot_greeks(*build(EQUITY[name]), dp.COS()), EQUITY[name]["verified"]
    assert found["value"] == pytest.approx(expected["value"], abs=5e-4)
    if "delta" in expected:
        assert found["delta"] == pytest.approx(expected["delta"], rel=0.005)
        assert found["gamma"] == pytest.approx(expected["gamma"], rel=0.02)


@pytest.mark.parametrize("name", MODELS)
def test_europeans_rolled_back_in_ten_steps(name):
    model = MODELS[name]
    put, call = (price(valued(kind, model, TIMES == 1), model, MARKET) for kind in ("put", "call"))
    assert put == pytest.approx(float(lewis_put(model)), abs=5e-4)
    assert call - put == pytest.approx(100 * np.exp(-0.02) - 105 * np.exp(-0.03), abs=1e-5)


@pytest.mark.shipped
def test_parameter_greeks_where_the_feller_condition_fails():
    model = MODELS["Feller fails sixfold"]
    valuation = valued("put", model)
    slopes = jax.jit(jax.grad(Valuation.price, argnums=1))(valuation, model, MARKET)
    leaves, structure = jax.tree.flatten(model)
    for position, slope in enumerate(jax.tree.leaves(slopes)):
        bump = 1e-3 * abs(leaves[position]) * np.eye(len(leaves))[position]
        up, down = (
            price(valuation, structure.unflatten(jnp.array(leaves) + sign * bump), MARKET)
            for sign in (1, -1)
        )
        assert slope == pytest.approx(float((up - down) / (2 * bump.sum())), rel=5e-3)


def test_continuation_is_the_european_from_each_state():
    model, dates = MODELS["Feller fails sixfold"], np.array([0.05, 0.5, 0.7, 1.0])
    states = np.array([[0.0, 0.0], [0.1, -0.05], [-0.2, 0.2], [0.3, -0.04], [0.0, 50.0]])
    values, is_covered = held(valued("put", model, TIMES == 1), model, dates, states)
    expected = [[lewis_put(model, date, tuple(x)) for x in states[:4]] for date in dates[:3]]
    np.testing.assert_allclose(values[:3, 0], np.array(expected)[:, 0], atol=1e-3)
    # The other states have no variance, or five times today's.
    np.testing.assert_allclose(values[:3, :4], expected, atol=0.01)
    assert not np.any(values[3])
    assert is_covered[1].tolist() == [True, True, True, True, False]
