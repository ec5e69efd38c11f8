import subprocess
import sys
from collections import defaultdict
from functools import partial

import equinox as eqx
import jax
import numpy as np
import pytest

import diffprice as dp
from diffprice.greeks.ladders import moved, shifted
from diffprice.io import demo
from tests.xva.sets import (
    CREDIT,
    DATES,
    MARKET,
    MODEL,
    OWN_CREDIT,
    TIMES,
    assert_within_errors,
    bermudan,
    profile,
    swap,
)

FUNDING = dp.Funding(borrowing=0.01, lending=0.004)


def strip(side):
    """The swap's discounted exposure: until each payment, the option at the reset before it."""
    trades = (
        dp.BermudanSwaption.from_times(TIMES, 0.042, side, exercise=[at]) for at in TIMES[:-1]
    )
    return np.array([float(dp.price(trade, MODEL, MARKET)) for trade in trades])


def test_a_swaps_funding_is_the_spread_times_its_strip_of_swaptions():
    terms = {"dates": [0.0, *TIMES], "funding": FUNDING}
    found, today = dp.xva(swap(), MODEL, MARKET, **terms), float(dp.price(swap(), MODEL, MARKET))
    for figure, spread, side, sign in (
        (found.fca, 0.01, "payer", 1),
        (found.fba, 0.004, "receiver", -1),
    ):
        # The year before the swap starts is a trapezoid.
        options = strip(side)
        years = options.sum() + (max(sign * today, 0.0) + options[0]) / 2
        assert figure == pytest.approx(spread * years, rel=1e-8)
    simulated = profile([swap()], credit=None, own_credit=None, **terms)
    assert_within_errors(simulated, "fca", float(found.fca))
    assert_within_errors(simulated, "fba", float(found.fba))
    assert (found.cva, found.dva, found.mva) == (None, None, None)


@pytest.mark.shipped
def test_spreads_step_and_are_weighted_by_both_survivals():
    stepped = dp.Funding([0.0, 0.02], lending=0.004, knots=[2.0])
    found = profile([swap()], funding=stepped, paths=None, dates=np.arange(33) / 8)
    # Each stretch takes the value at its start, which is near enough on these dates.
    middles = found.times[:-1] + 1 / 16
    weights = np.exp(-0.03 * middles) / 8
    assert found.fca == pytest.approx(
        0.02 * (middles > 2) * weights @ found.discounted_ee[:-1], rel=2e-3
    )


