import numpy as np
import pytest

import diffprice as dp
from diffprice.calibration.defaults import Recipe, default_fit, spanning_fit
from tests.calibration.markets import EXPIRIES, TENORS, bermudan, market

SWAP = dp.Swap(index="SOFR", side="payer", strike=0.04, end="6Y")


def test_hull_white_is_fitted_to_the_coterminals_at_three_percent():
    fit = default_fit(None, bermudan(), market())
    assert fit.model.reversion == 0.03
    np.testing.assert_allclose(fit.to_frame().strike, 0.04)
    assert fit.describe().startswith("Hull-White with reversion 0.03, fitted in steps to 5 cot")


def test_nothing_is_fitted_where_nothing_needs_it():
    whole, bare = dp.HullWhite(0.03, 0.01), dp.Market(market().curves, date="2026-06-30")
    assert default_fit(whole, bermudan(), bare) is whole
    expired = bermudan(start="2020-07-02", end="2023-07-03")
    for trade in (SWAP, expired):
        assert set(default_fit(dp.G2(), trade, bare).parameters()) == {"reversion", "sigma", "rho"}
    with pytest.raises(dp.InputError, match=r"add \[swaption_vols.SOFR\]"):
        default_fit(None, bermudan(), bare)


def test_a_recipe_chooses_the_basket():
    recipe = Recipe(expiries=EXPIRIES, tenors=TENORS, scale_to_coterminals=True)
    fit = default_fit(dp.HullWhite(), bermudan(), market(), recipe)
    assert len(fit.given.to_frame()) == 12 and fit.given.rmse_bp > 1 and fit.rmse_bp < 1e-6
    assert fit.model.reversion == pytest.approx(fit.given.model.reversion)


def test_a_recipe_with_a_key_that_would_do_nothing_is_refused():
    with pytest.raises(dp.InputError, match="tenors is for a basket of grid, not of caps"):
        Recipe(basket="caps", tenors=["5Y"])
    with pytest.raises(dp.InputError, match="no use for seed"):
        default_fit(dp.HullWhite(0.03, 0.01), bermudan(), market(), Recipe(seed=1))


def test_one_basket_spans_a_netting_set():
    fit = spanning_fit(None, [bermudan(end="2029-07-02"), SWAP], market())
    labels = ["1Y x 5Y", "2Y x 4Y", "3Y x 3Y", "4Y x 2Y", "5Y x 1Y"]
    assert list(fit.to_frame().index) == labels and fit.rmse_bp < 1e-6
