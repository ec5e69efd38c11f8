import equinox as eqx
import jax
import numpy as np
import pytest

import diffprice as dp
from tests import peers
from tests.peers import MODEL, REVERSION

MARKET = peers.market()
SWAP = {"index": "EURIBOR6M", "side": "payer", "end": "5Y"}
BOND = {
    "index": "ESTR",
    "coupon": 0.04,
    "notional": 100,
    "start": "2024-03-15",
    "end": "2031-03-15",
}


def cancellable(strike, **terms):
    return dp.CancellableSwap(**SWAP | {"exercise": "2Y"} | terms, strike=strike)


def callable_bond(**terms):
    return dp.CallableBond(**BOND | {"exercise": "2028-06-15"} | terms)


@pytest.mark.parametrize("exercise", ["2Y", pytest.param(None, marks=pytest.mark.long)])
def test_the_fair_strike_makes_the_trade_worthless_and_keeps_its_steps(exercise):
    steps = np.linspace(0, 0.004, 5)
    strike = dp.fair_strike(cancellable(0.01 + steps, exercise=exercise), MODEL, MARKET)
    np.testing.assert_allclose(np.diff(strike), 0.001)
    fair = cancellable(strike, exercise=exercise)
    assert dp.price(fair, MODEL, MARKET) == pytest.approx(0.0, abs=1e-12)


def test_the_fair_strike_of_a_swap_is_its_quote():
    market = dp.Market({"SOFR": dp.ParCurve("SOFR", peers.TODAY, {"1Y": 0.04, "5Y": 0.035})})
    swap = dp.Swap(index="SOFR", side="receiver", strike=0.0, end="5Y")
    both = jax.jit(jax.value_and_grad(dp.fair_strike, argnums=2))
    strike, slopes = both(swap, MODEL, market)
    assert strike == pytest.approx(0.035)
    np.testing.assert_allclose(slopes.curves["SOFR"].quotes, [0, 1], atol=1e-12)


@pytest.mark.long
def test_the_fair_strike_has_two_derivatives():
    def strike(sigma):
        return dp.fair_strike(cancellable(0.03), dp.HullWhite(REVERSION, sigma), MARKET)

    along = jax.jit(lambda x: jax.jvp(jax.value_and_grad(strike), (x,), (1.0,)))
    differences = np.subtract(along(0.01 + 1e-6)[0], along(0.01 - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(along(0.01)[1], differences, rtol=1e-5)


@pytest.mark.parametrize("position", ["long", "short"])
@pytest.mark.parametrize("spread", [-0.02, 0.0, 0.013, 0.35])
def test_the_implied_spread_gives_back_the_spread(spread, position):
    bond = callable_bond(credit_spread=spread, position=position)
    dirty = abs(float(dp.price(bond, MODEL, MARKET)))
    other = eqx.tree_at(lambda bond: bond.credit_spread, bond, 0.05)
    assert dp.implied_spread(other, dirty, MODEL, MARKET) == pytest.approx(spread, abs=1e-12)
    clean = dirty - abs(bond.accrued(MARKET))
    assert dp.implied_spread(other, clean, MODEL, MARKET, clean=True) == pytest.approx(spread)


@pytest.mark.long
def test_the_implied_spread_has_the_inverse_slope_of_the_price():
    def price(spread):
        return dp.price(callable_bond(credit_spread=spread), MODEL, MARKET)

    value, slope = jax.jit(jax.value_and_grad(price))(0.01)
    inverse = jax.jit(jax.grad(dp.implied_spread, argnums=1))(callable_bond(), value, MODEL, MARKET)
    assert slope * inverse == pytest.approx(1.0)


def test_a_solve_with_no_answer_says_why():
    with pytest.raises(dp.SolveError, match="in money"):
        dp.implied_spread(callable_bond(), 0.98, MODEL, MARKET)
    with pytest.raises(dp.SolveError, match="no strike"):
        dp.fair_strike(cancellable(np.full(5, 0.03), notional=0), MODEL, MARKET)
    with pytest.raises(dp.InputError, match="cancelled whole"):
        dp.fair_strike(cancellable(0.03, start="2Y"), MODEL, MARKET)
    with pytest.raises(dp.InputError, match="expired"):
        dp.implied_spread(callable_bond(), 98, MODEL, peers.market("2032-01-05"))
    with pytest.raises(dp.InputError, match="not BermudanSwaption"):
        dp.fair_strike(dp.BermudanSwaption(**SWAP, strike=0.03), MODEL, MARKET)
