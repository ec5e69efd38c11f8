import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import diffprice as dp
from diffprice.valuation.plan import Valuation
from tests.cases import BERMUDANS, BP, build, errors, greeks, reference

RECEIVER = BERMUDANS["hw_1y9y_receiver"]
TWO_FACTORS = BERMUDANS["g2_feng_1y5y_100"]


def with_model(case, **parameters):
    return case | {"model": case["model"] | parameters}


def test_gamma_is_right_all_along_henrards_profile():
    for point in reference("gamma_profile"):
        found = errors(greeks(RECEIVER, dp.FGT(), point["shift_bp"] * BP), point)
        assert found["price"] < 0.001
        assert max(found["delta"], found["gamma"], found["vega"]) < 1e-4


@pytest.mark.parametrize(
    "model",
    [
        dp.HullWhite([0.0, 0.05], [0.012, 0.008], knots=[1.7], reversion_knots=[2.4]),
        pytest.param(
            dp.G2([0.6, 0.03], [[0.012, 0.01], [0.009, 0.011]], -0.7, knots=[1.7]),
            marks=pytest.mark.shipped,
        ),
    ],
    ids=["hull_white", "g2"],
)
def test_every_input_has_the_derivative_that_finite_differences_give(model):
    curves = [
        dp.Curve.from_zero_rates([1.5, 4.0], rates) for rates in ([0.03, 0.035], [0.034, 0.037])
    ]
    trade = dp.BermudanSwaption.from_times([1, 2, 3, 4], 0.038, "payer", notional=[1.0, 0.8, 0.5])
    point, unravel = ravel_pytree((trade, model, dp.Market.from_curves(*curves)))
    value = jax.jit(jax.value_and_grad(lambda point: dp.price(*unravel(point), dp.FGT())))
    point, gradient = np.asarray(point), np.asarray(value(point)[1])
    steps = 1e-3 * np.diag(np.maximum(np.abs(point), 0.01))
    changes = [(value(point + step)[0] - value(point - step)[0]) / 2 for step in steps]
    np.testing.assert_allclose(steps @ gradient, changes, rtol=3e-4, atol=2e-10)


def test_hessian_of_the_public_price_is_gamma():
    gamma = jax.jit(jax.hessian(lambda shift: dp.price(*build(RECEIVER, shift))))(0.0)
    assert gamma == pytest.approx(RECEIVER["expected"]["gamma"], rel=1e-5)


@pytest.mark.parametrize("case", [RECEIVER, TWO_FACTORS], ids=["hull_white", "g2"])
def test_zero_volatility_gives_the_best_forward_swap(case):
    terms, (rate, _) = case["trade"], case["discount"]["zero_rates"]
    times = np.array(terms["times"])
    bonds = np.exp(-(rate - 0.005) * times) * np.append(
        -1.0, np.full(times.size - 1, terms["strike"])
    )
    bonds[-1] *= 1 + 1 / terms["strike"]
    found = greeks(case, dp.FGT(), shift=-0.005, scale=0.0)
    exact = {"price": bonds.sum(), "delta": -bonds @ times, "gamma": bonds @ times**2, "vega": 0.0}
    assert found == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("rho", [-1.0, 0.3, 1.0])
def test_equal_reversions_reduce_to_one_factor(rho):
    first, second = 0.014, 0.006
    sigma = np.sqrt(first**2 + second**2 + 2 * rho * first * second)
    single = TWO_FACTORS | {"model": {"type": "hull_white", "reversion": 0.05, "sigma": sigma}}
    double = with_model(TWO_FACTORS, reversion=[0.05, 0.05], sigma=[first, second], rho=rho)
    expected = greeks(single, dp.FGT())
    found = errors(greeks(double, dp.FGT()), expected)
    assert found["price"] < 0.01
    assert max(found["delta"], found["vega"], found["gamma"] / 10) < 5e-4
    in_rho = in_model(*build(double)).rho
    assert in_rho == pytest.approx(expected["vega"] * first * second / sigma**2, rel=2e-3)


