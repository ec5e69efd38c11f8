"""The default baskets and models of structured and American callables."""

import numpy as np
import pytest

import diffprice as dp
from diffprice.calibration.defaults import default_fit
from diffprice.greeks.chunks import trade_and_model, with_default_models
from diffprice.greeks.entry import Entry
from tests.cases import snapshot

VOLS = dp.VolSurface.from_matrix(
    ["1Y", "10Y"], ["1Y", "10Y"], [[0.011, 0.01], [0.009, 0.008]], "normal"
)
MARKET = dp.Market({"SOFR": dp.Curve.flat(0.04)}, date="2025-09-30", vols={"SOFR": VOLS})
TERMS = {"index": "SOFR", "side": "receiver", "start": "1Y", "end": "5Y"}


def basket(trade):
    return dp.coterminals(trade).resolve(MARKET)


def test_each_exercise_brings_its_coterminal_and_its_coupon_s_options():
    found = basket(dp.BermudanSwaption(coupon=dp.Coupon(-1, 0.08, 0.01, 0.06), **TERMS))
    is_option = found.is_coupon_option
    np.testing.assert_allclose(found.strike[~is_option], [0.04] * 4, atol=1e-5)
    np.testing.assert_allclose(found.strike[is_option], [0.02, 0.07] * 4)
    np.testing.assert_allclose((found.end - found.start)[is_option], 1, atol=0.02)


def test_a_floater_that_always_breaks_even_is_fitted_at_the_money():
    bond = dp.CallableBond(
        index="SOFR", coupon=dp.Coupon(spread=0.01), credit_spread=0.01, end="5Y"
    )
    assert basket(bond).strike is None


def test_an_american_has_a_swaption_for_each_coupon_date():
    assert basket(dp.AmericanSwaption(strike=0.04, **TERMS)).expiry.size == 4


def test_a_spread_in_a_book_gets_two_factors_and_both_its_tenors():
    spread = dp.BermudanSwaption(coupon=dp.Coupon(4, floor=0, cms=["10Y", "2Y"]), **TERMS)
    entries = with_default_models([Entry("a", spread), Entry("b", dp.Swap(strike=0.04, **TERMS))])
    models = [trade_and_model(entry, dp.HullWhite(0.03))[1] for entry in entries]
    assert list(map(type, models)) == [dp.G2, dp.HullWhite]
    found = basket(spread)
    assert set((found.end - found.start)[found.is_coupon_option].round()) == {2, 10}


@pytest.mark.long
def test_the_fit_to_both_kinds_is_reported_and_kept(tmp_path):
    trade = dp.BermudanSwaption(coupon=dp.Coupon(spread=0.004, cap=0.05), **TERMS)
    fit = dp.calibrate(dp.HullWhite(0.03), MARKET, dp.coterminals(trade))
    assert fit.to_dict()["rmse_bp_by_part"].keys() == {"coterminals", "coupon options"}
    dp.write_fit(fit, tmp_path / "fit.json")
    assert dp.read_fit(tmp_path / "fit.json").describe() == fit.describe()


def with_caps(vols=(0.012, 0.013, 0.009, 0.0105), kind="normal"):
    maturities, strikes = ["1Y", "1Y", "10Y", "10Y"], [0.02, 0.06] * 2
    caps = dp.CapVols.from_rows(maturities, list(vols), kind, strikes=strikes)
    return MARKET.having(cap_vols={"SOFR": caps})


def test_a_stated_length_ends_each_coterminal():
    found = basket(dp.BermudanSwaption(coupon=dp.Coupon(-1, 0.08, 0), length="2Y", **TERMS))
    np.testing.assert_allclose(
        (found.end - found.start)[~found.is_coupon_option], [2] * 3, atol=0.02
    )


def test_a_stub_that_is_decided_today_has_options_and_no_coterminals():
    terms = TERMS | {"start": "2025-01-15", "end": "2026-01-15", "mid_period": "stub"}
    trade = dp.EuropeanSwaption(
        coupon=dp.Coupon(cap=0.04), exercise="2025-10-30", notice="30D", **terms
    )
    assert trade.has_options(MARKET) and not trade.has_coterminals(MARKET)


