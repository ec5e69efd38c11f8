import numpy as np
import pytest

import diffprice as dp
from diffprice.greeks.ladders import shifted
from tests.xva.sets import DATES, MARKET, MODEL, TIMES, close, profile

pytestmark = pytest.mark.long

DATED = dp.Market.from_curves(dp.Curve.flat(0.04), date="2026-01-15")
G2 = dp.G2([0.7, 0.04], [0.015, 0.011], rho=-0.7)
SPOT = [0.0, *TIMES]
SOFR = {"index": "SOFR", "end": "4Y"}

CASES = {
    "ours": (dp.CancellableSwap.from_times(SPOT, 0.038, "payer"), MARKET, MODEL),
    "theirs": (
        dp.CancellableSwap.from_times(SPOT, 0.042, "receiver", position="short"),
        MARKET,
        MODEL,
    ),
    "with notice": (
        dp.CancellableSwap.from_times(SPOT, 0.038, "payer", exercise=[0.75, 1.75, 2.75]),
        MARKET,
        MODEL,
    ),
    "compounded": (
        dp.CancellableSwap(side="receiver", strike=0.04, notice="3M", **SOFR),
        DATED,
        MODEL,
    ),
    "callable": (
        dp.CallableBond(coupon=0.05, credit_spread=0.01, notice="3M", **SOFR),
        DATED,
        MODEL,
    ),
    "two factors": (
        dp.CancellableSwap.from_times(SPOT, 0.038, "payer", exercise=[0.75, 1.75, 2.75]),
        MARKET,
        G2,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_noise_free_exposure_matches_the_paths(name):
    trade, market, model = CASES[name]
    dates = np.union1d(DATES, [0.8, 1.9, 2.8])
    exact = profile([trade], market, model, dates=dates, paths=None)
    assert exact.is_noise_free
    assert exact.standard_errors["cva"] == 0
    today = exact.discounted_ee[0] - exact.discounted_ene[0]
    assert today == pytest.approx(float(dp.price(trade, model, market)), abs=1e-7)
    simulated = profile([trade], market, model, dates=dates, paths=100_000)
    for figure in ("discounted_ee", "discounted_ene", "cva", "dva"):
        # Both methods round the kink, which leaves a little where the exact figure is zero.
        size = np.max(getattr(exact, figure))
        gap = np.abs(getattr(simulated, figure) - getattr(exact, figure))
        assert np.all(gap <= 3.5 * simulated.standard_errors[figure] + 3e-3 * size + 1e-8)


@pytest.mark.parametrize("name", ["ours", "with notice"])
def test_noise_free_gamma_matches_bumps_on_notice_dates(name):
    """There the exposure's kink can lie on the exercise boundary."""
    trade, market, model = CASES[name]
    terms = {"paths": None, "credit": None, "own_credit": None}
    found = profile([trade], market, model, greeks=True, **terms)
    assert found.is_noise_free
    down, up = (
        profile([trade], shifted(market, bp * 1e-4), model, **terms).discounted_ee
        for bp in (-10, 10)
    )
    gamma = (up - 2 * found.discounted_ee + down) / 100
    assert found.discounted_ee_delta == close((up - down) / 20, 0.01)
    assert found.discounted_ee_gamma == close(gamma, 0.02)
