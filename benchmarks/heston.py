"""Feng's table 3.2, a Heston Bermudan put with delta and gamma: COS against QuantLib."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import QuantLib as ql

import diffprice as dp
from benchmarks.harness import Row, Timing, timed
from tests.equity_cases import build, case, spot_greeks

CASE = case("Table 3.2")

Job = Callable[[], dict[str, float]]


def finite_differences(size: int) -> Job:
    """QuantLib on ``size`` steps, 2 · ``size`` spots and ``size`` / 2 variances."""
    inputs, today = CASE["inputs"], ql.Date(15, 1, 2030)
    ql.Settings.instance().evaluationDate = today
    rate, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, inputs[name], ql.Actual360()))
        for name in ("interest_rate", "dividend_yield")
    )
    model = build(CASE)[1]
    variance = (model.variance, model.reversion, model.long_variance, model.vol_of_variance)
    spot = ql.QuoteHandle(ql.SimpleQuote(inputs["spot"]))
    process = ql.HestonProcess(rate, dividends, spot, *map(float, variance), float(model.rho))
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, inputs["strike"]),
        ql.BermudanExercise([today + 36 * count for count in range(1, 11)]),
    )
    grid = size, 2 * size, size // 2
    option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), *grid))

    def greeks() -> dict[str, float]:
        option.recalculate()
        return {"value": option.NPV(), "delta": option.delta(), "gamma": option.gamma()}

    return greeks


def cosines(accuracy: float) -> Job:
    return partial(spot_greeks, *build(CASE), dp.COS(accuracy))


def cheapest(
    make: Callable[..., Job], settings: Iterable[float], bound: float
) -> tuple[float, Timing]:
    """The first setting within ``bound`` in price, 0.5% in delta and 2% in gamma."""
    expected = CASE["verified"]
    bounds = {
        "value": bound,
        "delta": -0.005 * expected["delta"],
        "gamma": 0.02 * expected["gamma"],
    }
    for setting in settings:
        timing = timed(make(setting), seconds=0.5)
        if all(abs(timing.value[name] - expected[name]) <= bounds[name] for name in bounds):
            return setting, timing
    raise RuntimeError(f"no setting of {make.__name__} came within {bound}")


def run() -> Iterator[Row]:
    def described(timing: Timing) -> str:
        return f"{timing}, off {abs(timing.value['value'] - CASE['verified']['value']):.1g}"

    size, peer = cheapest(finite_differences, (50, 70, 100, 140, 170, 200, 280), 0.002)
    accuracy, ours = cheapest(cosines, (1.0, 2.0), 0.002)
    yield Row(
        "table 3.2 with delta and gamma, within 0.002: COS over FdHestonVanillaEngine",
        peer.warm / ours.warm,
        f"accuracy {accuracy:g}: {described(ours)}; "
        f"peer {size}×{2 * size}×{size // 2}: {described(peer)}",
        at_least=5,
    )
