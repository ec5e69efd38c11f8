"""Another day, other quotes, another seed and another trade reuse every compiled program."""

import datetime
import json
import os
import subprocess
import sys
from contextlib import contextmanager

import jax
import pytest

import diffprice as dp
from diffprice.io import demo


@contextmanager
def traces_and_compilations():
    events = []

    def listen(event, duration, fun_name="", **details):
        if event.startswith("/jax/core/compile/"):
            events.append((event, fun_name))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def market_on(days):
    today = datetime.date(2026, 3, 2) + datetime.timedelta(days)
    curve = dp.ParCurve("SOFR", today, {"1Y": 0.036, "3Y": 0.037 + 1e-5 * days, "10Y": 0.04})
    fixings = {today - datetime.timedelta(back): 0.035 + 1e-6 * days for back in range(1, 90)}
    credit = {"CPTY": dp.Credit.from_cds_spreads(["1Y", "5Y"], [0.01, 0.015 + 1e-6 * days])}
    return dp.Market({"SOFR": curve}, credit=credit, fixings={"SOFR": fixings})


def a_day(days, with_options):
    market, model = market_on(days), dp.HullWhite(0.03, 0.01 + 1e-6 * days)
    terms = {"index": "SOFR", "side": "payer", "strike": 0.037 + 1e-5 * days}
    swaps = [
        dp.Swap(start="2026-02-10", end=f"{2029 + number}-02-10", **terms)
        for number in range(2 + days // 10)
    ]
    credit = market.credit["CPTY"]
    settings = {"credit": credit, "paths": 1000, "seed": days, "dates": ["6M", "1Y", 2 + days / 50]}
    if not with_options:
        margin = dp.Collateral(1e-3 * days, margin_period=f"{10 + days}BD")
        return dp.exposure(swaps, model, market, collateral=margin, **settings).cva
    option = dp.BermudanSwaption(start="1Y", end=f"{5 + days // 10}Y", **terms)
    found = dp.exposure([option, *swaps], model, market, credit=credit, paths=1000, seed=days)
    return found.cva + float(dp.cva(option, model, market, credit))


@pytest.mark.parametrize("with_options", [False, pytest.param(True, marks=pytest.mark.long)])
def test_another_day_traces_and_compiles_nothing(with_options):
    first = a_day(1, with_options)
    with traces_and_compilations() as events:
        second = a_day(22, with_options)
    assert events == []
    assert second != first


def test_a_credit_curve_on_another_day_compiles_nothing():
    def survival(days):
        market = market_on(days)
        credit, discount = market.credit["CPTY"], market.curve_pair(None).discount
        credit.check("CPTY", discount)
        return float(credit.survival(3.0, discount))

    first = survival(1)
    with traces_and_compilations() as events:
        second = survival(22)
    assert events == []
    assert second < first


@pytest.mark.long
def test_wrong_way_risk_on_another_day_compiles_nothing():
    def figures(days):
        market, model = market_on(days), dp.BlackScholes(spot=100.0 + days, sigma=0.2)
        put = dp.EquityOption("put", 100.0, 1 + days / 365)
        found = dp.wrong_way(put, model, market, market.credit["CPTY"], dp.DF(-0.05))
        losses = found.cva_at_risk(0.05, dates=[0.25], paths=100, seed=days)
        return found.to_dict()["default_free"]["I"], found.boundaries(), losses

    first = figures(1)
    with traces_and_compilations() as events:
        second = figures(5)
    assert events == []
    assert second[0] < first[0]


COUNTING = """
import atexit, sys, jax
events = []

def listen(event, duration, fun_name="", **details):
    if "/compile/" in event:
        events.append(event)

jax.monitoring.register_event_duration_secs_listener(listen)
atexit.register(lambda: print(len(events), file=sys.stderr))
from diffprice.cli.app import main
main()
"""
TRADE = """
[trade]
type = "swap"
index = "SOFR"
side = "payer"
strike = 0.037
end = "{years}Y"
"""


@pytest.mark.long
def test_a_second_process_traces_and_compiles_nothing(tmp_path):
    def launch(years):
        (tmp_path / "swap.toml").write_text(TRADE.format(years=years))
        options = ["--counterparty", "CPTY", "--borrowing", f"{years}%", "--greeks", "--json"]
        options += ["--paths", "1000", "--seed", str(years), "--market", str(demo.MARKET)]
        run = subprocess.run(
            [sys.executable, "-c", COUNTING, "exposure", str(tmp_path / "swap.toml"), *options],
            env=os.environ | {"DIFFPRICE_CACHE": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stderr
        return json.loads(run.stdout), int(run.stderr.split()[-1])

    (first, cold), (second, warm) = launch(4), launch(6)
    assert (cold > 0, warm) == (True, 0)
    assert second["fca"] > first["fca"]
    assert second["cva_refitted_greeks"]["reversion"]
