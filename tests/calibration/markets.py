"""Small markets and trades of a few shapes, so that the tests share compilations."""

from dataclasses import replace

import equinox as eqx
import jax
import numpy as np

import diffprice as dp
from diffprice.market.vols import CapVols

EXPIRIES, TENORS = ["1Y", "2Y", "3Y", "5Y"], ["1Y", "3Y", "5Y"]
VOLS = 1e-4 * np.array([[80, 86, 84.5], [87, 86.5, 84], [88, 85, 83.5], [86, 84, 81]])
GRID = dp.swaption_grid("SOFR", EXPIRIES, TENORS)
HULL_WHITE = dp.HullWhite(reversion=0.03)


def market(vols=VOLS, type="normal", shift=None, date="2026-06-30", rates=(0.035, 0.037, 0.041)):
    curve = dp.Curve.from_zero_rates([1.0, 4.0, 10.0], rates)
    surface = dp.VolSurface.from_matrix(EXPIRIES, TENORS, vols, type, shift)
    return dp.Market({"SOFR": curve}, date=date, vols={"SOFR": surface})


def with_cap_vols(vols, type="normal"):
    quotes = CapVols.from_rows(["1Y", "2Y", "3Y"], vols, type)
    return replace(market(), cap_vols={"SOFR": quotes})


def bermudan(**terms):
    usual = {"side": "payer", "strike": 0.04, "start": "2027-07-02", "end": "2032-07-02"}
    return dp.BermudanSwaption(index="SOFR", **usual | terms)


def quotes_of(market):
    return [source.quotes for group in _groups(market) for source in group.values()]


def bumped(market, moves):
    """The market with one vector of moves added to all its rate and vol quotes."""
    quotes = quotes_of(market)
    parts = np.split(moves, np.cumsum([part.size for part in quotes])[:-1])
    return eqx.tree_at(quotes_of, market, [q + part for q, part in zip(quotes, parts, strict=True)])


def flat(gradient):
    return np.concatenate(quotes_of(gradient))


def differences(function, market, step=1e-6):
    """Central differences in each quote."""
    moves = step * np.eye(flat(market).size)
    ups, downs = ([function(bumped(market, sign * m)) for m in moves] for sign in (1, -1))
    return (np.array(ups) - np.array(downs)) / (2 * step)


def parameter_sum(model):
    """A number that depends on every parameter, and not linearly."""
    leaves = jax.tree.leaves(model.parameters())
    return sum((leaf**2).sum() for leaf in leaves) + 100 * model.sigma.sum() ** 2


@jax.jit
def refit_derivatives(fit, market, direction):
    """The gradient of `parameter_sum` in the market, and its change along ``direction``."""
    gradient = jax.grad(lambda market: parameter_sum(fit.refit(market)))
    return jax.jvp(gradient, (market,), (direction,))


def assert_implicit_derivatives_match_recalibration(calibrate, market):
    fit = calibrate(market)
    along = np.random.default_rng(0).uniform(0.2, 1.0, flat(market).size)
    direction = bumped(jax.tree.map(np.zeros_like, market), along)
    gradient, change = map(flat, refit_derivatives(fit, market, direction))
    expected = differences(lambda market: parameter_sum(calibrate(market).model), market, 1e-7)
    np.testing.assert_allclose(gradient, expected, atol=1e-4 * np.abs(expected).max())
    up, down = (
        flat(refit_derivatives(fit, bumped(market, step * along), direction)[0])
        for step in (1e-7, -1e-7)
    )
    np.testing.assert_allclose(change, (up - down) / 2e-7, atol=1e-4 * np.abs(change).max())
    return fit


def _groups(market):
    return market.curves, market.vols, market.cap_vols
