"""Full risk of a book in which each option has its own calibration."""

import time
from collections.abc import Iterator

import diffprice as dp
from benchmarks.calibration_peer import Peer
from benchmarks.harness import Row, duration, in_own_process
from benchmarks.sample_book import random_book
from diffprice.greeks.book import BookRisk
from diffprice.greeks.ladders import significant
from diffprice.io import demo
from tests.cases import compilations

REVERSION = 0.03
SAMPLED_YEARS = (3, 7, 11)
"""QuantLib's cost grows steeply with a trade's length, so the book's longer half
would only raise the ratio, and take hours."""


def _value_book(count: int) -> tuple[float, float, int, BookRisk]:
    """Seconds in all and in XLA's compiler, compilations of the pricer, and the result."""
    market = dp.read_market(demo.MARKET)
    with compilations() as compiled:
        started = time.perf_counter()
        risk = dp.risk(random_book(count), dp.HullWhite(REVERSION), market)
        seconds = time.perf_counter() - started
    pricers = sum("_risk" in name for name, _ in compiled)
    return seconds, sum(taken for _, taken in compiled), pricers, risk


def run() -> Iterator[Row]:
    (small, small_compiling, _, _), _ = in_own_process(_value_book, 1_000)
    (large, compiling, pricers, risk), peak = in_own_process(_value_book, 10_000)
    assert not risk.errors
    detail = f"{duration(large)} against {duration(small)}, from building the trades on"
    yield Row("Time for 10,000 trades over 1,000", large / small, detail, at_most=11)
    running, small_running = large - compiling, small - small_compiling
    detail = f"{duration(running)} against {duration(small_running)}"
    yield Row("The same without compiling", running / small_running, detail, at_most=11)
    yield Row("Compilations of the pricer for 10,000 trades", pricers, "", at_most=12)
    yield Row("Peak memory for 10,000 trades, GB", peak, "whole process", at_most=4)

    market, book, seconds, gaps = dp.read_market(demo.MARKET), random_book(1_000), [], []
    for years in SAMPLED_YEARS:
        name = next(name for name, trade in book.items() if _is_bermudan_of(trade, years))
        fit = dp.calibrate(dp.HullWhite(REVERSION), market, dp.coterminals(book[name]))
        rates = [label.split()[-1] for label in significant(risk.deltas.loc[name]).index]
        started = time.perf_counter()
        found = Peer(market).bermudan_risk(
            book[name], REVERSION, fit.outcome.quotes.vol.tolist(), rates
        )
        seconds.append(time.perf_counter() - started)
        gaps.append(abs(found["price"] / risk.trades.loc[name, "price"] - 1))
    each, peer = running / 10_000, sum(seconds) / len(seconds)
    detail = (
        f"{duration(each)} a trade over the whole book; QuantLib {duration(peer)} over Bermudans "
        f"of {SAMPLED_YEARS} years, with prices within {max(gaps):.2%}"
    )
    yield Row("Full risk a trade: times faster than QuantLib's bumping", peer / each, detail, 300)


def _is_bermudan_of(trade: dp.Swap, years: int) -> bool:
    schedule = trade.schedule
    return type(trade) is dp.BermudanSwaption and schedule.end.year - schedule.start.year == years
