"""Calibration, and risk through it, beside QuantLib's bumping and recalibrating."""

import itertools
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import jax

import diffprice as dp
from benchmarks.calibration_peer import Peer
from benchmarks.harness import Row, Timing, timed
from diffprice.greeks.ladders import shifted, significant
from diffprice.io import demo

ROOT = Path(__file__).parent.parent
SNAPSHOT = ROOT.parent / "shared" / "market" / "usd_sofr" / "market.toml"
MARKET = SNAPSHOT if SNAPSHOT.exists() else demo.MARKET
TRADE = ROOT / "tests" / "trades" / "usd_1y9y_payer.toml"
GRID = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
REVERSION, STARTS = 0.03, 16


def run() -> Iterator[Row]:
    market = dp.read_market(MARKET)
    name = "usd_sofr" if SNAPSHOT.exists() else "the illustrative market"
    yield from _hull_white(market, name)
    yield from _g2(market, name)


@cache
def quantlib_job() -> Timing:
    """The trade's calibration and price, again for a bump of each rate and vol that it reads."""
    market, trade = dp.read_market(MARKET), dp.read_trade(TRADE)
    risk = dp.risk(trade, dp.HullWhite(REVERSION), market)
    rates = [label.split()[-1] for label in significant(risk.delta).index]
    terms = trade, REVERSION, risk.fit.outcome.quotes.vol.tolist(), rates
    return timed(lambda: Peer(market).bermudan_risk(*terms), seconds=6, warm_up=False)


def _hull_white(market: dp.Market, name: str) -> Iterator[Row]:
    trade = dp.read_trade(TRADE)

    def calibrate() -> dp.Fit:
        return dp.calibrate(dp.HullWhite(REVERSION), market, dp.coterminals(trade))

    fit = timed(calibrate)
    ours = timed(lambda: dp.risk(trade, calibrate(), market))
    risk, peer = ours.value, quantlib_job()
    found = {"price": risk.price, "dv01": risk.dv01, "vega": risk.vega.sum()}
    gaps = ", ".join(f"{key} {abs(peer.value[key] / found[key] - 1):.2%}" for key in found)

    def price(moved: dp.Market) -> jax.Array:
        fitted = dp.calibrate(dp.HullWhite(REVERSION), moved, dp.coterminals(trade))
        return dp.price(trade, fitted, moved)

    same_job = timed(partial(jax.jit(jax.value_and_grad(price)), market))
    yield Row(
        f"usd_1y9y_payer on {name}: calibration, price, deltas and vegas, times faster than Gsr",
        peer.warm / same_job.warm,
        f"{same_job} by one reverse pass; QuantLib {peer}",
        at_least=200,
    )
    yield Row(
        f"usd_1y9y_payer on {name}: the same by dp.risk, which adds gamma, theta and the rest",
        peer.warm / ours.warm,
        f"{ours}, of which the fit is {fit}; QuantLib {peer} for one-sided bumps; it differs "
        f"in {gaps}",
        at_least=500,
    )
    # The row above prices on one market, whose bootstrap is remembered.
    ticks = (shifted(market, 1e-9 * tick) for tick in itertools.count(1))

    def on_new_quotes() -> dp.Risk:
        moved = next(ticks)
        fitted = dp.calibrate(dp.HullWhite(REVERSION), moved, dp.coterminals(trade))
        return dp.risk(trade, fitted, moved)

    fresh = timed(on_new_quotes)
    yield Row("The same, with new quotes for each call", peer.warm / fresh.warm, f"{fresh}")


def _g2(market: dp.Market, name: str) -> Iterator[Row]:
    basket = dp.swaption_grid("SOFR", GRID, GRID)
    ours = timed(lambda: dp.calibrate(dp.G2(), market, basket, starts=STARTS))
    warm = timed(lambda: dp.calibrate(dp.G2(), market, basket, start=ours.value))
    cells = [(expiry, tenor) for expiry in GRID for tenor in GRID]
    vols = dict(zip(cells, ours.value.outcome.quotes.vol.tolist(), strict=True))
    peer = timed(lambda: Peer(market).g2_rmse_bp(vols, STARTS), warm_up=False)
    yield Row(
        f"G2++ on the 6×6 grid of {name}, from {STARTS} starts: RMSE, bp",
        float(ours.value.rmse_bp),
        f"QuantLib from {STARTS} starts: {peer.value:.3f} bp",
        at_most=0.5,
    )
    yield Row(
        "That fit, times faster than QuantLib",
        peer.warm / ours.warm,
        f"{ours}, or {warm} from a warm start; QuantLib {peer}",
    )
