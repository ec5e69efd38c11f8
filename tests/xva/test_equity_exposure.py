from itertools import product

import numpy as np
import pytest

import diffprice as dp
from tests.cases import reference
from tests.equity_cases import build, case
from tests.xva.sets import assert_within_errors, close

MARKET = dp.Market.from_curves(dp.Curve.flat(0.04))
MODEL = dp.BlackScholes(100.0, 0.25, dividend_yield=0.01)
MONITORING = [0.25, 0.5, 0.75, 1.0]
SETTINGS = {"dates": np.arange(9) / 8, "paths": 20_000}
CREDIT = dp.Credit.flat(0.03, recovery=0.0)


def barrier(kind, **terms):
    return dp.BarrierOption("put", 100.0, 85.0, f"down-and-{kind}", MONITORING, **terms)


@pytest.mark.shipped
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
    inputs, expected = case(table)["inputs"], case(table)["verified"]["cva"]
    dates = np.arange(0, inputs["maturity_years"] + 1e-9, inputs["exposure_time_step"])
    trade, model, market = build(case(table))
    found = dp.exposure(
        trade, model, market, engine=engine, dates=dates, credit=CREDIT, paths=paths
    )
    bias = 0.01 * expected if isinstance(engine, dp.SGBM) else case(table)["uncertainty"]
    assert found.cva == pytest.approx(expected, abs=3 * found.standard_errors["cva"] + bias)


def matched_model(name, row):
    """Table 3.5's model, or a simpler one that gives the row's European the same price."""
    _, full, market = build(case("Table 3.5"))
    matched, terms = row["matched"], full.parameters()
    rates = {key: terms.pop(key) for key in ("rate_reversion", "rate_sigma", "rate_rho")}
    flat, heston_flat = (
        dp.Market.from_curves(dp.Curve.flat(matched[key])) for key in ("rate", "heston_rate")
    )
    return {
        "BlackScholes": (dp.BlackScholes(100.0, matched["sigma"]), flat),
        "Heston": (dp.Heston(**terms), heston_flat),
        "BlackScholesHullWhite": (
            dp.BlackScholesHullWhite(100.0, matched["hybrid_sigma"], **rates),
            market,
        ),
        "HestonHullWhite": (full, market),
    }[name]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "table"),
    [
        *product(["BlackScholes", "Heston", "BlackScholesHullWhite"], ["Table 3.8", "Table 3.9"]),
        ("HestonHullWhite", "Table 3.9"),
    ],
)
def test_cva_as_a_share_of_the_value(name, table):
    is_european = table == "Table 3.8"
    rows, settings = reference("equity_cva_shares")["cases"], {}
    if name == "HestonHullWhite":
        # A simulation is slow, so it takes the five-year put at the money alone.
        rows = [row for row in rows if (row["maturity"], row["strike"]) == (5, 100)]
        settings = {"engine": dp.SGBM(paths=2**16), "paths": 50_000}
    for row in rows:
        dates = np.linspace(0.0, row["maturity"], 11)
        put = dp.EquityOption("put", row["strike"], dates[-1:] if is_european else dates[1:])
        found = dp.exposure(put, *matched_model(name, row), dates=dates, credit=CREDIT, **settings)
        share, noise = (100 * x / found.ee[0] for x in (found.cva, found.standard_errors["cva"]))
        if is_european:
            # Its discounted value is a martingale, so the share is the chance of default.
            expected, bound = -100 * np.expm1(-0.03 * row["maturity"]), 0.001
        else:
            expected, bound = row["verified_bermudan"][name], 0.01
        assert share == pytest.approx(expected, abs=bound * expected + 3 * noise), row
