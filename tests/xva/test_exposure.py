import json

import numpy as np
import pytest
from scipy.stats import norm

import diffprice as dp
from diffprice.io import demo
from diffprice.reports.plots_exposure import exposure_plot
from tests.cases import BERMUDANS, build
from tests.xva.sets import (
    CREDIT,
    DATES,
    MARKET,
    MODEL,
    TIMES,
    assert_within_errors,
    bermudan,
    close,
    profile,
    swap,
)

G2 = dp.G2([0.7, 0.04], [0.015, 0.011], rho=-0.7)


@pytest.mark.parametrize(
    ("model", "tolerance"), [(MODEL, 1e-9), pytest.param(G2, 1e-4, marks=pytest.mark.long)]
)
def test_a_swaps_discounted_ee_is_its_european_swaptions(model, tolerance):
    def european(side, expiry):
        trade = dp.BermudanSwaption.from_times(TIMES, 0.042, side, exercise=[expiry])
        return float(dp.price(trade, model, MARKET))

    exact, resets = profile([swap()], model=model, paths=None), np.isin(DATES, TIMES[:-1])
    for name, side in (("discounted_ee", "payer"), ("discounted_ene", "receiver")):
        expected = [european(side, expiry) for expiry in TIMES[:-1]]
        assert getattr(exact, name)[resets] == pytest.approx(expected, rel=tolerance)
        # Between resets this also compares two ways to keep each path's fixing.
        assert_within_errors(profile([swap()], model=model), name, getattr(exact, name))
    assert exact.is_noise_free
    assert exact.standard_errors["cva"] == 0


def test_a_running_coupon_keeps_its_fixing():
    found = profile([swap()], level=[0.5, 0.99])
    last_period = (DATES >= 3) & (DATES < 4)
    # Once the last rate has fixed, only the discount to its payment moves.
    assert found.discounted_ee[last_period] == pytest.approx(found.discounted_ee[12], rel=1e-3)
    assert found.ee[-1] == found.pfe[1, -1] == 0


def test_pfe_is_the_quantile_of_the_swaps_value():
    found, dynamics, curve = profile([swap()]), MODEL.dynamics(), MARKET.curves["discount"]
    step = dynamics.risk_neutral_transition(0.0, 1.0)
    state = step.shift[0] + norm.ppf(0.99) * np.sqrt(step.covariance[0, 0])
    convexity, loadings = dynamics.bond(1.0, np.array(TIMES))
    bonds = curve.discount(np.array(TIMES)) * np.exp(convexity - loadings[:, 0] * state)
    value = (bonds[0] - bonds[-1] - 0.042 * bonds[1:].sum()) / curve.discount(1.0)
    assert found.pfe[4] == pytest.approx(value, abs=3 * found.standard_errors["pfe"][4])
    assert found.max_pfe == found.pfe.max()
    assert found.epe == pytest.approx(found.ee[1:].mean())


@pytest.mark.parametrize("maturity", [4.0, 0.5])
def test_effective_epe_covers_a_year_or_maturity_whatever_dates_are_shown(maturity):
    trade = dp.Swap.from_times(np.linspace(0, maturity, 5), 0.036, "payer")
    steps = np.arange(1, 13) / 12 * min(maturity, 1.0)
    expected = np.maximum.accumulate(profile([trade], dates=steps).ee).mean()
    assert profile([trade], dates=steps[:3]).effective_epe == pytest.approx(expected, rel=1e-12)
    for dates in ([3.0], DATES):
        assert_within_errors(profile([trade], dates=dates), "effective_epe", expected)


@pytest.mark.long
def test_standard_errors_match_the_scatter_between_seeds():
    runs = [profile([swap()], paths=2000, seed=seed) for seed in range(60)]
    for name in ("epe", "effective_epe", "cva", "dva", "max_pfe"):
        scatter = np.std([getattr(run, name) for run in runs], ddof=1)
        claimed = np.mean([run.standard_errors[name] for run in runs])
        assert claimed == pytest.approx(scatter, rel=0.3)


@pytest.mark.shipped
def test_an_exercised_swaption_becomes_its_swap():
    # With notice, paths that exercised on different dates hold different coupons.
    trade = bermudan(exercise=[0.75, 1.75, 2.75])
    exact, simulated = profile([trade], paths=None), profile([trade], paths=50_000)
    assert exact.discounted_ee[0] == pytest.approx(float(dp.price(trade, MODEL, MARKET)), rel=1e-5)
    assert exact.discounted_ee[-2] > 0.2 * exact.discounted_ee[0]
    for name in ("discounted_ee", "discounted_ene", "cva", "dva"):
        assert_within_errors(simulated, name, getattr(exact, name))


def test_a_trade_and_its_opposite_have_no_exposure():
    found = profile([bermudan(), bermudan(position="short"), swap(), swap("receiver")])
    assert max(found.ee.max(), found.ene.max(), found.pfe.max(), found.cva) < 1e-15


