"""A caller's derivative passes through every solve, with or without `jit` around it."""

import jax
import numpy as np
import pytest

import diffprice as dp
from diffprice.io import demo
from tests.calibration.markets import GRID, HULL_WHITE, bermudan, bumped, flat, market


def assert_slope_matches_a_bump(function, market, rel=1e-5):
    along = np.random.default_rng(0).uniform(0.2, 1.0, flat(market).size)
    up, down = (float(function(bumped(market, step * along))) for step in (1e-7, -1e-7))
    assert abs(up - down) > 1e-9
    assert flat(jax.grad(function)(market)) @ along == pytest.approx((up - down) / 2e-7, rel=rel)


def test_a_plain_gradient_passes_through_the_bootstrap():
    quoted = dp.read_market(demo.MARKET)
    assert_slope_matches_a_bump(lambda market: market.curves["SOFR"].solve().discount(5.0), quoted)


@pytest.mark.shipped
def test_a_plain_gradient_of_the_price_gives_the_labelled_deltas_and_vegas():
    trade, quoted = dp.read_trade(demo.TRADE), dp.read_market(demo.MARKET)
    fit = dp.calibrate(HULL_WHITE, quoted, dp.coterminals(trade))
    gradient = jax.grad(dp.price, argnums=2)(trade, fit, quoted)
    risk = dp.risk(trade, fit, quoted)
    assert 1e-4 * gradient.curves["SOFR"].quotes.sum() == pytest.approx(risk.dv01, rel=1e-6)
    assert 1e-4 * gradient.vols["SOFR"].quotes.sum() == pytest.approx(
        risk.vega.sum().sum(), rel=1e-6
    )


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(HULL_WHITE, marks=pytest.mark.shipped, id="exact"),
        pytest.param(dp.HullWhite(), marks=pytest.mark.shipped, id="searched"),
        pytest.param(dp.G2(), marks=pytest.mark.long, id="two factors"),
    ],
)
def test_a_calibration_inside_a_callers_gradient_or_jit(model):
    basket = dp.coterminals(bermudan()) if model is HULL_WHITE else GRID

    def total_sigma(market):
        return dp.calibrate(model, market, basket).model.sigma.sum()

    assert_slope_matches_a_bump(total_sigma, market(), rel=1e-3)
    np.testing.assert_allclose(jax.jit(total_sigma)(market()), total_sigma(market()), rtol=1e-6)
