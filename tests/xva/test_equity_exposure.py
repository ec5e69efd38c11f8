import numpy as np
import pytest

import diffprice as dp
from tests.equity_cases import build, case
from tests.xva.sets import assert_within_errors, close

MARKET = dp.Market.from_curves(dp.Curve.flat(0.04))
MODEL = dp.BlackScholes(100.0, 0.25, dividend_yield=0.01)
MONITORING = [0.25, 0.5, 0.75, 1.0]
SETTINGS = {"dates": np.arange(9) / 8, "paths": 20_000}
CREDIT = dp.Credit.flat(0.03, recovery=0.0)


def barrier(kind, **terms):
    return dp.BarrierOption("put", 100.0, 85.0, f"down-and-{kind}", MONITORING, **terms)


def test_a_knock_out_ends_at_its_barrier():
    trade = barrier("out", rebate=2.0)
    exact = dp.exposure(trade, MODEL, MARKET, dates=SETTINGS["dates"])
    assert np.all(np.diff(exact.discounted_ee[::2]) < 0)
    found = dp.exposure(trade, MODEL, MARKET, **SETTINGS)
    assert_within_errors(found, "discounted_ee", exact.discounted_ee)
    assert not found.ene.any()


@pytest.mark.long
def test_in_and_out_make_the_plain_option_on_every_path():
    trades = [barrier("in"), barrier("out"), dp.EquityOption("put", 100.0, 1.0, notional=-1)]
    found = dp.exposure(trades, MODEL, MARKET, **SETTINGS)
    assert max(found.pfe.max(), found.ene.max()) < 1e-4


@pytest.mark.long
def test_spot_greeks_of_a_barriers_profile():
    trade = barrier("out", rebate=2.0)

    def run(spot, **settings):
        model = dp.BlackScholes(spot, 0.25, dividend_yield=0.01)
        return dp.exposure(trade, model, MARKET, dates=SETTINGS["dates"], **settings)

    found, exact = run(100.0, greeks=True, seed=0), run(100.0, greeks=True)
    for result, settings in ((found, {"seed": 0}), (exact, {})):
        down, up = (run(spot, **settings).discounted_ee for spot in (99.99, 100.01))
        assert result.discounted_ee_delta == close((up - down) / 0.02, 1e-3)
        gamma = (up - 2 * result.discounted_ee + down) / 1e-4
        assert result.discounted_ee_gamma == close(gamma, 0.01)
    for name in ("discounted_ee_delta", "discounted_ee_gamma"):
        gap = np.abs(getattr(found, name) - getattr(exact, name))
        assert np.all(gap <= 4 * found.standard_errors[name] + 1e-5)


@pytest.mark.long
def test_a_real_world_drift_comes_from_the_yield():
    forward = dp.EquityOption("call", 1e-6, 1.0)
    drifting = dp.BlackScholes(100.0, 0.1, dividend_yield=-0.05)
    times = SETTINGS["dates"]
    found = dp.exposure(forward, MODEL, MARKET, real_world=drifting, **SETTINGS)
    assert_within_errors(found, "ee", 100 * np.exp(0.09 * times - 0.01 * (1 - times)) * (times < 1))
    given = dp.exposure(forward, MODEL, MARKET, real_world=dp.RealWorld([0.5], [[120.0]]), paths=1)
    assert given.ee[1] == pytest.approx(120 * np.exp(-0.005), rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("table", "engine", "paths"),
    [
        *((table, dp.COS(), None) for table in ("Table 3.2", "Table 3.3")),
        ("Table 3.2", dp.PDE(), None),
        *(("Table 3.2", engine, 50_000) for engine in (dp.COS(), dp.PDE(), dp.SGBM())),
        *((table, dp.SGBM(), 50_000) for table in ("Table 3.3", "Table 3.5", "Table 3.6")),
    ],
    ids=lambda value: (
        type(value).__name__ if isinstance(value, dp.COS | dp.PDE | dp.SGBM) else None
    ),
)
def test_reference_cva(table, engine, paths):
    reference = case(table)
    inputs, expected = reference["inputs"], reference["verified"]["cva"]
    dates = np.arange(0, inputs["maturity_years"] + 1e-9, inputs["exposure_time_step"])
    trade, model, market = build(reference)
    found = dp.exposure(
        trade, model, market, engine=engine, dates=dates, credit=CREDIT, paths=paths
    )
    # Over ten years the gain from exercise is nearly flat in the rate, and SGBM exercises late.
    share = 0.045 if table == "Table 3.5" else 0.01
    bias = share * expected if isinstance(engine, dp.SGBM) else reference["uncertainty"]
    assert found.cva == pytest.approx(expected, abs=3 * found.standard_errors["cva"] + bias)