def test_shares_add_up_and_are_marginal():
    def netting_set(size):
        options = {"long": bermudan(notional=size), "short": bermudan("receiver", position="short")}
        return options | {"hedge": swap("receiver"), "old": swap("receiver", 0.05)}

    found = profile(netting_set(1.0))
    assert found.shares.sum().tolist() == pytest.approx([found.cva, found.dva], rel=1e-9)
    slope = (profile(netting_set(1.001)).cva - profile(netting_set(0.999)).cva) / 0.002
    assert found.shares.cva["long"] == pytest.approx(slope, rel=1e-3)


@pytest.mark.long
def test_compounded_coupons_and_caplets_are_martingales():
    market, terms = dp.read_market(demo.MARKET), {"index": "SOFR", "end": "2Y"}
    cap = dp.Cap(strike=0.036, **terms)
    # A cap less a floor is a swap on every path and date, the running period included.
    parity = [
        cap,
        dp.Floor(strike=0.036, position="short", **terms),
        dp.Swap(side="receiver", strike=0.036, fixed_frequency="3M", float_frequency="3M", **terms),
    ]
    dates = ["1M", "4M", "11M", "2027-07-04", 1.9]
    netted = profile(parity, market, dates=dates, paths=2000)
    assert max(netted.pfe.max(), netted.ene.max()) < 1e-8
    exact = profile([cap], market, dates=dates, paths=None)
    assert exact.discounted_ee[0] == pytest.approx(float(dp.price(cap, MODEL, market)), rel=1e-6)
    assert_within_errors(profile([cap], market, dates=dates), "discounted_ee", exact.discounted_ee)


def test_an_expired_trade_has_no_exposure():
    found = dp.exposure(dp.Swap.from_times([-2, -1], 0.04, "payer"), MODEL, MARKET, credit=CREDIT)
    assert (found.times.tolist(), found.max_pfe, found.epe, found.cva) == ([0], 0, 0, 0)


def test_a_profile_converts_and_plots():
    found = profile([swap()], level=[0.95, 0.99])
    assert json.loads(found.to_json())["pfe"] == found.pfe.tolist()
    assert found.to_frame()["pfe_95%_error"].tolist() == found.standard_errors["pfe"][0].tolist()
    assert "maximum PFE at 99%" in str(found)
    assert exposure_plot(found).axes[0].lines[0].get_ydata().tolist() == found.pfe[1].tolist()


@pytest.mark.parametrize(
    ("trades", "settings", "message"),
    [
        ([], {}, "give at least one"),
        ([swap(), 3], {}, "trade 2 must be like"),
        ([dp.EquityOption("put", 100, 1.0)], {}, "HullWhite cannot value trade 1"),
        ([swap()], {"level": 99}, "level must be between 0 and 1"),
        ([swap()], {"dates": [2, 1]}, "dates must increase"),
        ([swap()], {"dates": [-1]}, "from the market date"),
        ([swap()], {"paths": 0}, "paths must be from 1"),
        ([swap()], {"paths": 10**8, "level": 0.5}, "above the limit"),
        ([swap()], {"credit": 0.02}, "credit must be like"),
        ([swap()], {"credit": None, "intensity": dp.DF(1.0)}, "give credit too"),
        ([swap()], {"real_world": G2}, "same kind of model"),
        ([swap()], {"client": "tcp://127.0.0.1:1"}, "client must be"),
        ([bermudan(exercise=[1.0])], {"engine": dp.Analytic()}, "no continuation values"),
    ],
)
def test_bad_input_is_refused(trades, settings, message):
    with pytest.raises(dp.InputError, match=message):
        profile(trades, **settings)


@pytest.mark.long
def test_a_cancellable_swap_is_a_swap_and_a_swaption():
    cancellable = dp.CancellableSwap.from_times(TIMES, 0.042, "receiver", exercise=TIMES[:-1])
    parts = profile([swap("receiver"), bermudan("payer")])
    found = profile([cancellable])
    for name in ("ee", "ene", "pfe"):
        assert getattr(found, name) == close(getattr(parts, name), 1e-9)


@pytest.mark.long
def test_daily_exposure_has_no_spike_on_the_eve_of_an_exercise():
    trade, model, market = build(BERMUDANS["g2_yamakami_2018"], settlement="cash")
    days = np.concatenate([exercise + np.arange(-6, 0) / 365 for exercise in (0.25, 1.0, 2.5, 4.5)])
    found = dp.exposure([trade], model, market, dates=days, paths=20_000)
    exact = dp.exposure([trade], model, market, dates=days, credit=CREDIT)
    assert_within_errors(found, "discounted_ee", exact.discounted_ee)
    by_week = found.discounted_ee.reshape(4, 6)
    assert np.abs(np.diff(by_week) / by_week[:, 1:]).max() < 0.01


@pytest.mark.long
def test_results_do_not_depend_on_dask_workers():
    distributed = pytest.importorskip("dask.distributed")
    settings = {"paths": 60_000, "real_world": dp.HullWhite(0.1, 0.005)}
    trades = [swap(), swap("receiver", 0.03)]
    alone = profile(trades, **settings).to_dict()
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        victim = next(iter(cluster.workers.values())).process.process

        def kill_a_worker(done, total):
            if done == 1:
                victim.kill()

        assert profile(trades, client=client, progress=kill_a_worker, **settings).to_dict() == alone
        assert not victim.is_alive()
