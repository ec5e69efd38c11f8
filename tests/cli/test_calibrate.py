import json

import pytest

import diffprice as dp
from diffprice.io import demo
from tests.cli.running import run

COMMAND = ("calibrate", demo.TRADE, "--market", demo.MARKET)


def test_a_fit_is_printed_drawn_saved_and_used_again(capsys, tmp_path):
    saved, picture = tmp_path / "fit.json", tmp_path / "fit.png"
    code, out, _ = run(capsys, *COMMAND, "--save", saved, "--plot", picture)
    assert code == 0 and "fitted in steps to 9 coterminals" in out and "market_vol_bp" in out
    assert picture.read_bytes().startswith(b"\x89PNG")
    code, out, _ = run(capsys, *COMMAND, "--model", saved, "--json")
    again = json.loads(out)
    assert code == 0 and again["status"] == "ok" and len(again["instruments"]) == 9
    assert again["model"]["sigma"] == pytest.approx(dp.read_fit(saved).model.sigma.tolist())


def test_an_unreachable_quote_is_a_warning(capsys, tmp_path):
    (tmp_path / "model.toml").write_text('[model]\ntype = "hull_white"\nreversion = -0.5\n')
    code, out, err = run(capsys, *COMMAND, "--model", tmp_path / "model.toml", "--json")
    assert code == 0 and json.loads(out)["status"] == "nearest"
    assert "negative forward variance" in err


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("--model", "whole.toml", "nothing to fit"),
        ("--save", "fit.toml", "ends in .json"),
        ("--plot", "fit.bmp", "ends in .png"),
        ("--save", "nowhere/fit.json", "cannot write"),
    ],
)
def test_bad_input_exits_with_2(capsys, tmp_path, option, name, message):
    (tmp_path / "whole.toml").write_text(
        '[model]\ntype = "hull_white"\nreversion = 0\nsigma = 0.01'
    )
    code, out, err = run(capsys, *COMMAND, option, tmp_path / name)
    assert (code, out) == (2, "") and message in err
