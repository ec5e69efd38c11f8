"""Seeded random trades of every type, each on its own calibration."""

import datetime

import numpy as np
import pytest

import diffprice as dp
from diffprice.greeks.measure import Desk
from diffprice.io import demo
from tests.cases import BP

KINDS = (
    *(dp.BermudanSwaption, dp.CancellableSwap, dp.CallableBond, dp.PuttableBond) * 2,
    *(dp.EuropeanSwaption, dp.Swap, dp.Cap, dp.Floor),
)


def random_trade(random, today):
    kind, rate = KINDS[random.integers(len(KINDS))], random.uniform(0.01, 0.07)
    start = today + datetime.timedelta(int(random.integers(5, 5 * 365)))
    start = start.replace(day=min(start.day, 28))
    years = int(random.integers(2, 9 if kind in (dp.Cap, dp.Floor) else 26))
    terms = {"index": "SOFR", "start": start, "end": start.replace(year=start.year + years)}
    if kind in (dp.Cap, dp.Floor):
        return kind(**terms, strike=random.uniform(0.025, 0.055), notional=1e6)
    growth = random.choice([1.0, 1.0, 0.92, 1.03])
    terms["notional"] = 1e6 * growth ** np.arange(years)
    if kind in (dp.CallableBond, dp.PuttableBond):
        price, spread = random.uniform(0.98, 1.03), random.uniform(0, 0.02)
        return kind(**terms, coupon=rate + spread, exercise_price=price, credit_spread=spread)
    terms |= {"side": str(random.choice(["payer", "receiver"])), "strike": rate}
    if growth == 1 and random.random() < 0.3:
        terms |= {"notional": 1e6, "fixed_frequency": "6M", "float_frequency": "6M"}
    return kind(**terms, spread=random.choice([0.0, 0.002]))


@pytest.mark.long
def test_two_engines_agree_within_their_estimates_on_a_thousand_trades():
    market, random = dp.read_market(demo.MARKET), np.random.default_rng(0)
    desk, apart = Desk(market), []
    for number in range(1000):
        trade, model = random_trade(random, market.date), dp.HullWhite(random.uniform(-0.02, 0.1))
        prices, estimates = [], []
        for engine in (dp.FGT(), dp.COS()):
            pricing = desk.pricing(trade, model, engine, for_risk=False)[2]
            prices.append(pricing.value_after(0.0))
            estimates.append(pricing.error(prices[-1]))
        assert np.isfinite([*prices, *estimates]).all(), number
        # An estimate gives the error's size, not a bound. The floor is half of FGT's tolerance.
        if abs(prices[0] - prices[1]) > 3 * sum(estimates) + 5e-4 * BP * trade.largest_notional:
            apart.append((number, type(trade).__name__, prices, estimates))
    assert apart == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("reversion", "sigma", "rate", "expected"),
    [(0.0, 0.025, 0.10, 920.5026), (-0.02, 0.012, 0.03, 3455.0382)],
)
def test_a_long_volatile_trade_gets_the_grid_that_it_needs(reversion, sigma, rate, expected):
    # In bp, by Gauss-Legendre integration split at the exercise boundary.
    trade = dp.BermudanSwaption.from_times(np.arange(10, 51.0, 2), rate, "receiver", notional=1e4)
    inputs = dp.HullWhite(reversion, sigma), dp.Market.from_curves(dp.Curve.flat(rate))
    risk = dp.risk(trade, *inputs)
    assert risk.error_estimate <= 0.001
    assert risk.price == pytest.approx(expected, abs=0.001)
    assert dp.risk([trade], *inputs).price == risk.price


@pytest.mark.long
def test_a_tolerance_that_no_grid_meets_is_warned_of(monkeypatch):
    monkeypatch.setattr(dp.FGT, "tolerance", lambda self, factors: 1e-30)
    monkeypatch.setattr("diffprice.valuation.refinement.REFINEMENTS", (1.6,))
    trade = dp.BermudanSwaption.from_times([1, 2, 3], 0.04, "payer")
    inputs = dp.HullWhite(0.03, 0.01), dp.Market.from_curves(dp.Curve.flat(0.04))
    with pytest.warns(dp.AccuracyWarning, match="even on a finer grid"):
        dp.risk(trade, *inputs)
    assert "even on a finer grid" in dp.risk([trade], *inputs).warnings["0"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "times", "bp"),
    [
        (dp.HullWhite(-0.02, [0.02, 0.003, 0.02], knots=[12, 14]), np.arange(2, 31.0), 0.001),
        (dp.G2([0.158, 0.016], [0.02, 0.019], -0.988), np.arange(10, 21.0), 0.01),
    ],
    ids=["hull_white", "g2"],
)
def test_a_plain_price_of_a_hard_trade_is_refined_too(model, times, bp):
    trade = dp.BermudanSwaption.from_times(times, 0.03, "receiver", notional=1e4)
    inputs = trade, model, dp.Market.from_curves(dp.Curve.flat(0.03))
    assert dp.price(*inputs) == pytest.approx(float(dp.price(*inputs, dp.FGT(3))), abs=bp)
    assert dp.price(*inputs) == pytest.approx(dp.risk(*inputs).price, rel=1e-12)
