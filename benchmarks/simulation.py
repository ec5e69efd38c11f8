"""SGBM under Heston Hull-White: Feng's table 3.5 with a million paths."""

import time
from collections.abc import Iterator

import diffprice as dp
from benchmarks.harness import Row, duration, in_own_process
from tests.equity_cases import build, case

CASE = case("Table 3.5")


def priced(paths: int) -> tuple[float, float]:
    """The price, and the seconds that it took with compilation."""
    started = time.perf_counter()
    value = float(dp.price(*build(CASE), dp.SGBM(paths=paths)))
    return value, time.perf_counter() - started


def run() -> Iterator[Row]:
    (value, seconds), gigabytes = in_own_process(priced, 1_000_000)
    expected = CASE["verified"]["value"]
    yield Row(
        "table 3.5 by SGBM with a million paths: peak memory in GB",
        gigabytes,
        f"{duration(seconds)} with compilation",
        at_most=8,
    )
    yield Row(
        "table 3.5 by SGBM with a million paths: price error in percent",
        100 * abs(value / expected - 1),
        f"{value:.3f} against {expected}",
        at_most=0.5,
    )
