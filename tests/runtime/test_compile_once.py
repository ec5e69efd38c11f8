"""A new day or a new trade on the same rung traces and compiles nothing, and nothing goes stale."""

import datetime
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import diffprice as dp
from diffprice.runtime.shapes import shapes_of
from diffprice.valuation.plan import Plan
from tests.cases import HERE, TRADES, compilations, snapshot
from tests.runtime import days


def in_another_process(expression, cache):
    """Its value, and the names of all that it traced or compiled."""
    script = f"""if True:
        import json, diffprice as dp
        from tests.cases import compilations
        from tests.runtime.days import *
        dp.enable_cache()
        with compilations(traces=True) as built:
            value = {expression}
        print(json.dumps([value, [name for name, _ in built]]))
    """
    settings = os.environ | {"DIFFPRICE_CACHE": str(cache)}
    command = [sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, env=settings, cwd=HERE.parent))


def test_later_days_trace_and_compile_nothing():
    first = days.work(0)
    with compilations(traces=True) as built:
        later = [days.work(day) for day in (1, 2)]
    assert built == []
    assert len({first, *later}) == 3


@pytest.mark.shipped
def test_a_later_process_traces_and_compiles_nothing(tmp_path):
    _, built = in_another_process("work(0)", tmp_path)
    assert built
    found, built = in_another_process("work(1)", tmp_path)
    assert built == []
    np.testing.assert_allclose(found, days.work(1), rtol=1e-10)


@pytest.mark.shipped
def test_no_kind_of_input_is_kept_in_a_program(tmp_path):
    """Two caches, filled from inputs that differ in everything, give the same figures."""
    results = []
    for filled_from in ("none", "all"):
        in_another_process(f"figures(variants()[{filled_from!r}])", tmp_path / filled_from)
        each = "{name: figures(case) for name, case in variants().items()}"
        found, built = in_another_process(each, tmp_path / filled_from)
        assert built == []
        results.append(found)
    assert results[0] == results[1]
    assert len({price for price, *_ in results[0].values()}) == len(results[0])


def test_the_three_snapshots_share_their_programs():
    trades = {"usd_sofr": "usd_1y9y_payer", "usd_sofr_cube": "usd_1y9y_payer"}
    markets = {name: dp.read_market(snapshot(name)) for name in (*trades, "eur_two_curves")}
    dp.risk(days.bermudan(9), days.MODEL, days.market_on("2026-06-30"))
    with compilations(traces=True) as built:
        for name, file in trades.items():
            dp.risk(dp.read_trade(TRADES / f"{file}.toml"), days.MODEL, markets[name])
        euro = days.bermudan(9, "2021-11-05", index="EURIBOR6M", strike=0.0)
        dp.risk(euro, days.MODEL, markets["eur_two_curves"])
    assert built == []


def stage_shapes(trade, market):
    valuation = Plan(trade, dp.HullWhite(0.03, 0.01), market, None).valuation
    return shapes_of(valuation), shapes_of(dp.coterminals(trade).resolve(market).padded())


def test_trades_of_one_to_thirty_years_need_at_most_eight_shapes():
    market = days.market_on("2026-06-30")
    shapes = {
        (years, every): stage_shapes(
            days.bermudan(years - 1, fixed_frequency=every, float_frequency=every), market
        )
        for years in range(2, 31)
        for every in ("1Y", "6M", "3M")
    }
    for stage in zip(*shapes.values(), strict=True):
        assert 1 < len(set(stage)) <= 8
    assert len({shapes[years, "1Y"] for years in range(2, 13)}) == 1


def equity_options(first_month, count):
    dates = [datetime.date(2026 + month // 12, month % 12 + 1, 15) for month in range(24)]
    dates = dates[first_month : first_month + count]
    return (
        dp.EquityOption("put", 100.0, dates),
        dp.BarrierOption("call", 100.0, 80.0, "down-and-out", dates),
    )


@pytest.mark.parametrize("kind", [0, pytest.param(1, marks=pytest.mark.long)])
def test_an_equity_option_keeps_its_programs_as_its_dates_pass(kind):
    model, option = dp.BlackScholes(100.0, 0.2), equity_options(7, 9)[kind]
    first = dp.risk(option, model, days.market_on("2026-06-30"))
    with compilations(traces=True) as built:
        eve, due, later = (
            dp.risk(option, model, days.market_on(f"2026-{day}"))
            for day in ("09-14", "09-15", "10-20")
        )
        dp.risk(equity_options(6, 6)[kind], model, days.market_on("2026-06-30"))
    assert built == []
    assert first.price > eve.price > due.price > later.price > 0
    assert [len(risk.exercise_probabilities) for risk in (first, due, later)] == [9, 8, 6]


def test_a_third_derivative_through_a_fit_is_refused():
    trade, market = days.bermudan(4), days.market_on("2026-06-30")

    def sigma(reversion):
        return dp.calibrate(dp.HullWhite(reversion), market, dp.coterminals(trade)).model.sigma[0]

    assert jax.eval_shape(jax.grad(jax.grad(sigma)), 0.03).shape == ()
    with pytest.raises(dp.InputError, match="no third"):
        jax.eval_shape(jax.grad(jax.grad(jax.grad(sigma))), 0.03)
