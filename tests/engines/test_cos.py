"""COS under Gaussian dynamics. The contract suite has the reference swaptions."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import diffprice as dp
from diffprice.engines.cos import series
from diffprice.valuation.plan import Valuation
from tests import cases
from tests.equity_cases import black

MARKET = dp.Market.from_curves(dp.Curve.flat(0.03))
TIMES = np.arange(1.0, 6.0)

price = jax.jit(Valuation.price)


def european(valuation):
    """The same shapes, with only the last date exercisable."""
    trade = valuation.trade
    return replace(valuation, trade=replace(trade, exercisable=TIMES[-1] == trade.times))


def hybrid_variance(model, length):
    """The variance of the log-forward under Black-Scholes Hull-White."""
    sigma, kappa, eta, rho = map(
        float, (model.sigma, model.rate_reversion, model.rate_sigma, model.rate_rho)
    )

    def rate(left):
        bond = eta * (-np.expm1(-kappa * left) / kappa if kappa else left)
        return sigma**2 + 2 * rho * sigma * bond + bond**2

    return quad(rate, 0, length)[0]


def test_cos_sin_is_accurate_to_rounding():
    angles = np.linspace(-3000.0, 3000.0, 10_001)
    found = jax.jit(series.cos_sin)(angles)
    np.testing.assert_allclose(found, [np.cos(angles), np.sin(angles)], atol=1e-12)


def test_the_error_falls_faster_than_the_eighth_power_and_is_estimated():
    case = cases.BERMUDANS["hw_1y9y_receiver"]
    trade, model, market = cases.build(case)
    planned = Valuation.of(trade, model, market, dp.COS())
    coarse, fine = (
        replace(planned, engine=dp.COS()._with(_resolution=series.Resolution((n,), 6.5)))
        for n in (48, 96)
    )
    errors = [
        abs(price(each, model, market) - case["expected"]["price"]) for each in (coarse, fine)
    ]
    assert errors[0] > 2**8 * errors[1]
    estimate = jax.jit(Valuation.error)(coarse, model, market.curve_pair(None))
    assert estimate == pytest.approx(float(errors[0]), rel=0.3)


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize(
    "terms",
    [
        (0.2, 0.0, 0.015, 0.5),
        (0.2, 0.03, 0.015, -1.0),
        (0.8, 0.5, 0.02, 1.0),
        (0.2, 14.0, 0.1, -0.5),
        (0.2, 0.03, 0.0, 0.5),
        (0.0, -0.02, 0.02, 0.0),
    ],
)
def test_black_scholes_hull_white_european(kind, sign, terms):
    model = dp.BlackScholesHullWhite(100.0, *terms, dividend_yield=0.01)
    valuation = Valuation.of(dp.EquityOption(kind, 110.0, TIMES), model, MARKET, dp.COS())
    expected = black(sign, 100 * np.exp(-0.05), 110 * np.exp(-0.15), hybrid_variance(model, 5.0))
    assert price(european(valuation), model, MARKET) == pytest.approx(expected, abs=1e-4)


def test_with_no_volatility_the_best_date_is_taken():
    model = dp.BlackScholesHullWhite(100.0, 0.0, 0.03, 0.0, 0.0, dividend_yield=0.3)
    valuation = Valuation.of(dp.EquityOption("put", 500.0, TIMES), model, MARKET, dp.COS())
    best = np.max(500 * np.exp(-0.03 * TIMES) - 100 * np.exp(-0.3 * TIMES))
    assert price(valuation, model, MARKET) == pytest.approx(best, rel=1e-9)


@pytest.mark.long
def test_black_scholes_hull_white_bermudan_agrees_with_fgt():
    model, trade = (
        dp.BlackScholesHullWhite(100.0, 0.2, 0.1, 0.02, 0.5),
        dp.EquityOption("put", 110.0, TIMES),
    )
    found, other = (dp.price(trade, model, MARKET, engine) for engine in (dp.COS(), dp.FGT(2)))
    assert found == pytest.approx(float(other), abs=3e-4)


@pytest.mark.long
def test_gamma_is_smooth_where_the_boundary_curves_back_across_the_grid():
    shifts = np.linspace(-5e-4, 5e-4, 15)
    case = cases.BERMUDANS["g2_yamakami_2018"]
    gammas = [cases.greeks(case, dp.COS(), shift)["gamma"] for shift in shifts]
    np.testing.assert_allclose(gammas, np.polyval(np.polyfit(shifts, gammas, 2), shifts), rtol=1e-3)


@jax.jit
def held(valuation, model, dates, states):
    claim = valuation.trade.claim(model, MARKET.curve_pair(None))
    hold = valuation.engine.continuation(model, claim, dates)
    indices = np.arange(dates.size)
    return jax.vmap(hold, (0, None))(indices, states), jax.vmap(hold.covers, (0, None))(
        indices, states
    )


def test_continuation_is_blacks_formula_and_zero_after_expiry():
    model = dp.BlackScholesHullWhite(100.0, 0.2, 0.1, 0.02, 0.5)
    valuation = Valuation.of(dp.EquityOption("put", 110.0, TIMES), model, MARKET, dp.COS())
    dates, states = (
        np.array([0.3, 2.0, 4.5, 5.0]),
        np.array([[0, 0], [0.4, 0.02], [-0.5, -0.01], [9, 0]]),
    )
    values, is_covered = held(european(valuation), model, dates, states)
    for date, found in zip(dates[:3], values, strict=False):
        convexity, loading = model.growth(date)
        spots = 100 * np.exp(convexity - states[:3] @ loading[0])
        convexity, loading = dp.HullWhite(0.1, 0.02).dynamics().bond(date, np.array(5.0))
        strikes = 110 * np.exp(-0.15 + convexity - loading * states[:3, 1])
        expected = black(-1, spots, strikes, hybrid_variance(model, 5 - date))
        np.testing.assert_allclose(found[:3], expected, atol=2e-3)
    assert not np.any(values[3])
    assert np.all(is_covered[:3] == np.array([True, True, True, False]))


def test_bad_settings_and_models_are_refused():
    with pytest.raises(dp.InputError, match="accuracy must be at most"):
        dp.COS(accuracy=100)
    hybrid = dp.HestonHullWhite(100.0, 0.04, 1.0, 0.04, 0.3, -0.5, 0.03, 0.01, 0.3)
    with pytest.raises(dp.InputError, match=r"COS cannot price HestonHullWhite.*SGBM"):
        dp.price(dp.EquityOption("put", 100.0, 1.0), hybrid, MARKET, dp.COS())
    daily = dp.EquityOption("put", 100.0, np.arange(1, 5001) / 365)
    with pytest.raises(dp.InputError, match="lower accuracy"):
        dp.price(daily, dp.Heston(100.0, 0.04, 1.0, 0.04, 0.3, -0.5), MARKET, dp.COS(8.0))