def test_the_benefit_at_our_own_credit_spread_is_dva():
    terms = {"own_credit": OWN_CREDIT, "funding": dp.Funding(lending=0.6 * 0.01), "dates": DATES}
    found = dp.xva(swap(), MODEL, MARKET, **terms)
    assert found.fba == pytest.approx(float(found.dva), rel=1e-5)
    assert found.total == pytest.approx(-2 * float(found.dva), rel=1e-5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"borrowing": 1.0}, "as a decimal"),
        ({"borrowing": [0.01, 0.02]}, "2 spreads and there are 0 knots"),
        ({"borrowing": 0.01, "knots": [2]}, "one for each piece"),
    ],
)
def test_bad_spreads_are_refused(terms, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Funding(**terms)


def test_xva_needs_something_to_adjust_for():
    with pytest.raises(dp.InputError, match="give credit, own_credit or funding"):
        dp.xva(swap(), MODEL, MARKET)


@pytest.mark.parametrize("first", ["dp.xva", "__import__('diffprice.xva.profile')"])
def test_xva_is_the_function_and_the_package_in_either_order(first):
    script = f"""
import inspect, pickle, diffprice as dp
{first}
from diffprice import xva
import diffprice.xva.profile as module
assert xva is dp.xva is pickle.loads(pickle.dumps(xva)) and module.Profile is dp.Profile
assert "funding" in inspect.signature(dp.xva).parameters and "fca" in dp.xva.__doc__
dp.xva([], None, None)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: there is nothing to adjust for" in run.stderr


@pytest.mark.long
def test_every_sensitivity_matches_bumps_on_common_random_numbers():
    trades = [bermudan(), swap("receiver", 0.045)]
    spreads = {"credit": [0.01, 0.015], "own_credit": [0.006, 0.008]}
    funding = {"borrowing": [0.008, 0.012], "lending": [0.004]}
    shared = {
        "collateral": dp.Collateral(threshold=0.02, margin_period=0.25),
        "initial_margin": dp.InitialMargin(0.9),
        "dates": DATES,
        "paths": 2000,
    }

    def terms(name=None, at=0, size=0.0):
        quotes = {key: np.array(each) for key, each in (spreads | funding).items()}
        if name:
            quotes[name][at] += size
        credits = {key: dp.Credit.from_cds_spreads(["2Y", "5Y"], quotes[key]) for key in spreads}
        stepped = dp.Funding(quotes["borrowing"], quotes["lending"], knots=[2.1])
        return shared | credits | {"funding": stepped}

    def slopes(bumped, size=1e-8):
        up, down = (bumped(sign * size).to_dict() for sign in (1, -1))
        return {name: (up[name] - down[name]) / (2 * size) * 1e-4 for name in up}

    def check(kind, label, expected, scale=1.0):
        for name, slope in expected.items():
            assert scale * getattr(found, f"{name}_{kind}").get(label, 0.0) == pytest.approx(
                slope, rel=1e-3, abs=1e-13
            ), (name, kind, label)

    found = dp.exposure(trades, MODEL, MARKET, greeks=True, **terms())
    assert min(found.cva, found.dva, found.fca, found.fba, found.mva) > 0
    for label, unit in zip(found.cva_delta.index, np.eye(2), strict=True):
        check(
            "delta",
            label,
            slopes(lambda h, u=unit: dp.xva(trades, MODEL, moved(MARKET, [h * u]), **terms())),
        )
    by_sigma = slopes(lambda h: dp.xva(trades, dp.HullWhite(0.03, 0.01 + h), MARKET, **terms()))
    check("parameter_greeks", "sigma", by_sigma, 1e-4)
    for kind, name, labels in (
        ("credit_delta", "credit", ["2Y", "5Y"]),
        ("credit_delta", "own_credit", ["own 2Y", "own 5Y"]),
        ("funding_delta", "borrowing", ["borrowing to 2.1Y", "borrowing after 2.1Y"]),
        ("funding_delta", "lending", ["lending"]),
    ):
        for at, label in enumerate(labels):
            bumped = partial(terms, name, at)
            check(kind, label, slopes(lambda h, b=bumped: dp.xva(trades, MODEL, MARKET, **b(h))))


@pytest.mark.long
@pytest.mark.parametrize("is_noise_free", [False, True])
def test_every_adjustments_risk_to_market_quotes_matches_bumps(is_noise_free):
    """Through the bootstrap and the fit, in a random mix of all the quotes of each kind."""
    market = dp.read_market(demo.MARKET)
    dated = {"index": "SOFR", "strike": 0.037, "start": "1Y", "end": "4Y"}
    trades = [dp.BermudanSwaption(side="payer", **dated), dp.Swap(side="receiver", **dated)]
    fit = dp.calibrate(dp.HullWhite(0.03), market, dp.coterminals(trades[0]))
    terms = {"dates": DATES, "initial_margin": dp.InitialMargin(), "paths": 2000}
    if is_noise_free:
        trades, terms = trades[:1], {"dates": DATES}
    theirs, ours = market.credit["CPTY"], dp.Credit.from_cds_spreads(["2Y", "5Y"], [0.006, 0.008])

    def inputs(kind=None, move=0.0):
        by = defaultdict(float, {kind: move})
        cds = np.broadcast_to(by["credit_delta"], theirs.quotes.size + 2)
        vols = np.broadcast_to(by["vega"], found.cva_vega.size if kind else 1)
        count = market.vols["SOFR"].quotes.size
        spreads = np.array([0.01, 0.004]) + by["funding_delta"]
        return terms | {
            "market": moved(market, [by["delta"]], [vols[:count], vols[count:]] if kind else []),
            "credit": eqx.tree_at(lambda c: c.quotes, theirs, theirs.quotes + cds[:-2]),
            "own_credit": eqx.tree_at(lambda c: c.quotes, ours, ours.quotes + cds[-2:]),
            "funding": dp.Funding(*spreads),
        }

    found = dp.exposure(trades, fit, greeks=True, **inputs())
    assert found.is_noise_free == is_noise_free
    for kind, labels in {
        "delta": found.cva_delta.index,
        "vega": found.cva_vega.index,
        "credit_delta": found.fca_credit_delta.index,
        "funding_delta": ["borrowing", "lending"],
    }.items():
        mix = np.random.default_rng(0).uniform(0.5, 1.5, len(labels))
        up, down = (dp.xva(trades, fit, **inputs(kind, h * mix)).to_dict() for h in (1e-8, -1e-8))
        assert len(up) == 5 - is_noise_free
        for name in up:
            ladder = getattr(found, f"{name}_{kind}").reindex(labels, fill_value=0.0)
            bumped = (up[name] - down[name]) / 2e-8 * 1e-4
            assert ladder @ mix == pytest.approx(bumped, rel=1e-3, abs=1e-13), (name, kind)
            assert bumped or (kind == "funding_delta" and name in ("cva", "dva"))


@pytest.mark.long
@pytest.mark.parametrize("paths", [None, 2000])
def test_xva_differentiates_under_a_callers_transformations(paths):
    def total(shift, spread):
        terms = {"credit": CREDIT, "funding": dp.Funding(spread, 0.004), "dates": DATES}
        return dp.xva(swap(), MODEL, shifted(MARKET, shift), paths=paths, **terms).total

    value, slopes = jax.jit(jax.value_and_grad(total, argnums=(0, 1)))(0.0, 0.01)
    assert value == pytest.approx(total(0.0, 0.01), rel=1e-9)
    bumps = [(total(a, 0.01 + b) - total(-a, 0.01 - b)) / 2e-8 for a, b in 1e-8 * np.eye(2)]
    assert slopes == pytest.approx(bumps, rel=1e-4)
