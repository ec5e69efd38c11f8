"""The default engine against QuantLib's finite differences, and how its cost scales."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax

import diffprice as dp
from benchmarks.harness import Row, Timing, in_own_process, timed
from benchmarks.quantlib_peer import finite_differences
from tests.cases import BERMUDANS, BP, build

ONE_FACTOR, TWO_FACTORS = BERMUDANS["hw_1y9y_receiver"], BERMUDANS["g2_yamakami_2019"]


def error_bp(timing: Timing, case: dict[str, Any]) -> float:
    return abs(float(timing.value) - case["expected"]["price"]) / BP


def priced(case: dict[str, Any], engine: Any) -> Timing:
    """A plain call of `dp.price`, with its checks and dispatch."""
    return timed(partial(dp.price, *build(case), engine))


def jitted(case: dict[str, Any], engine: Any = None) -> Timing:
    return timed(partial(jax.jit(partial(dp.price, engine=engine)), *build(case)))


def with_greeks(case: dict[str, Any], engine: Any) -> Timing:
    """The price and its derivative in every number of the trade, the model and the market."""
    gradient = jax.jit(jax.value_and_grad(partial(dp.price, engine=engine), argnums=(0, 1, 2)))
    return timed(partial(gradient, *build(case)))


def against(
    name: str, case: dict, ours: Timing, peer: Timing, bp: float, at_least: float | None
) -> Row:
    """A speed-up counts only at the stated error."""
    error = error_bp(ours, case)
    detail = f"{ours}, off {error:.2g} bp; peer {peer}, off {error_bp(peer, case):.2g} bp"
    return Row(name, peer.warm / ours.warm if error <= bp else 0.0, detail, at_least)


def smallest_square_grid(case: dict[str, Any], bp: float) -> int:
    """The first size from which QuantLib is within ``bp`` twice running: its error oscillates."""
    was_within = False
    for size in range(100, 3001, 100):
        is_within = (
            abs(finite_differences(case, size, size)() - case["expected"]["price"]) < bp * BP
        )
        if is_within and was_within:
            return size - 100
        was_within = is_within
    return size


def _gradient_alone() -> None:
    with_greeks(TWO_FACTORS, dp.FGT())


def run() -> Iterator[Row]:
    size = smallest_square_grid(ONE_FACTOR, 0.001)
    peer = timed(finite_differences(ONE_FACTOR, size, size))
    name = f"hw_1y9y_receiver within 0.001 bp: FGT over QuantLib {size}×{size}"
    yield against(name, ONE_FACTOR, priced(ONE_FACTOR, dp.FGT()), peer, 0.001, 250)
    yield against("The same, under jit", ONE_FACTOR, jitted(ONE_FACTOR), peer, 0.001, 400)

    peer = timed(finite_differences(TWO_FACTORS), seconds=4, warm_up=False)
    for engine, at_least in ((dp.FGT(), 50), (dp.COS(), 100)):
        name = f"g2_yamakami_2019 within 0.01 bp: {type(engine).__name__} over QuantLib's default"
        yield against(name, TWO_FACTORS, priced(TWO_FACTORS, engine), peer, 0.01, at_least)
    name = "The same, by the default engine with its error estimate"
    yield against(name, TWO_FACTORS, priced(TWO_FACTORS, None), peer, 0.01, None)
    name = "The same, by the default engine under jit"
    yield against(name, TWO_FACTORS, jitted(TWO_FACTORS), peer, 0.01, 300)

    scaled = (ONE_FACTOR, dp.FGT, 16), (TWO_FACTORS, dp.FGT, 4), (TWO_FACTORS, dp.COS, 4)
    for case, kind, accuracy in scaled:
        # Under `jit`, as the gradient is, so that neither pays for dispatch in Python.
        base, fine = (jitted(case, kind(scale)) for scale in (1, accuracy))
        greeks, title = with_greeks(case, kind()), f"{case['name']} by {kind.__name__}"
        name = f"{title}: price with all first-order Greeks, in prices"
        yield Row(name, greeks.warm / base.warm, f"{greeks} against {base}", at_most=4)
        name = f"{title}: time for 16 times the grid points"
        yield Row(name, fine.warm / base.warm, f"{fine} against {base}", at_most=20)

    _, peak = in_own_process(_gradient_alone)
    yield Row("g2_yamakami_2019: peak memory of the gradient, GB", peak, "whole process", at_most=2)
