"""Prices and their gradients lower for CUDA, which a host callback or a CPU routine would stop."""

import jax
import pytest

import diffprice as dp
from diffprice.io import demo
from diffprice.valuation.selection import ENGINES
from tests.cases import BERMUDANS, build


def assert_exports(function, *arguments):
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.value_and_grad(lambda leaves: function(*jax.tree.unflatten(structure, leaves)))
    exported = jax.export.export(jax.jit(flat), platforms=["cuda"])(leaves)
    assert exported.platforms == ("cuda",)
    assert len(exported.out_avals) == 1 + len(leaves)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("name", "case"),
    [
        pytest.param(name, "hw_feng_1y5y_100", marks=() if name == "fgt" else pytest.mark.shipped)
        for name in ENGINES
    ]
    + [
        pytest.param(name, "g2_feng_1y5y_100", marks=pytest.mark.long)
        for name in ENGINES
        if name != "quadrature"
    ],
)
def test_every_engine(name, case):
    assert_exports(lambda *inputs: dp.price(*inputs, ENGINES[name]()), *build(BERMUDANS[case]))


def test_the_exact_calibration():
    trade = dp.read_trade(demo.TRADE)

    def price(market):
        return dp.price(
            trade, dp.calibrate(dp.HullWhite(0.03), market, dp.coterminals(trade)), market
        )

    assert_exports(price, dp.read_market(demo.MARKET))


@pytest.mark.long
def test_the_best_fit():
    basket = dp.swaption_grid("SOFR", ["1Y", "3Y", "5Y"], ["2Y", "5Y"])
    assert_exports(lambda m: dp.calibrate(dp.G2(), m, basket).rmse_bp, dp.read_market(demo.MARKET))


@pytest.mark.parametrize(
    "copies", [pytest.param(1, marks=pytest.mark.shipped), pytest.param(2, marks=pytest.mark.long)]
)
def test_the_cva_noise_free_and_on_paths(copies):
    trade, model, market = build(BERMUDANS["hw_feng_1y5y_100"])
    credit = dp.Credit.flat(0.02)
    assert_exports(lambda *inputs: dp.cva([trade] * copies, *inputs), model, market, credit)