def test_a_floor_that_lognormal_vols_cannot_price_is_left_out():
    trade = dp.BermudanSwaption(coupon=dp.Coupon(spread=0.004, floor=0, cap=0.05), **TERMS)
    found = dp.coterminals(trade).resolve(with_caps([0.3] * 4, "lognormal"))
    np.testing.assert_allclose(found.cap_basket.strike, [0.046] * 4)
    assert list(map(str, found.cap_basket.maturities)) == ["2Y", "3Y", "4Y", "5Y"]


@pytest.mark.long
def test_a_capped_floater_is_fitted_to_the_quoted_caps_and_needs_no_swaption_vols():
    market = with_caps().having(vols={})
    terms = {"index": "SOFR", "end": "5Y"}
    swap = dp.Swap(coupon=dp.Coupon(cap=0.045), side="payer", fixed_frequency="3M", **terms)
    swap_fit = default_fit(None, swap, market)
    rows = swap_fit.to_frame()
    assert rows.index[-1].endswith("cap at 4.50%")
    quoted = market.cap_vols["SOFR"].vol(rows.length.to_numpy(), 0.045)
    np.testing.assert_allclose(rows.market_vol_bp, 1e4 * quoted)
    cap = dp.Cap(strike=0.045, **terms)
    expected = dp.price(cap, default_fit(None, cap, market), market)
    assert dp.price(cap, swap_fit, market) == pytest.approx(float(expected), rel=0.002)


@pytest.mark.long
def test_vega_reaches_both_kinds_of_vol_and_the_fit_is_kept(tmp_path):
    trade = dp.BermudanSwaption(coupon=dp.Coupon(-1, 0.085, 0.03, 0.06), **TERMS)
    market = with_caps()
    dp.write_fit(default_fit(None, trade, market), tmp_path / "fit.json")
    fit = dp.read_fit(tmp_path / "fit.json")
    assert "2Y cap at 5.50%" in fit.to_frame().index
    vega = dp.risk(trade, fit, market).to_dict()["vega"]
    for table, is_cap in (("vols", False), ("cap_vols", True)):
        vols = getattr(market, table)["SOFR"]
        moved = (vols.having(quotes=vols.quotes + move) for move in (1e-6, -1e-6))
        up, down = (dp.price(trade, fit, market.having(**{table: {"SOFR": v}})) for v in moved)
        found = sum(value for label, value in vega.items() if ("cap" in label) == is_cap)
        assert abs(found) > 1e-6 and found == pytest.approx(50 * float(up - down), rel=1e-5)


@pytest.mark.long
def test_a_floor_far_from_the_money_does_not_set_the_volatility():
    def sigma(floor):
        trade = dp.BermudanSwaption(coupon=dp.Coupon(spread=0.004, floor=floor, cap=0.045), **TERMS)
        return default_fit(None, trade, MARKET.having(vols={"SOFR": smiling})).model.sigma[0]

    offsets, vols = [0.0, -0.05, 0.05], [0.008, 0.016, 0.016]
    smiling = dp.VolSurface.from_rows(["1Y"] * 3, ["1Y"] * 3, vols, "normal", None, offsets)
    assert sigma(0.0) == pytest.approx(float(sigma(None)), rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("end", ["5Y", "20Y"])
def test_a_steepener_s_default_fit_keeps_two_factors_of_a_sane_size(end):
    """On their own options alone, the first ran to a sigma of 0.5 and the second to a rho of −1."""
    coupon = dp.Coupon(4, cms=["10Y", "2Y"], floor=0, cap=0.07)
    bond = dp.CallableBond(index="SOFR", coupon=coupon, start="1M", end=end)
    fit = default_fit(None, bond, dp.read_market(snapshot("usd_sofr")))
    assert fit.model.sigma.min() > 0.003 and fit.model.sigma.max() < 0.02
    assert abs(fit.model.rho) < 0.9 and fit.rmse_bp < 1.5
    assert fit.to_dict()["rmse_bp_by_part"].keys() == {"coterminals", "coupon options"}
