"""Market files, and the vol tables that they point at."""

import datetime

import equinox as eqx
import numpy as np
import pytest

import diffprice as dp
from diffprice.io import demo
from tests.cases import snapshot

BASE = 'date = 2026-06-30\n[curves.SOFR]\npar_rates = "curve.csv"\n'
CURVE = "tenor,rate\n1Y,0.035\n5Y,0.036\n"
VOLS = '[swaption_vols.SOFR]\nfile = "table.csv"\ntype = "normal"\n'
CAPS = VOLS.replace("swaption", "cap")


@pytest.fixture
def read(tmp_path):
    def read(toml, table="", curve=CURVE):
        for name, content in {"market.toml": toml, "table.csv": table, "curve.csv": curve}.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return dp.read_market(tmp_path / "market.toml")

    return read


def quoted(source):
    return dict(zip(source.labels(), np.asarray(source.quotes).tolist(), strict=True))


def test_the_demo_market_has_every_kind_of_quote():
    market = dp.read_market(demo.MARKET)
    assert quoted(market.curves["SOFR"])["10Y"] == 0.03848
    assert quoted(market.vols["SOFR"])["5Y x 10Y"] == 0.0083
    assert quoted(market.cap_vols["SOFR"])["5Y cap 4%"] == 0.00889
    assert quoted(market.credit["CPTY"])["5Y"] == 0.0098


def test_the_workbook_snapshot_is_the_csv_snapshot():
    from_workbook = dp.read_market(snapshot("usd_sofr", "from_workbook.toml"))
    assert eqx.tree_equal(from_workbook, dp.read_market(snapshot("usd_sofr")))


def test_the_other_snapshots_lose_no_quote():
    assert dp.read_market(snapshot("usd_sofr_cube")).vols["SOFR"].quotes.size == 1834
    euro = dp.read_market(snapshot("eur_two_curves"))
    assert {name: c.quotes.size for name, c in euro.curves.items()} == {"ESTR": 34, "EURIBOR6M": 17}
    assert (euro.discount_curve, euro.credit["CPTY"].recovery) == ("ESTR", 0.2)


@pytest.mark.parametrize(
    "toml",
    [
        BASE.encode("utf-16"),
        BASE.encode("utf-8-sig"),
        ("# Société\r" + BASE.replace("\n", "\r")).encode("cp1252"),
        "Format = 1\nDiscount = 'sofr'\nDate = '30 Jun 2026'\n"
        "[Curves.Sofr]\nPar-Rates = '.\\curve.csv'",
    ],
    ids=["utf-16", "mark", "windows-1252", "case"],
)
def test_toml_as_people_save_it(read, toml):
    assert eqx.tree_equal(read(toml), read(BASE))


def test_zero_rates_and_discount_factors_by_tenor_date_or_time(read):
    def discount(kind, curve):
        source = read(BASE.replace("par_rates", kind), curve=curve).curves["SOFR"]
        return np.exp(-np.asarray(source.quotes) * np.asarray(source.times))

    expected = pytest.approx(np.exp([-0.03, -0.08]), rel=1e-6)
    assert discount("zero_rates", "years,zero rate\n2,4%\n1,3%") == expected
    assert discount("zero_rates", "maturity,rate\n29 Jun 2028,0.04\n1Y,0.03") == expected
    factors = "Date (dd/mm/yyyy);DF\n29/06/2028;0,9231163\n30/06/2026;1\n30/06/2027;0,9704455"
    assert discount("discount_factors", factors) == expected


def test_futures_fras_fixings_and_a_users_index(read):
    market = read(
        """date = "01/07/2026"
        date_order = "dmy"
        [indices.STIBOR3M]
        currency = "SEK"
        calendar = "TARGET"
        tenor = "3 Mo"
        fixed_day_count = "30/360"
        holidays = "06/01/2027"
        [curves.stibor3m]
        par_rates = "curve.csv"
        unit = "percent"
        interpolation = "Log Cubic"
        [fixings.STIBOR3M]
        file = "table.csv"
        [credit.Bank]
        hazard = "2%"
        """,
        table="date,fixing\n03/04/2026,2.1%\n06/04/2026,\n",
        curve="term,mid,convexity\n2Y,2.5,\nH27,97.750,1bp\n3 x 6,2.2,\n3M,2.1,",
    )
    curve = market.curves["STIBOR3M"]
    assert quoted(curve) == pytest.approx({"3M": 0.021, "3x6": 0.022, "H27": 0.0225, "2Y": 0.025})
    assert (curve.convexity, curve.interpolation) == ((0, 0, 1e-4, 0), "log_cubic")
    assert curve.index.holidays == (datetime.date(2027, 1, 6),)
    assert market.fixings_of("STIBOR3M") == {datetime.date(2026, 4, 3): 0.021}
    assert market.credit["Bank"].quotes == 0.02


