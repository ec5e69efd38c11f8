"""What every engine promises, under every rates model that it supports."""

import jax
import numpy as np
import pytest

import diffprice as dp
from diffprice.valuation.selection import ENGINES
from tests.cases import BERMUDANS, BP, build, compilations, errors, greeks

# Price in bp; then delta and vega, and gamma, as fractions.
TRANSFORMS = {1: (0.001, 1e-4, 1e-3), 2: (0.01, 5e-4, 5e-3)}
GRIDS = {1: (0.02, 1e-3, 0.01), 2: (0.2, 5e-3, 0.02)}
NARROW_KERNEL = (0.05, 5e-3, 0.02)
SIMULATIONS = {"sgbm": (0.5, 0.01, 0.05), "lsm": (1.0, 0.03, 0.15)}

QUICK = ("hw_1y9y_receiver", "g2_feng_1y5y_100")


def factors(case):
    return 2 if case["model"]["type"] == "g2" else 1


def applies(name, case):
    if name in SIMULATIONS:
        return len(case["trade"]["exercise"]) <= 20
    return name != "quadrature" or factors(case) == 1


def tolerances(name, case):
    if name in SIMULATIONS:
        price, first, gamma = SIMULATIONS[name]
        if name == "lsm":
            price += 3 * float(dp.LSM().estimate(*build(case)).path_error) / BP
    elif case.get("narrow_kernel"):
        price, first, gamma = NARROW_KERNEL
    else:
        price, first, gamma = (TRANSFORMS if name in ("fgt", "cos") else GRIDS)[factors(case)]
    return {"price": price, "delta": first, "vega": first, "gamma": gamma}


def pairs(names, marks=lambda name, case: ()):
    return [
        pytest.param(name, BERMUDANS[case], id=f"{name}-{case}", marks=marks(name, case))
        for name in ENGINES
        for case in names
        if applies(name, BERMUDANS[case])
    ]


def long_unless_quick(name, case):
    is_quick = case in (QUICK if name in ("fgt", "cos") else QUICK[:1]) and name != "lsm"
    return () if is_quick else pytest.mark.long


@pytest.mark.parametrize(("name", "case"), pairs(BERMUDANS, long_unless_quick))
def test_reference_values(name, case):
    found = errors(greeks(case, ENGINES[name]()), case["expected"])
    allowed = tolerances(name, case)
    assert all(found[key] <= allowed[key] for key in found), (found, allowed)


@pytest.mark.parametrize(("name", "case"), pairs(QUICK, long_unless_quick))
def test_autodiff_matches_finite_differences(name, case):
    engine, step = ENGINES[name](), 2e-5
    at = greeks(case, engine)
    up, down = (greeks(case, engine, shift=sign * step) for sign in (1, -1))
    more, less = (greeks(case, engine, scale=1 + sign * 1e-3) for sign in (1, -1))
    differences = {
        "price": at["price"],
        "delta": (up["price"] - down["price"]) / (2 * step),
        "gamma": (up["delta"] - down["delta"]) / (2 * step),
        "vega": (more["price"] - less["price"]) / 2e-3,
    }
    found, allowed = errors(at, differences), tolerances(name, case)
    assert all(found[key] <= allowed[key] for key in found), found


def quick_for_the_default(name, case):
    if case.startswith("g2"):
        return pytest.mark.shipped if name == "fgt" else pytest.mark.long
    return () if name == "fgt" else pytest.mark.shipped


@pytest.mark.parametrize(("name", "case"), pairs(QUICK, quick_for_the_default))
def test_jit_vmap_and_new_numbers(name, case):
    engine, strike = ENGINES[name](), case["trade"]["strike"]
    scenarios = np.array([[0.0, 1.0, strike, 1.0], [0.002, 1.1, strike + 0.001, 2.0]])

    def price(numbers):
        shift, scale, strike, notional = numbers
        return dp.price(*build(case, shift, scale, strike=strike, notional=notional), engine)

    first = price(scenarios[0])
    with compilations() as compiled:
        second = price(scenarios[1])
    assert not compiled
    assert float(second) != float(first)
    np.testing.assert_allclose(jax.jit(jax.vmap(price))(scenarios), [first, second], rtol=1e-8)


@pytest.mark.parametrize("name", [name for name in ENGINES if name not in SIMULATIONS])
def test_an_unsupported_model_is_refused_with_the_engines_that_work(name):
    trade, _, market = build(BERMUDANS[QUICK[0]])
    model = dp.Gaussian([0.5, 0.1, 0.01], [0.01] * 3, np.eye(3))
    with pytest.raises(dp.InputError, match=r"cannot price Gaussian.*SGBM, LSM"):
        dp.price(trade, model, market, ENGINES[name]())
