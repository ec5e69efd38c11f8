"""Error against time for every engine, beside QuantLib's finite differences."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import diffprice as dp
from benchmarks.fgt import ONE_FACTOR, TWO_FACTORS, error_bp
from benchmarks.harness import OUTPUT, Row, Timing, timed
from benchmarks.quantlib_peer import finite_differences
from tests.cases import build

ACCURACIES = (0.5, 0.7, 1.0)
SETTINGS: dict[str, list[Any]] = {
    kind.__name__: [kind(accuracy) for accuracy in ACCURACIES]
    for kind in (dp.FGT, dp.COS, dp.PDE, dp.GaussHermite, dp.Quadrature)
} | {kind.__name__: [kind(paths=2**13), kind()] for kind in (dp.SGBM, dp.LSM)}
"""Each engine from coarse to its default."""

PEER_GRIDS = {
    1: [(50, 50), (100, 100), (200, 200), (400, 400), (800, 800), (1600, 1600)],
    2: [(25, 25, 25), (50, 35, 35), (100, 50, 50), (140, 70, 70)],
}
PEER_DEFAULT = {1: 1, 2: 2}


@dataclass(frozen=True)
class Curve:
    """One method's runs on a case, and which of them has the default settings."""

    name: str
    timings: list[Timing]
    default: int = -1


def curves(case: dict[str, Any]) -> Iterator[Curve]:
    trade, model, market = build(case)
    for name, engines in SETTINGS.items():
        if engines[0].supports(model.dynamics()):
            jobs = (partial(dp.price, trade, model, market, engine) for engine in engines)
            yield Curve(name, [timed(job, seconds=0.1) for job in jobs])
    factors = model.dynamics().factors
    peers = (finite_differences(case, *grid) for grid in PEER_GRIDS[factors])
    timings = [timed(job, seconds=0.1, warm_up=False) for job in peers]
    yield Curve("QuantLib", timings, PEER_DEFAULT[factors])


def draw(axes: Axes, case: dict[str, Any], curve: Curve) -> None:
    colour = f"C{list(SETTINGS).index(curve.name)}" if curve.name in SETTINGS else "black"
    times = [1e3 * timing.warm for timing in curve.timings]
    errors = [error_bp(timing, case) for timing in curve.timings]
    axes.loglog(times, errors, ".-", color=colour, linewidth=1.2, label=curve.name)
    axes.loglog(times[curve.default], errors[curve.default], "o", color=colour, markersize=8)


def run() -> Iterator[Row]:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    panels = figure.subplots(1, 2)
    titles = ("Hull-White, 9 annual exercises", "G2++, 19 quarterly exercises")
    for axes, case, title in zip(panels, (ONE_FACTOR, TWO_FACTORS), titles, strict=True):
        for curve in curves(case):
            draw(axes, case, curve)
            default = curve.timings[curve.default]
            name = f"{case['name']}: {curve.name} by default, error in bp"
            yield Row(name, error_bp(default, case), str(default))
        axes.set(title=title, xlabel="time for one price, ms (large dot: default settings)")
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("price error, bp of notional")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.savefig(OUTPUT / "error_against_time.png", dpi=130)
