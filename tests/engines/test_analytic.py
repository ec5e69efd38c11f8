import jax
import numpy as np
import pytest
from scipy.stats import norm

import diffprice as dp
from diffprice.engines.analytic import expected_positive_part
from diffprice.products.claim import ExponentialSum
from tests.cases import BERMUDANS, build, errors, greeks

TIMES = np.arange(5.0, 11.0)


def test_the_reference_european():
    case = BERMUDANS["hw_european_5y5y"]
    assert max(errors(greeks(case, None), case["expected"]).values()) < 1e-6


@pytest.mark.parametrize("name", ["hw_two_curves_stepped_vol", "g2_two_curves_stepped_vol"])
def test_on_two_curves_parity_holds_and_fgt_agrees(name):
    _, model, market = build(BERMUDANS[name])
    swap = dp.price(dp.Swap.from_times(TIMES, 0.045, "payer"), model, market)
    sides = [dp.EuropeanSwaption.from_times(TIMES, 0.045, side) for side in ("payer", "receiver")]
    payer, receiver = (dp.price(option, model, market) for option in sides)
    assert payer - receiver == pytest.approx(float(swap), abs=1e-13)
    by_fgt = [dp.price(option, model, market, dp.FGT()) for option in sides]
    np.testing.assert_allclose(by_fgt, [payer, receiver], atol=1e-7, rtol=0)


def test_a_payoff_that_changes_sign_twice():
    weights, loadings = np.array([1.0, -2.3, 1.0]), np.array([-0.4, 0.0, 0.3])
    states = np.linspace(-12, 12, 400_001)
    payoffs = np.maximum(np.exp(-np.outer(states, loadings)) @ weights, 0.0)
    found = jax.jit(expected_positive_part)(ExponentialSum(weights, loadings[:, None]), np.eye(1))
    assert found == pytest.approx(np.trapezoid(payoffs * norm.pdf(states), states), abs=1e-9)


def test_a_bermudan_is_refused():
    with pytest.raises(dp.InputError, match="one exercise date"):
        dp.price(*build(BERMUDANS["hw_1y9y_payer"]), dp.Analytic())
