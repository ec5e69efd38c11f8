import json

import pytest

import diffprice as dp
from diffprice.greeks.comparison import compare_engines
from diffprice.io import demo
from tests import equity_cases
from tests.cases import BERMUDANS, BP, build
from tests.cli.running import run

FILES = (demo.TRADE, "--market", demo.MARKET)


@pytest.mark.shipped
def test_figures_match_the_reference_and_a_refusal_is_reported():
    case = BERMUDANS["hw_feng_1y5y_100"]
    result = compare_engines(*build(case), [dp.GaussHermite(), dp.PDE(theta=0, steps=2)])
    found, expected = result.engines["GaussHermite"], case["expected"]
    assert found.price == pytest.approx(expected["price"], abs=0.02 * BP)
    assert found.delta == pytest.approx(expected["delta"] * BP, rel=1e-3)
    assert found.gamma == pytest.approx(expected["gamma"] * BP**2, rel=1e-3)
    assert found.error_estimate < 0.02 * BP
    assert "unstable" in result.refused["PDE"]
    assert all(text in str(result) for text in ("GaussHermite", "error estimate", "unstable"))


@pytest.mark.long
def test_an_equity_option_has_greeks_in_the_spot():
    case = equity_cases.case("Table 3.2")
    found = compare_engines(*equity_cases.build(case), [dp.PDE()]).engines["PDE"]
    assert found.delta == pytest.approx(case["verified"]["delta"], rel=0.005)
    assert found.gamma == pytest.approx(case["verified"]["gamma"], rel=0.02)


@pytest.mark.long
def test_greeks_include_recalibration(capsys):
    code, out, _ = run(capsys, "compare", *FILES, "--engine", "pde", "--engine", "fgt", "--json")
    engines = json.loads(out)["engines"]
    assert (code, list(engines)) == (0, ["PDE", "FGT"])
    risk = json.loads(run(capsys, "price", *FILES, "--json")[1])
    for row in engines.values():
        found = [row["price"], row["delta"], row["gamma"]]
        assert found == pytest.approx([risk["price"], risk["dv01"], risk["gamma"]], rel=1e-3)


def test_an_unknown_engine_is_bad_input(capsys):
    code, out, err = run(capsys, "compare", *FILES, "--engine", "pdf")
    assert (code, out) == (2, "")
    assert "did you mean 'pde'" in err
