"""The PDE against QuantLib's finite differences, at the same error."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import diffprice as dp
from benchmarks import heston
from benchmarks.fgt import ONE_FACTOR, against, error_bp, priced
from benchmarks.harness import Row, Timing, timed
from benchmarks.quantlib_peer import finite_differences
from tests import equity_cases
from tests.cases import BERMUDANS, BP


def quickest_peer(case: dict[str, Any], bp: float) -> tuple[tuple[int, int], Timing]:
    """QuantLib's fastest grid within ``bp``. Its error oscillates, so the next must be too."""
    found = {}
    for points_a_step in (1, 2, 4):
        grids = [(size // points_a_step, size) for size in range(100, 3001, 50)]
        was_within = False
        for index, grid in enumerate(grids):
            is_within = (
                abs(finite_differences(case, *grid)() - case["expected"]["price"]) <= bp * BP
            )
            if is_within and was_within:
                best = grids[index - 1]
                found[best] = timed(finite_differences(case, *best), seconds=0.3)
                break
            was_within = is_within
    return min(found.items(), key=lambda item: item[1].warm)


def heston_pde(accuracy: float) -> heston.Job:
    return partial(equity_cases.spot_greeks, *equity_cases.build(heston.CASE), dp.PDE(accuracy))


def run() -> Iterator[Row]:
    ours = priced(ONE_FACTOR, dp.PDE())
    error = error_bp(ours, ONE_FACTOR)
    (steps, points), peer = quickest_peer(ONE_FACTOR, error)
    name = f"hw_1y9y_receiver at the same error: PDE over QuantLib {steps}×{points}"
    yield against(name, ONE_FACTOR, ours, peer, error, at_least=5)

    case = BERMUDANS["g2_yamakami_2018"]
    ours, peer = priced(case, dp.PDE()), timed(finite_differences(case), warm_up=False)
    detail = f"{ours}; QuantLib's default takes {peer} and is {error_bp(peer, case):.2g} bp off"
    yield Row("g2_yamakami_2018: PDE error, bp", error_bp(ours, case), detail, at_most=0.2)

    size, peer = heston.cheapest(heston.finite_differences, range(100, 221, 20), 0.002)
    accuracy, ours = heston.cheapest(heston_pde, (0.6, 0.8, 1.0), 0.002)
    misses = [abs(side.value["value"] - heston.CASE["verified"]["value"]) for side in (ours, peer)]
    yield Row(
        "Heston Bermudan with delta and gamma, within 0.002: PDE over FdHestonVanillaEngine",
        peer.warm / ours.warm,
        f"accuracy {accuracy:g}: {ours}, off {misses[0]:.1g}; "
        f"peer {size}×{2 * size}×{size // 2}: {peer}, off {misses[1]:.1g}",
        at_least=5,
    )