in_model = jax.jit(jax.grad(dp.price, argnums=1))


@pytest.mark.parametrize(("case", "bp"), [(RECEIVER, 0.001), (TWO_FACTORS, 0.01)], ids=["hw", "g2"])
def test_a_bermudan_beats_its_europeans_and_ignores_a_worthless_right(case, bp):
    bermudan, exercise = dp.price(*build(case)), case["trade"]["exercise"]
    for time in exercise:
        assert dp.price(*build(case, exercise=[time])) <= bermudan
    # Exercise shortly before a date enters the same swap, with less known.
    extended = dp.price(*build(case, exercise=sorted([*exercise, 2.9])))
    assert extended == pytest.approx(float(bermudan), abs=bp * BP)


def test_the_error_falls_faster_than_a_sixth_power_and_is_estimated():
    inputs, exact = build(RECEIVER), RECEIVER["expected"]["price"]
    coarse, fine = (abs(dp.price(*inputs, dp.FGT(accuracy)) - exact) for accuracy in (0.3, 0.6))
    assert fine < coarse / 2**6
    valuation = Valuation.of(*inputs, dp.FGT(0.3))
    estimate = jax.jit(Valuation.error)(valuation, inputs[1], inputs[2].curve_pair(None))
    assert coarse / 2 < estimate < 2 * coarse


@pytest.mark.long
def test_rotation_pays_near_perfect_correlation():
    case = BERMUDANS["g2_yamakami_2018"]
    rotated, unrotated, refined = (
        abs(dp.price(*build(case), engine) - case["expected"]["price"]) / BP
        for engine in (dp.FGT(), dp.FGT(rotate=False), dp.FGT(3, rotate=False))
    )
    assert 10 * max(rotated, refined) < unrotated < 0.1


def test_a_grid_too_large_for_memory_is_refused():
    with pytest.raises(dp.InputError, match=r"GB.*lower accuracy"):
        dp.price(*build(TWO_FACTORS), dp.FGT(accuracy=1000))


def test_a_bad_traced_parameter_gives_nan():
    assert np.isnan(jax.jit(lambda scale: dp.price(*build(RECEIVER, scale=scale)))(-1.0))


def test_pricing_in_single_precision_is_an_error():
    inputs = build(RECEIVER)
    with jax.enable_x64(False), pytest.raises(dp.InputError, match="float64"):
        dp.price(*inputs)


@pytest.mark.shipped
def test_an_option_that_is_sure_to_be_exercised_has_no_volga_at_zero_sigma():
    market = dp.Market.from_curves(dp.Curve.flat(0.05))

    def price(sigma, strikes):
        trade = dp.BermudanSwaption.from_times(np.arange(1, 11.0), strike=strikes, side="payer")
        return dp.price(trade, dp.HullWhite(0.02, sigma), market)

    volga = jax.jit(jax.grad(jax.grad(price)))
    at_once, after_three_years = np.full(9, 0.04), np.repeat([0.07, 0.04, 0.04], 3)
    for strikes in (at_once, after_three_years):
        found = [volga(sigma, strikes) for sigma in (0.0, 1e-8, 1e-6, 1e-5, 1e-4)]
        np.testing.assert_allclose(found, 0.0, atol=1e-3)


def test_the_written_adjoint_is_autodiffs_on_a_narrow_kernel_too():
    trade, model, market = build(BERMUDANS["hw_quiet_vol_bucket"])
    valuation = Valuation.of(trade, model, market, dp.FGT())
    engine, curves = valuation.engine, market.curve_pair(None)

    def slopes(price_claim):
        def price(model):
            return price_claim(model.dynamics(), valuation.trade.claim(model, curves))

        return ravel_pytree(jax.jit(jax.grad(price))(model))[0]

    plain = slopes(lambda dynamics, claim: engine.rollback(dynamics, claim).price)
    np.testing.assert_allclose(slopes(engine.price), plain, rtol=1e-9, atol=1e-12)