@pytest.mark.parametrize(
    "table",
    [
        "expiry,2Y,10Y\n6M,0.008,\n5Y,0.009,0.0085",
        "10Y,2Y,Expiry,Remarks\n,0.008,6M,as of 5pm\n0.0085,0.009,5Y,",
        ",,Tenor\n,,10 YR,2 YR\n,5Yr,85bp,90bp\n,6Mo,,80bp",
        "Tenor\\Expiry;6M;5Y\n2Y;0,8%;0,9%\n10Y;;0,85%",
        "Option Expiry,Swap Tenor,Vol (bp)\n6M,2Y,80\n6M,10Y,\n5Y,2Y,90\n5Y,10Y,85",
        "expiry,tenor,bid,ask\n6M,2Y,79bp,81bp\n5Y,2Y,89bp,91bp\n5Y,10Y,85bp,85bp",
    ],
)
def test_vol_layouts_with_a_missing_quote(read, table):
    expected = {"6M x 2Y": 0.008, "5Y x 2Y": 0.009, "5Y x 10Y": 0.0085}
    assert quoted(read(BASE + VOLS, table).vols["SOFR"]) == expected


@pytest.mark.parametrize(
    "table",
    [
        "expiry,tenor,strike_offset,vol\n1Y,5Y,0,80\n1Y,5Y,-0.005,83",
        "expiry,tenor,offset (bp),vol\n1Y,5Y,ATM,80\n1Y,5Y,-50,83",
        "expiry,tenor,offset,vol\n1Y,5Y,0,80\n1Y,5Y,-50,83",
        "expiry,tenor,-50bp,ATM,ATM+50bp\n1Y,5Y,83,80,",
    ],
)
def test_cube_layouts(read, table):
    market = read(BASE + VOLS + 'unit = "bp"', table)
    assert quoted(market.vols["SOFR"]) == {"1Y x 5Y": 0.008, "1Y x 5Y -50bp": 0.0083}


@pytest.mark.parametrize(
    "table",
    [",Strikes\n,ATM,0.00%\n2Yr,30%,45%", "maturity,strike,vol\n2Y,,0.3\n2Y,0,0.45"],
)
def test_cap_layouts_keep_a_zero_strike_apart_from_the_money(read, table):
    shifted = CAPS.replace('"normal"', '"Shifted Lognormal"\nshift = "3%"')
    vols = read(BASE + shifted, table).cap_vols["SOFR"]
    assert (quoted(vols), vols.shift) == ({"2Y cap": 0.3, "2Y cap 0%": 0.45}, 0.03)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("expiry,2Y,5Y\n1Y,0.008,85", "row 2, column '5Y': a normal vol of 85 with no unit"),
        ("expiry,2Y,5Y\n1Y,0.008,x", "row 2, column '5Y': 'x' is not a number"),
        ("expiry,2Y,24M\n1Y,0.008,0.009", "row 2: 1Y x 2Y is given twice"),
        ("expiry,2Y,5Y,7X\n1Y,0.008,0.008,0.008", "row 1, column '7X': '7X' is not a tenor"),
        ("expiry,2Y,,5Y\n1Y,0.008,0.008,0.008", "row 2: '0.008' is in column 3"),
        (",1M,5Y\n2Y,0.008,0.008", "row 1: the expiries may run across"),
        ("tenor,1Y,5Y\n2Y,0.008,0.008", "row 1: the expiries may run across"),
        ("2Y,5Y\n1Y,0.008,0.008", "row 1: the header has no corner cell"),
        ("expiry,2Y,5Y\n1Y,,", "every vol is empty"),
        ("expiry,tenor,strike,vol\n1Y,5Y,0.04,0.008", "row 1: .*offsets from the forward"),
        ("expiry,tenor,offset,vol\n1Y,5Y,25,0.008", "row 2, column 'offset': .*its unit"),
    ],
)
def test_bad_vol_tables(read, table, message):
    with pytest.raises(dp.InputError, match=rf"table\.csv.*{message}"):
        read(BASE + VOLS, table)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("format = 2\n" + BASE, "reads format = 1: upgrade"),
        ("dicsount = 'SOFR'\n" + BASE, "did you mean 'discount'"),
        ("discount = 'ESTR'\n" + BASE, "unknown discount curve 'ESTR'"),
        (BASE.replace("par_rates", "par_rate"), "curves.SOFR: .*did you mean 'par_rates'"),
        (BASE.replace("SOFR", "SOFT"), "did you mean 'SOFR'"),
        (BASE.replace("curve.csv", "gone.csv"), r"gone\.csv: no such file"),
        (BASE.replace('"curve.csv"', "3"), "par_rates: expected text"),
        (BASE.replace('"curve.csv"', "curve.csv"), "line 3.*quotes"),
        (BASE.replace(".SOFR", ""), "expected one table"),
        (BASE.replace("date = 2026-06-30", ""), "date is missing"),
        (BASE.replace("2026-06-30", "'03/04/2026'"), "date: .*may be.*date_order"),
        (BASE + "zero_rates = 'curve.csv'", "exactly one of"),
        (BASE + "unit = 'percnt'", "did you mean 'percent'"),
        (BASE + "[curves.ESTR]\nflat_rate = 0.02", "add discount ="),
        (BASE + "[curves.sofr]\nflat_rate = 0.02", "SOFR is given twice"),
        (BASE + "[credit.A]\nhazard = 2", "with no unit"),
        (BASE + "[credit.A]\nhazard = 0.02\nunit = 'bp'", "unit is for a table"),
        (BASE + VOLS.replace('type = "normal"', ""), "type is missing"),
        ("[trade]\ntype = 'swap'", "this is a trade file"),
        ("x = " + "[" * 5000, "too deeply nested"),
    ],
)
def test_bad_market_files(read, toml, message):
    with pytest.raises(dp.InputError, match=rf"market\.toml.*{message}"):
        read(toml)
