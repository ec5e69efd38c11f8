import equinox as eqx
import jax
import jax.flatten_util
import numpy as np
import pytest
import QuantLib as ql

import diffprice as dp
from diffprice.market.indices import INDICES
from diffprice.market.solved import SolvedMarket
from tests.peers import DISCOUNT, TODAY, day, evaluation_date, flat, history

QUOTES = {
    "1D": 0.043,
    "1W": 0.0428,
    "3M": 0.041,
    "1Y": 0.037,
    "18M": 0.035,
    "5Y": 0.033,
    "30Y": 0.04,
}
OVERNIGHT = {
    "SOFR": ql.Sofr,
    "ESTR": ql.Estr,
    "SONIA": ql.Sonia,
    "TONA": ql.Tonar,
    "SARON": ql.Saron,
}


def overnight_helpers(name, quotes):
    index, peer = INDICES[name], OVERNIGHT[name]()
    return [
        ql.DepositRateHelper(rate, peer)
        if tenor == "1D"
        else ql.OISRateHelper(
            index.spot_lag, ql.Period(tenor), rate, peer, paymentLag=index.payment_lag
        )
        for tenor, rate in quotes.items()
    ]


def swap_helper(tenor, rate, index):
    fixed = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
    no_spread, spot = ql.QuoteHandle(), ql.Period(0, ql.Days)
    return ql.SwapRateHelper(rate, ql.Period(tenor), *fixed, index, no_spread, spot, flat(DISCOUNT))


def assert_same_nodes(curve, helpers, date=TODAY, kind=ql.PiecewiseLogLinearDiscount):
    dates, factors = zip(*kind(day(date), helpers, ql.Actual365Fixed()).nodes()[1:], strict=True)
    np.testing.assert_allclose(np.asarray(curve.times) * 365, [d - day(date) for d in dates])
    np.testing.assert_allclose(np.exp(-np.multiply(curve.quotes, curve.times)), factors, rtol=2e-11)


@pytest.mark.parametrize(
    ("name", "date", "shift"),
    [
        ("SOFR", TODAY, 0.0),
        ("SONIA", TODAY, 0.0),
        *(
            pytest.param(*case, marks=pytest.mark.long)
            for case in [
                ("ESTR", "2020-11-02", -0.045),
                ("TONA", TODAY, -0.03),
                ("SARON", TODAY, -0.04),
                ("SOFR", "2025-02-26", 0.0),
                ("SOFR", "2026-05-27", 0.0),
                ("ESTR", "2024-02-27", 0.1),
            ]
        ),
    ],
)
def test_overnight_curves_agree_with_quantlib(name, date, shift):
    quotes = {tenor: rate + shift for tenor, rate in QUOTES.items()}
    with evaluation_date(date):
        curve = dp.ParCurve(name, date, dict(reversed(quotes.items())))
        assert curve.labels() == tuple(QUOTES)
        assert_same_nodes(curve.solve(), overnight_helpers(name, quotes), date)


def test_the_smooth_curve_agrees_with_quantlib():
    with evaluation_date():
        curve = dp.ParCurve("SOFR", TODAY, QUOTES, interpolation="log_cubic").solve()
        kind = ql.PiecewiseNaturalLogCubicDiscount
        assert_same_nodes(curve, overnight_helpers("SOFR", QUOTES), kind=kind)


def test_a_term_curve_of_deposits_fras_futures_and_swaps_agrees_with_quantlib():
    quotes = {"3M": -0.004, "3x6": -0.0035, "H26": 100.3, "M26": 100.2, "2Y": -0.001, "10Y": 0.004}
    source = dp.ParCurve("EURIBOR3M", TODAY, quotes, convexity={"M26": 1e-4})
    with evaluation_date():
        index = ql.Euribor3M()
        helpers = [
            ql.DepositRateHelper(-0.004, index),
            ql.FraRateHelper(-0.0035, 3, index),
            ql.FuturesRateHelper(100.3, day("2026-03-18"), index),
            ql.FuturesRateHelper(100.2, day("2026-06-17"), index, 1e-4),
            swap_helper("2Y", -0.001, index),
            swap_helper("10Y", 0.004, index),
        ]
        assert_same_nodes(source.solve(dp.Curve.flat(DISCOUNT)), helpers)
    assert np.asarray(source.quotes)[2] == pytest.approx(-0.003)


