from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import diffprice as dp
from diffprice.calibration.defaults import default_fit
from diffprice.market.vols import CapVols
from tests.calibration.markets import (
    HULL_WHITE,
    assert_implicit_derivatives_match_recalibration,
    with_cap_vols,
)

VOLS = [0.0075, 0.0083, 0.0086]


def quoted_price(cap, market, formula):
    """The sum over caplets of ``formula(strike, forward, time)``."""
    caplets, curve = cap.resolve(market), market.curve_pair(cap.index).discount
    coupons = caplets.coupons
    start, end, pay = np.asarray(
        curve.discount(np.stack([coupons.start, coupons.end, coupons.pay]))
    )
    times = coupons.fixing + caplets.compounded * (coupons.end - coupons.start) / 3
    rows = zip(caplets.strikes, (start / end - 1) / caplets.annuity, times, strict=True)
    return np.sum(caplets.annuity * pay * [formula(*row) for row in rows])


def test_a_cap_is_worth_its_quote_under_its_default_fit():
    market, cap = with_cap_vols(VOLS), dp.Cap(index="SOFR", strike=0.04, end="3Y")
    fit = default_fit(None, cap, market)
    assert list(fit.to_frame().index) == ["1Y cap", "2Y cap", "3Y cap"] and fit.rmse_bp < 1e-6

    def formula(strike, forward, time):
        return ql.bachelierBlackFormula(ql.Option.Call, strike, forward, VOLS[2] * np.sqrt(time))

    assert dp.price(cap, fit.model, market) == pytest.approx(quoted_price(cap, market, formula))


@pytest.mark.long
def test_lognormal_caps_on_a_term_rate_leave_out_the_first_period():
    market = with_cap_vols(VOLS)
    vols = CapVols.from_rows(["2Y", "5Y"], [0.25, 0.22], "lognormal")
    market = replace(
        market,
        curves={"EURIBOR6M": market.curves["SOFR"]},
        discount_curve=None,
        cap_vols={"EURIBOR6M": vols},
    )
    fit = dp.calibrate(dp.HullWhite(), market, dp.cap_basket("EURIBOR6M", [2, 5], strike=0.045))
    cap = dp.Cap(index="EURIBOR6M", strike=0.045, start="6M", end="5Y")

    def formula(strike, forward, time):
        return ql.blackFormula(ql.Option.Call, strike, forward, 0.22 * np.sqrt(time))

    assert dp.price(cap, fit.model, market) == pytest.approx(quoted_price(cap, market, formula))
    np.testing.assert_allclose(fit.to_frame().model_quote, [0.25, 0.22])


@pytest.mark.long
def test_derivatives_match_recalibration():
    basket = dp.cap_basket("SOFR", [1, 2, 3])
    fit = assert_implicit_derivatives_match_recalibration(
        lambda market: dp.calibrate(HULL_WHITE, market, basket), with_cap_vols(VOLS)
    )
    assert fit.rmse_bp > 1 and fit.model.sigma.shape == ()
