import json

import pandas as pd
import pytest

import diffprice as dp
from diffprice.io import demo
from diffprice.reports.plots_exposure import counterparty_plot
from diffprice.xva.runs import blocks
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
        (["--threshold", "plenty"], "2Y", "--threshold"),
        (["--level", "99"], "2Y", "Write 99%"),
    ],
)
def test_bad_input_exits_with_2(capsys, tmp_path, options, end, message):
    code, out, err = exposure(capsys, tmp_path, *options, end=end)
    assert (code, out) == (2, "")
    assert message in err


def test_amounts_and_levels_are_written_as_in_a_table(capsys, tmp_path):
    options = ["--threshold", "5k", "--own-threshold", "never", "--level", "97.5%", "--json"]
    code, out, err = exposure(capsys, tmp_path, *options, "--dates", "6M,1Y", "--paths", 1000)
    assert code == 0, err
    found = json.loads(out)
    terms = found["collateral"]
    assert (terms["threshold"], terms["own_threshold"], found["level"]) == (5000, None, 0.975)


DESK = """id,counterparty,netting_set,type,index,side,notional,strike,end
a,CPTY,OLD,swap,SOFR,payer,1000000,3.6%,3Y
b,CPTY,CSA,swap,SOFR,receiver,400000,3.9%,2Y
c,=FUND,,swap,SOFR,receiver,400000,3.9%,2Y
d,BANK,,swap,SOFR,receiver,400000,3.9%,soon
"""
TERMS = """counterparty,netting_set,credit,threshold,margin_period
CPTY,CSA,,5000,10BD
=FUND,,CPTY,,
BANK,,CPTY,,
"""
NEW = """[trade]
type = "swap"
index = "SOFR"
side = "receiver"
notional = 1e6
strike = 0.036
end = "3Y"
"""


def desk(capsys, folder, *options, paths=1000):
    for name, text in (("desk.csv", DESK), ("terms.csv", TERMS), ("model.toml", MODEL)):
        (folder / name).write_text(text)
    files = (folder / "desk.csv", "--market", demo.MARKET, "--model", folder / "model.toml")
    settings = ("--netting-sets", folder / "terms.csv", "--dates", "6M,1Y,2Y", "--paths", paths)
    return run(capsys, "exposure", *files, *settings, *options)


def test_a_book_gives_every_set_and_a_bad_one_fails_alone(capsys, tmp_path):
    outputs = ("--out", tmp_path / "xva.csv", "--profiles", tmp_path / "dates.csv")
    outputs += ("--report", tmp_path / "xva.html")
    code, out, err = desk(
        capsys, tmp_path, *outputs, "--borrowing", "50bp,1%", "--funding-knots", "1Y"
    )
    assert (code, "1 of 4 netting sets failed" in err) == (2, True), err
    assert "By counterparty" in out
    assert "threshold 5,000" in out
    assert all(text in (tmp_path / "xva.html").read_text() for text in ("threshold 5,000", "row 5"))
    rows = pd.read_csv(tmp_path / "xva.csv")
    sets, total = rows[rows.kind == "netting set"], rows.iloc[-1]
    assert sets.status.tolist() == ["ok", "ok", "ok", "error"]
    assert "row 5" in sets.message.iloc[-1]
    assert total.status == "incomplete"
    assert [total.cva, total.fca] == pytest.approx([sets.cva.sum(), sets.fca.sum()])
    assert len(pd.read_csv(tmp_path / "dates.csv")) == 3 * (3 + 2 + 1)


@pytest.mark.long
def test_a_books_page_stacks_counterparties_that_end_apart(tmp_path):
    (tmp_path / "desk.csv").write_text(DESK.replace("soon", "1Y"))
    market = dp.read_market(demo.MARKET).having(credit={})
    book = dp.exposure(
        dp.read_book(tmp_path / "desk.csv"), dp.HullWhite(0.03, 0.01), market, paths=1
    )
    top = counterparty_plot(book).axes[0].collections[-1].get_paths()[0].vertices
    heights = [top[top[:, 0] == time, 1].max() for time in book.total.times]
    assert heights == pytest.approx(book.total.ee, abs=1e-6)


def test_a_hedge_takes_away_its_sets_cva(capsys, tmp_path):
    (tmp_path / "hedge.toml").write_text(NEW)
    before = json.loads(desk(capsys, tmp_path, "--netting-set", "OLD", "--json")[1])
    code, out, err = desk(
        capsys, tmp_path, "--netting-set", "OLD", "--add", tmp_path / "hedge.toml", "--json"
    )
    assert code == 0, err
    assert (before["counterparty"], before["currency"], before["recovery"]) == ("CPTY", "USD", 0.4)
    assert json.loads(out)["incremental_cva"] == pytest.approx(-before["cva"])


def test_an_interrupted_run_resumes(capsys, tmp_path, monkeypatch):
    options = ("--counterparty", "CPTY", "--json", "--out", tmp_path / "xva.csv")
    whole = desk(capsys, tmp_path, *options, paths=11_000)[1]
    run_task, started = blocks.run, []

    def interrupted_once(task):
        started.append(task.numbers[0])
        if len(started) == 2:
            raise KeyboardInterrupt
        return run_task(task)

    monkeypatch.setattr(blocks, "run", interrupted_once)
    assert desk(capsys, tmp_path, *options, paths=11_000)[0] != 0
    code, out, err = desk(capsys, tmp_path, *options, paths=11_000)
    assert (code, out, started) == (0, whole, [0, 10, 10]), err
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.long
def test_a_trade_file_starts_from_its_price(capsys):
    files = (demo.TRADE, "--market", demo.MARKET, "--json")
    price = json.loads(run(capsys, "price", *files)[1])["price"]
    found = json.loads(run(capsys, "exposure", *files, "--paths", 1000)[1])
    assert found["ee"][0] == pytest.approx(price, rel=1e-6)
    assert "fitted" in found["note"]
