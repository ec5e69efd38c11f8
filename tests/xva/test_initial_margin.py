from functools import cache

import jax
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import diffprice as dp
from diffprice.xva.scenarios.frames import Frames
from diffprice.xva.values.horizon import Move
from diffprice.xva.values.surfaces import StateFunction, surface
from tests.xva.sets import DATES, MARKET, MODEL, TIMES, profile, swap

HORIZON, MARGIN = 14 / 365, dp.InitialMargin(0.99, "10BD")
FLAT = dp.Market.from_curves(dp.Curve.flat(0.04))


def closed_form(model, time):
    """2.33 deviations of the swap's move, from its bonds' loadings in the forward state."""
    dynamics, curve, maturities = model.dynamics(), MARKET.curves["discount"], np.array(TIMES)
    flows = np.array([1, -0.042, -0.042, -1.042]) * curve.discount(maturities)
    delta = flows @ dynamics.loading(time, maturities) / curve.discount(time)
    return norm.ppf(0.99) * np.sqrt(delta @ dynamics.step_covariance(time, time + HORIZON) @ delta)


@pytest.mark.parametrize(
    "model",
    [MODEL, pytest.param(dp.G2([0.7, 0.04], [0.015, 0.011], rho=-0.7), marks=pytest.mark.long)],
)
def test_a_swaps_margin_is_its_closed_form(model):
    found = profile(
        [swap()], model=model, initial_margin=MARGIN, funding=dp.Funding(0.01), paths=2000
    )
    expected = [closed_form(model, time) for time in DATES[:4]]
    assert found.expected_margin[:4] == pytest.approx(expected, rel=0.03)
    assert found.expected_margin[-1] == 0
    # The discount and both survivals take 7% a year off each stretch's cost.
    middles = DATES[:-1] + 0.125
    cost = 0.01 * 0.25 * np.exp(-0.065 * middles) @ found.expected_margin[:-1]
    assert found.mva == pytest.approx(cost, rel=0.03)


@pytest.mark.long
def test_margin_covers_all_but_its_level_of_the_moves_over_the_margin_period():
    trades = [swap(), swap(strike=0.045)]
    terms = {"collateral": dp.Collateral(margin_period="10BD"), "level": [0.985, 0.995]}
    bare, net = profile(trades, **terms), profile(trades, initial_margin=MARGIN, **terms)
    assert net.pfe[0, 2] == 0 < net.pfe[1, 2]
    # E[max(Z − 2.33, 0)] over E[max(Z, 0)], for a normal Z.
    assert net.ee[1:4].mean() / bare.ee[1:4].mean() == pytest.approx(0.003389 / 0.3989, rel=0.15)
    assert net.shares.cva.sum() == pytest.approx(net.cva, rel=1e-9)
    assert net.mva is None


@cache
def aged_price(side, time, state):
    """The Bermudan's price on the curve that the model gives in that state."""
    maturities = np.array(TIMES) - time
    convexity, loadings = MODEL.dynamics().bond(time, np.array(TIMES))
    rates = 0.04 + (np.asarray(loadings)[:, 0] * state - np.asarray(convexity)) / maturities
    market = dp.Market.from_curves(dp.Curve.from_zero_rates(maturities, rates))
    return float(dp.price(dp.BermudanSwaption.from_times(maturities, 0.042, side), MODEL, market))


