import json

import pandas as pd
import pytest

from diffprice.io import demo
from tests.cli.running import run

BOOK = """id,type,index,side,notional,strike,end
=long,swap,SOFR,payer,1000000,3.6%,3Y
short,swap,SOFR,receiver,400000,3.9%,{end}
"""
MODEL = '[model]\ntype = "hull_white"\nreversion = 0.03\nsigma = 0.01\n'


def exposure(capsys, folder, *options, end="2Y"):
    (folder / "book.csv").write_text(BOOK.format(end=end))
    (folder / "model.toml").write_text(MODEL)
    files = (folder / "book.csv", "--market", demo.MARKET, "--model", folder / "model.toml")
    return run(capsys, "exposure", *files, "--paths", 2000, *options)


def test_a_book_gives_json_a_csv_and_a_report(capsys, tmp_path):
    code, out, err = exposure(
        capsys,
        tmp_path,
        *("--counterparty", "CPTY", "--dates", "6M,1.5,2028-12-29", "--threshold", 5000, "--json"),
        *("--out", tmp_path / "profile.csv", "--report", tmp_path / "profile.html"),
    )
    assert code == 0, err
    found = json.loads(out)
    assert found["dates"] == ["2026-12-30", "2027-12-30", "2028-12-29"]
    assert sum(found["shares"]["cva"].values()) == pytest.approx(found["cva"])
    assert 0 < max(found["ee"]) < 5000
    assert pd.read_csv(tmp_path / "profile.csv")["pfe_99%"].tolist() == pytest.approx(found["pfe"])
    assert "<svg" in (page := (tmp_path / "profile.html").read_text()) or "<img" in page


@pytest.mark.parametrize(
    ("options", "end", "message"),
    [
        (["--counterparty", "CPTI"], "2Y", "did you mean 'CPTY'"),
        ([], "soon", "row 3"),
        (["--dates", "1Y,later"], "2Y", "dates must be"),
        (["--margin-period", "10"], "2Y", "margin_period must be a tenor"),
    ],
)
def test_bad_input_exits_with_2(capsys, tmp_path, options, end, message):
    code, out, err = exposure(capsys, tmp_path, *options, end=end)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.long
def test_a_trade_file_starts_from_its_price(capsys):
    files = (demo.TRADE, "--market", demo.MARKET, "--json")
    price = json.loads(run(capsys, "price", *files)[1])["price"]
    found = json.loads(run(capsys, "exposure", *files, "--paths", 1000)[1])
    assert found["ee"][0] == pytest.approx(price, rel=1e-6)
    assert "fitted" in found["note"]
