"""Small netting sets on shared dates, so that tests share compiled code."""

import numpy as np
import pytest

import diffprice as dp

TIMES = [1.0, 2.0, 3.0, 4.0]
DATES = np.arange(17) / 4
MARKET = dp.Market.from_curves(dp.Curve.from_zero_rates([1.0, 5.0], [0.03, 0.04]))
MODEL = dp.HullWhite(0.03, 0.01)
CREDIT = dp.Credit.flat(0.02, recovery=0.4)
OWN_CREDIT = dp.Credit.flat(0.01, recovery=0.4)


def swap(side="payer", strike=0.042):
    return dp.Swap.from_times(TIMES, strike, side)


def bermudan(side="payer", strike=0.042, **terms):
    return dp.BermudanSwaption.from_times(TIMES, strike, side, **terms)


def profile(trades, market=MARKET, model=MODEL, **settings):
    usual = {"dates": DATES, "credit": CREDIT, "own_credit": OWN_CREDIT, "paths": 20_000}
    return dp.exposure(trades, model, market, **usual | settings)


def assert_within_errors(found, name, expected, errors=3.5):
    """``found`` has the figure ``name`` within some standard errors, which must be modest."""
    error = np.asarray(found.standard_errors[name])
    scale = np.abs(expected).max()
    assert error.max() < 0.05 * scale
    assert np.all(np.abs(getattr(found, name) - expected) <= errors * error + 1e-4 * scale)


def close(expected, rel):
    """Equal within a share of the largest entry."""
    return pytest.approx(np.asarray(expected), abs=rel * np.abs(expected).max())