@pytest.mark.long
@pytest.mark.parametrize("time", [0.0, 0.5, 0.95, 0.96])
@pytest.mark.parametrize("position", ["long", "short"])
def test_a_bermudans_margin_matches_a_nested_simulation(time, position):
    """The states straddle the first exercise's boundary, 14 days after the last time."""
    trade = dp.BermudanSwaption.from_times(TIMES, 0.042, "payer", position=position)
    normals = np.random.default_rng(0).standard_normal(400_000)
    step = MODEL.dynamics().risk_neutral_transition(time, time + HORIZON)
    decay, shift, deviation = (
        float(step.decay[0]),
        float(step.shift[0]),
        float(step.covariance[0, 0]) ** 0.5,
    )
    nodes = np.linspace(-0.012, 0.026, 77)
    later = CubicSpline(nodes, [aged_price("payer", time + HORIZON, node) for node in nodes])
    for state in np.arange(15) / 1000 if time else (0.0,):
        reached = decay * state + shift + deviation * normals
        changes = np.exp(-(0.04 + state) * HORIZON) * later(reached)
        changes -= aged_price("payer", time, state)
        nested = np.quantile(changes if position == "short" else -changes, 0.99)
        scenario = dp.RealWorld([time or 0.5], [[0.04 + state]])
        found = dp.exposure(trade, MODEL, FLAT, initial_margin=MARGIN, real_world=scenario, paths=1)
        assert found.expected_margin[1 if time else 0] == pytest.approx(nested, rel=0.05)


@pytest.mark.parametrize("factors", [1, pytest.param(2, marks=pytest.mark.long)])
def test_delta_and_gamma_hold_across_a_kink(factors):
    """For max(u, 0), with u across both axes, the quadratic gives the change at ±reach."""
    axes, side = np.array([[1.0, 0], [-0.6, 0.5]])[:factors, :factors], np.ones(factors)
    frames = Frames.spanning(np.zeros((1, factors)), np.eye(factors)[None], 128)
    states = np.linspace(-1.5, 1.5, 7) * side[None, :, None] / factors
    reach, along = 2.33, side @ axes
    move, u = Move(reach, axes[None] / np.linalg.norm(along) / 2), 2 * side @ states[0]
    greeks = jax.jit(lambda: surface(Kink(), frames).greeks(move, may_kink=True)(states))()
    along /= np.linalg.norm(along)
    pairs = along**2 if factors == 1 else [along[0] ** 2, 2 * along.prod(), along[1] ** 2]
    delta, gamma = along @ np.vstack(greeks[:factors]), pairs @ np.vstack(greeks[factors:])
    for step in (reach, -reach):
        change = np.maximum(u + step, 0) - (u * norm.cdf(u) + norm.pdf(u))
        assert delta * step + gamma * (step**2 - 1) / 2 == pytest.approx(change, abs=0.03)


class Kink(StateFunction):
    def __call__(self, row, points):
        return jax.nn.relu(2 * points.states.sum(axis=1))


def test_business_days_skip_holidays():
    """Ten from 14 December 2026 pass Christmas, and ten from the 21st New Year's Day too."""
    market = dp.Market.from_curves(dp.Curve.flat(0.04), date="2026-11-30")
    trade = dp.Swap(index="SOFR", side="payer", strike=0.04, start="1Y", end="4Y")
    dates = ["2026-11-30", "2026-12-14", "2026-12-21"]
    counted, weeks = (
        profile([trade], market, dates=dates, initial_margin=terms, paths=2000).expected_margin
        for terms in (MARGIN, dp.InitialMargin(0.99, "2W"))
    )
    assert counted / weeks == pytest.approx(np.sqrt(np.array([14, 15, 16]) / 14), rel=1e-3)


@pytest.mark.parametrize("bend", [1.0, -1.0])
@pytest.mark.parametrize("slope", [0.0, 0.3, 1.0, 5.0])
def test_the_quantile_holds_where_gamma_outweighs_delta(slope, bend):
    def change(move):
        return slope * move + bend * (move**2 - 1) / 2

    rise, fall = MARGIN.resolve(1)(np.array([0.0, slope, bend]))
    changes = change(norm.ppf((np.arange(100_000) + 0.5) / 100_000))
    assert [rise, fall] == pytest.approx(np.quantile([changes, -changes], 0.99, axis=1), rel=0.01)


@pytest.mark.parametrize("terms", [{"level": 99}, {"horizon": 0}, {"horizon": "soon"}])
def test_bad_terms_are_refused(terms):
    with pytest.raises(dp.InputError, match=next(iter(terms))):
        dp.InitialMargin(**terms)
