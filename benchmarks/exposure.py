"""Exposure and CVA: against drawing the normals, against CVA alone, and as the job grows."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import diffprice as dp
from benchmarks.harness import Row, Timing, in_own_process, timed

PATHS, DATES = 100_000, 100
MARKET = dp.Market.from_curves(dp.Curve.flat(0.01))
CREDIT = dp.Credit.flat(0.02, recovery=0.0)

# The at-the-money 1Y × 5Y cases of Feng's tables 5.1 and 5.3: strike, model, real-world model.
JOBS = {
    "Hull-White": (0.01094, dp.HullWhite(0.02, 0.02), dp.HullWhite(0.015, 0.01)),
    "G2++": (
        0.01035,
        dp.G2([0.07, 0.08], [0.015, 0.008], rho=-0.6),
        dp.G2([0.54, 0.07], [0.005, 0.01], rho=-0.8),
    ),
}


def run() -> Iterator[Row]:
    for name in JOBS:
        rows, memory = in_own_process(fengs_job, name)
        yield from rows
        yield Row(f"exposure, {name}: peak GB", memory, "over the rows above", at_most=2)
    rows, memory = in_own_process(sensitivities)
    yield from rows
    yield Row("CVA of 200 trades with its gradient: peak GB", memory, "Hull-White", at_most=4)


def fengs_trade(name: str) -> Any:
    return dp.BermudanSwaption.from_times(range(1, 7), JOBS[name][0], "receiver", settlement="cash")


def fengs_job(name: str) -> list[Row]:
    trade, (_, model, real_world) = fengs_trade(name), JOBS[name]

    def profile(paths: int) -> Any:
        return dp.exposure(trade, model, MARKET, credit=CREDIT, real_world=real_world, paths=paths)

    job = timed(lambda: profile(PATHS))
    # One normal for each measure, date, factor and path, drawn a date at a time to stay in cache.
    shape, keys = (model.dynamics().factors, PATHS), jax.random.split(jax.random.key(0), 2 * DATES)
    draw = jax.jit(lambda key: jax.random.normal(key, shape))
    normals = timed(lambda: [draw(key).block_until_ready().size for key in keys])
    rows = [ratio(f"exposure, {name}: time over its normals'", job, normals, 6)]
    if name == "Hull-White":
        larger = timed(lambda: profile(10 * PATHS), warm_up=False)
        rows.append(ratio(f"exposure, {name}: time for ten times the paths", larger, job, 12))
    return rows


def sensitivities() -> list[Row]:
    random, model = np.random.default_rng(0), JOBS["Hull-White"][1]

    def trade(number: int) -> Any:
        times = random.uniform(0.2, 1.0) + np.arange(3 + number % 9)
        kind = (dp.BermudanSwaption, dp.Swap)[number % 2]
        side = random.choice(["payer", "receiver"])
        return kind.from_times(times, random.uniform(0.0, 0.02), side)

    trades, dates = [trade(number) for number in range(200)], np.linspace(0, 11, DATES + 1)
    few = timed(lambda: dp.cva(trades[:20], model, MARKET, CREDIT, dates=dates, paths=2000))
    alone, with_gradient = cva_timings(trades, model, 2000, dates)
    one, one_with_gradient = cva_timings([fengs_trade("Hull-White")], model, PATHS)
    return [
        ratio("CVA of 1Y × 5Y: time with every sensitivity", one_with_gradient, one, 5),
        ratio("CVA: time for 200 trades over 20", alone, few, 12),
        ratio("CVA of 200 trades: time with every sensitivity", with_gradient, alone, 5),
    ]


def cva_timings(trades: list[Any], model: Any, paths: int, dates: Any = None) -> list[Timing]:
    """Simulated CVA, then the same with its gradient in the model, the market and the credit."""

    def cva(inputs: tuple[Any, ...]) -> jax.Array:
        return dp.cva(trades, *inputs, dates=dates, paths=paths)

    functions = (cva, jax.jit(jax.value_and_grad(cva)))
    return [timed(lambda f=function: f((model, MARKET, CREDIT))) for function in functions]


def ratio(name: str, timing: Timing, base: Timing, at_most: float) -> Row:
    return Row(name, timing.warm / base.warm, f"{timing} against {base}", at_most=at_most)