def test_a_running_overnight_future_uses_fixings():
    prices = {"U25": 96.1, "Z25": 96.3}
    with pytest.raises(dp.InputError, match="SOFR fixing of 2025-09-17 is missing"):
        dp.ParCurve("SOFR", TODAY, prices)
    with evaluation_date():
        curve = dp.ParCurve("SOFR", TODAY, prices, fixings=history(ql.Sofr(), "2025-09-01"))
        helpers = [
            ql.SofrFutureRateHelper(price, month, 2025, ql.Quarterly)
            for price, month in zip(prices.values(), (9, 12), strict=True)
        ]
        assert_same_nodes(curve.solve(), helpers)


def test_first_and_second_derivatives_reach_the_quotes_of_both_curves():
    curves = {
        "ESTR": dp.ParCurve("ESTR", TODAY, {"1Y": 0.02, "5Y": 0.023, "10Y": 0.026}),
        "EURIBOR6M": dp.ParCurve("EURIBOR6M", TODAY, {"6M": 0.021, "3Y": 0.022, "10Y": 0.03}),
    }
    market = dp.Market(curves, "ESTR")
    start, layout = jax.flatten_util.ravel_pytree(market)

    def factor(quotes):
        pair = layout(quotes).curve_pair("EURIBOR6M")
        return pair.projection.discount(8.0) * pair.discount.discount(7.0)

    @jax.jit
    def along(quotes, direction):
        return jax.jvp(jax.value_and_grad(factor), (quotes,), (direction,))

    for direction in np.eye(6):
        (_, gradient), (_, curvature) = along(start, direction)
        up, down = (along(start + step * direction, direction)[0] for step in (1e-6, -1e-6))
        np.testing.assert_allclose(gradient @ direction, (up[0] - down[0]) / 2e-6, atol=1e-8)
        np.testing.assert_allclose(curvature, (up[1] - down[1]) / 2e-6, atol=1e-7)


def test_the_solve_converges_wherever_quantlib_does():
    source, generator = dp.ParCurve("SOFR", TODAY, QUOTES), np.random.default_rng(0)
    for level in np.linspace(-0.02, 0.25, 12):
        rates = level + generator.uniform(-0.01, 0.01, len(QUOTES))
        rates[-1] = rates[-2] - generator.uniform(0, 0.01)
        with evaluation_date():
            helpers = overnight_helpers("SOFR", dict(zip(QUOTES, rates, strict=True)))
            assert_same_nodes(eqx.tree_at(lambda c: c.quotes, source, rates).solve(), helpers)


@pytest.mark.parametrize("tenor", ["5Y", "30Y"])
def test_the_quote_that_no_curve_fits_is_named(tenor):
    market = dp.Market({"SOFR": dp.ParCurve("SOFR", TODAY, QUOTES | {tenor: 0.9})})
    assert np.isnan(market.curves["SOFR"].solve().quotes).all()
    with pytest.raises(dp.InputError, match=f"no SOFR curve fits the {tenor} quote of 90"):
        market.check()


@pytest.mark.parametrize(
    ("index", "quotes", "message"),
    [
        ("SOFR", {}, "from 1 to"),
        ("SOFR", [0.04], "must map"),
        ("SOFR", {"5Y": 3.7}, "5Y quote, a decimal"),
        ("SOFR", {"5Y": np.nan}, "finite"),
        ("SOFR", {"1Y": 0.04, "12M": 0.04}, "1Y twice"),
        ("SOFR", {"1Y": 0.04, "2026-10-02": 0.04}, "same day"),
        ("SOFR", {"five": 0.04}, "no curve instrument"),
        ("SOFR", {"0M": 0.04}, "spot date"),
        ("SOFR", {"H26": 0.04}, "price of the future"),
        ("SOFR", {"H25": 96.0}, "expired"),
        ("EURIBOR6M", {"3x6": 0.02}, "6M rate"),
    ],
)
def test_bad_quotes_are_refused(index, quotes, message):
    with pytest.raises(dp.InputError, match=message):
        dp.ParCurve(index, TODAY, quotes)


def test_equal_markets_share_a_bootstrap_and_one_written_to_does_not():
    def market():
        return jax.tree.map(np.array, dp.Market.from_curves(dp.Curve.flat(0.0321)))

    first, swap = market(), dp.Swap.from_times([1, 2], 0.03, "payer")
    assert SolvedMarket.of(first) is SolvedMarket.of(market())
    before = dp.price(swap, dp.HullWhite(0.03, 0.01), first)
    first.curves[first.discount_curve].quotes[0] += 0.01
    assert dp.price(swap, dp.HullWhite(0.03, 0.01), first) > before + 0.009
    assert dp.price(swap, dp.HullWhite(0.03, 0.01), market()) == before
