import jax
import pytest

import diffprice as dp
from tests.calibration.markets import bermudan, market


def price_at(reversion):
    fit = dp.calibrate(dp.HullWhite(reversion), market(), dp.coterminals(bermudan()))
    return float(dp.price(bermudan(), fit.model, market()))


@pytest.mark.parametrize("reversion", [-0.04, 0.03, 0.25])
def test_the_reversion_comes_back_from_its_price(reversion):
    found = dp.implied_reversion(bermudan(), price_at(reversion), market())
    assert found == pytest.approx(reversion, abs=1e-8)


def test_a_price_that_no_reversion_gives_is_refused():
    with pytest.raises(dp.SolveError, match="at 3% the trade is worth"):
        dp.implied_reversion(bermudan(), 0.5 * price_at(0.03), market())
    with pytest.raises(dp.InputError, match="one exercise date"):
        dp.implied_reversion(bermudan(exercise="2028-06-30"), 0.02, market())


@pytest.mark.long
def test_its_derivative_is_the_inverse_of_the_prices():
    slope = jax.grad(dp.implied_reversion, 1)(bermudan(), price_at(0.03), market())
    assert slope == pytest.approx(2e-4 / (price_at(0.0301) - price_at(0.0299)), rel=1e-5)
