import jax
import numpy as np
import pytest

import diffprice as dp
from diffprice.market.vols import CapVols
from tests.cases import snapshot

NAN = np.nan
MATRIX = [[0.0080, 0.0090], [0.0100, 0.0070]]
CUBE = [
    ("1Y", "2Y", 0, 0.0080),
    ("1Y", "5Y", 0, 0.0085),
    ("1Y", "10Y", 0, 0.0090),
    ("5Y", "2Y", 0, 0.0100),
    ("1Y", "2Y", 0.01, 0.0088),
    ("1Y", "2Y", -0.01, 0.0084),
    ("1Y", "10Y", 0.02, 0.0130),
]


@jax.jit
def vol(surface, *at):
    return surface.vol(*at)


def cube(rows=CUBE):
    expiries, tenors, offsets, vols = zip(*rows, strict=True)
    return dp.VolSurface.from_rows(expiries, tenors, vols, "normal", strike_offsets=offsets)


def test_a_matrix_is_bilinear_and_flat_outside():
    surface = dp.VolSurface.from_matrix(["1Y", "5Y"], [2, 10], MATRIX, "normal")
    found = vol(surface, np.array([1, 2, 3, 0.1, 40]), np.array([10, 2, 6, 1, 6.0]))
    np.testing.assert_allclose(found, [0.009, 0.0085, 0.0085, 0.008, 0.0085])
    assert surface.labels() == ("1Y x 2Y", "1Y x 10Y", "5Y x 2Y", "5Y x 10Y")


def test_a_missing_quote_is_interpolated_along_its_row_and_has_no_vega():
    rows = [[0.008, NAN, 0.012], [NAN, NAN, NAN], [None, 0.01, 0.011]]
    surface = dp.VolSurface.from_matrix(["1Y", "2Y", "3Y"], ["1Y", "2Y", "5Y"], rows, "normal")
    assert surface.labels() == ("1Y x 1Y", "1Y x 5Y", "3Y x 2Y", "3Y x 5Y")
    found = vol(surface, np.array([1.0, 3.0, 2.0]), np.array([2.0, 1.0, 2.0]))
    np.testing.assert_allclose(found, [0.009, 0.01, 0.0095])


def test_a_ragged_cube_spreads_its_smiles_over_the_cells_without_one():
    at = np.array([(1, 2, 0.005), (1, 2, -0.5), (1, 10, 0.01), (1, 5, 0.01), (5, 2, 0.01)]).T
    between = 0.0085 + (5 * 0.0008 + 3 * 0.0020) / 8
    np.testing.assert_allclose(vol(cube(), *at), [0.0084, 0.0084, 0.011, between, 0.0108])
    assert "1Y x 2Y +100bp" in cube().labels()
    assert cube(CUBE[::-1]).labels() == cube().labels()


def test_a_smile_quote_alone_sets_the_vol_at_its_strike():
    slopes = jax.jit(jax.grad(vol))(cube(), 1.0, 2.0, -0.01)
    by_label = dict(zip(slopes.labels(), slopes.quotes.tolist(), strict=True))
    assert {label for label, slope in by_label.items() if slope} == {"1Y x 2Y -100bp"}


def test_the_public_cube_returns_every_one_of_its_quotes():
    surface = dp.read_market(snapshot("usd_sofr_cube")).vols["SOFR"]
    found = vol(surface, *np.nan_to_num(surface.layout.points).T)
    np.testing.assert_allclose(found, surface.quotes, rtol=1e-12)


def test_cap_vols_use_the_column_that_suits_the_strike():
    vols = CapVols.from_rows(
        ["2Y", "2Y", "2Y", "4Y"],
        [0.2, 0.3, 0.22, 0.4],
        "lognormal",
        strikes=[0.02, 0.04, None, 0.035],
    )
    assert vols.labels() == ("2Y cap", "2Y cap 2%", "2Y cap 4%", "4Y cap 3.5%")
    assert vols.shift_size == 0.01
    assert vol(vols, 3.0, 0.03) == pytest.approx(0.325)
    assert vols.vol(3.0, 0.03, at_the_money=True) == pytest.approx(0.22)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vols": [85, 0.009]}, "1Y x 2Y is 85: give a decimal"),
        ({"vols": [0.0, 0.009]}, "above 0"),
        ({"vols": [NAN, NAN]}, "from 1 to"),
        ({"vols": [0.009]}, "shape"),
        ({"vols": ["a", "b"]}, "list of numbers"),
        ({"expiries": ["12M", "1Y"]}, "1Y x 2Y is given twice"),
        ({"expiries": ["1Y", -2]}, "positive"),
        ({"tenors": ["2Y"]}, "one tenor for each expiry"),
        ({"type": "black"}, "unknown vol type"),
        ({"type": "shifted_lognormal"}, "give a shift"),
        ({"shift": 0.02}, "with no other"),
        ({"strike_offsets": [25, 0]}, "decimals"),
        ({"strike_offsets": [0.01, 0.01]}, "no at-the-money quote"),
    ],
)
def test_bad_quotes_are_refused(changes, message):
    good = {"expiries": ["1Y", "2Y"], "tenors": ["2Y", "2Y"], "vols": [0.008] * 2, "type": "normal"}
    with pytest.raises(dp.InputError, match=message):
        dp.VolSurface.from_rows(**good | changes)
