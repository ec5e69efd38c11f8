"""Full risk of a book in which each option has its own calibration."""

import time
from collections.abc import Iterator

import diffprice as dp
from benchmarks.calibration_peer import Peer
from benchmarks.harness import Row, duration, in_own_process, timed
from benchmarks.sample_book import random_book
from diffprice.greeks.book_result import BookRisk
from diffprice.io import demo
from diffprice.market.tenors import Tenor
from tests.cases import compilations

REVERSION = 0.03
SAMPLED_YEARS = (5, 15, 25)
"""The middle of each third of the book, by length."""


def _value_book(count: int) -> tuple[float, float, int, BookRisk]:
    """Seconds from cold and once compiled, compilations of the pricer, and the result."""

    def job() -> BookRisk:
        return dp.risk(random_book(count), dp.HullWhite(REVERSION), dp.read_market(demo.MARKET))

    # Programs compile side by side, so their times cannot be taken off the first run's.
    with compilations() as compiled:
        timing = timed(job)
    pricers = sum("risk_of_the_price" in name for name, _ in compiled)
    return timing.first, timing.warm, pricers, timing.value


def run() -> Iterator[Row]:
    (small, small_running, _, _), _ = in_own_process(_value_book, 1_000)
    (large, running, pricers, risk), peak = in_own_process(_value_book, 10_000)
    assert not risk.errors, list(risk.errors.items())[:5]
    detail = f"{duration(large)} against {duration(small)}, from building the trades on"
    yield Row("Time for 10,000 trades over 1,000", large / small, detail, at_most=11)
    detail = f"{duration(running)} against {duration(small_running)}"
    yield Row("The same once compiled", running / small_running, detail, at_most=11)
    yield Row("Compilations of the pricer for 10,000 trades", pricers, "", at_most=12)
    yield Row("Peak memory for 10,000 trades, GB", peak, "whole process", at_most=4)

    seconds = quantlib_seconds()
    # Swaps and Europeans count as free, so that all the book's time falls on its Bermudans.
    kinds = (dp.BermudanSwaption, dp.CancellableSwap)
    each = running / sum(type(trade) in kinds for trade in random_book(10_000).values())
    peer = sum(seconds) / len(seconds)
    detail = f"{duration(each)} a Bermudan; QuantLib {', '.join(map(duration, seconds))}"
    yield Row("Full risk a trade: times faster than QuantLib's bumping", peer / each, detail, 300)


def quantlib_seconds() -> list[float]:
    """For each sampled Bermudan, bumping its vols and the rate quotes that end before it does."""
    market, book, seconds = dp.read_market(demo.MARKET), random_book(1_000).values(), []
    for years in SAMPLED_YEARS:
        trade = next(trade for trade in book if _is_bermudan_of(trade, years))
        basket = dp.coterminals(trade)
        vols = dp.calibrate(dp.HullWhite(REVERSION), market, basket).outcome.quotes.vol.tolist()
        rates = [at for at in market.curves["SOFR"].labels() if Tenor.parse(at).years <= years]
        started = time.perf_counter()
        Peer(market).bermudan_risk(trade, REVERSION, vols, rates)
        seconds.append(time.perf_counter() - started)
    return seconds


def _is_bermudan_of(trade: dp.Swap, years: int) -> bool:
    schedule = trade.schedule
    return type(trade) is dp.BermudanSwaption and schedule.end.year - schedule.start.year == years
