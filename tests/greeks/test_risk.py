import json

import jax
import numpy as np
import pytest
from scipy.stats import norm

import diffprice as dp
from diffprice.greeks.profiles import exercise_boundary
from tests.cases import BERMUDANS, BP, build

CASE = BERMUDANS["hw_1y9y_receiver"]


@pytest.fixture(scope="module")
def risk():
    return dp.risk(*build(CASE), cross_gamma=True)


def test_greeks_are_labelled_and_in_desk_units(risk):
    expected = CASE["expected"]
    assert risk.price == pytest.approx(expected["price"], abs=0.001 * BP)
    assert risk.dv01 == pytest.approx(expected["delta"] * BP, rel=1e-5)
    assert risk.gamma == pytest.approx(expected["gamma"] * BP**2, rel=1e-5)
    assert risk.parameter_greeks["sigma"] * 0.01 == pytest.approx(expected["vega"], rel=1e-5)
    assert list(risk.delta.index) == ["discount 1Y", "discount 100Y"]
    assert risk.vega.empty
    assert risk.error_estimate < 0.001 * BP


def test_cross_gamma_is_the_change_in_each_delta(risk):
    trade, model, _ = build(CASE)
    up, down = (
        dp.risk(trade, model, dp.Market.from_curves(curve), cross_gamma=True).delta
        for curve in (dp.Curve.from_zero_rates([1, 100], [0.04, 0.04 + h]) for h in (BP, -BP))
    )
    np.testing.assert_allclose(risk.cross_gamma["discount 100Y"], (up - down) / 2, rtol=1e-4)


def test_theta_is_the_same_trade_a_day_later(risk):
    later = {key: np.array(CASE["trade"][key]) - 1 / 365 for key in ("times", "exercise")}
    assert risk.theta == pytest.approx(
        float(dp.price(*build(CASE, **later))) - risk.price, rel=1e-5
    )


def test_the_first_exercise_probability_is_risk_neutral(risk):
    trade, model, market = build(CASE)
    rate = exercise_boundary(trade, model, market)["boundary"].iloc[0]
    states, years = np.linspace(-0.05, 0.05, 2001)[:, None], np.arange(1, 10)
    loadings, variance = -np.expm1(-0.03 * years) / 0.03, -1e-4 * np.expm1(-0.06) / 0.06
    bonds = np.exp(-0.04 * years - loadings * states - 0.5 * variance * loadings**2)
    boundary = np.interp(rate, (1 - bonds[:, -1]) / bonds.sum(axis=1), states[:, 0])
    exact = norm.cdf(boundary, 0.5e-4 * loadings[0] ** 2, np.sqrt(variance))
    assert risk.exercise_probabilities.iloc[0] == pytest.approx(exact, rel=1e-3)
    assert risk.exercise_probabilities.min() > 0
    assert risk.exercise_probabilities.sum() < 1


def test_coterminals_are_the_europeans(risk):
    assert risk.coterminals["3Y"] == pytest.approx(
        float(dp.price(*build(CASE, exercise=[3.0]))), abs=1e-12
    )
    assert risk.switch_premium == pytest.approx(risk.price - risk.coterminals.max())


def test_a_result_converts_and_displays(risk):
    assert json.loads(risk.to_json())["model"] == {"reversion": 0.03, "sigma": 0.01}
    frame = risk.to_frame()
    assert frame[frame["measure"] == "delta"]["value"].sum() == pytest.approx(risk.dv01)
    assert "discount 100Y" in risk._repr_html_()
    assert "DV01" in str(risk)


def test_an_exercise_today_is_taken_if_it_pays():
    _, model, market = build(CASE)
    deep = dp.risk(dp.BermudanSwaption.from_times([0, 1, 2], 0.09, "receiver"), model, market)
    swap = 0.09 * np.exp(-0.04) + 1.09 * np.exp(-0.08) - 1
    assert deep.price == pytest.approx(swap, abs=1e-14)
    np.testing.assert_allclose(deep.exercise_probabilities, [1, 0], atol=1e-12)
    even = dp.risk(dp.BermudanSwaption.from_times([0, 1, 2], 0.04, "receiver"), model, market)
    assert even.price == pytest.approx(even.coterminals["1Y"], abs=1e-9)
    assert even.exercise_probabilities.iloc[0] == 0
    assert 0.4 < even.exercise_probabilities.iloc[1] < 0.5


def test_an_equity_option_has_spot_greeks():
    option, market = (
        dp.EquityOption("call", 100.0, [1.0]),
        dp.Market.from_curves(dp.Curve.flat(0.04)),
    )
    risk = dp.risk(option, dp.BlackScholes(spot=100.0, sigma=0.2), market)
    assert risk.spot_delta == pytest.approx(norm.cdf(0.3), rel=1e-6)
    assert risk.spot_gamma == pytest.approx(norm.pdf(0.3) / 20, rel=1e-5)
    assert risk.exercise_probabilities.iloc[0] == pytest.approx(norm.cdf(0.1), rel=1e-5)


@pytest.mark.long
def test_three_factors_count_exercises_on_paths(risk):
    trade, _, market = build(CASE)
    model = dp.Gaussian([0.03] * 3, [0.01 / np.sqrt(3)] * 3, np.eye(3))
    counted = dp.risk(trade, model, market).exercise_probabilities
    np.testing.assert_allclose(counted, risk.exercise_probabilities, atol=0.02)


def test_arguments_that_do_not_apply_are_refused():
    trade, model, market = build(CASE)
    with pytest.raises(dp.InputError, match="for a book"):
        dp.risk(trade, model, market, scenarios=[dp.Scenario("up", 0.01)])
    with pytest.raises(dp.InputError, match="for one trade"):
        dp.risk([trade], model, market, cross_gamma=True)
    with pytest.raises(dp.InputError, match=r"use dp.price"):
        jax.jit(lambda model: dp.risk(trade, model, market).price)(model)
