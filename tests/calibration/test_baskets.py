import numpy as np
import pytest

import diffprice as dp
from tests.calibration.markets import bermudan, market

DATES = {"index": "SOFR", "start": "2027-07-02", "end": "2032-07-02"}


def resolved(trade, **options):
    return dp.coterminals(trade, **options).resolve(market())


def test_coterminals_sit_on_the_quoted_expiries():
    swaptions = resolved(bermudan())
    np.testing.assert_allclose(swaptions.strike, 0.04)
    np.testing.assert_allclose(swaptions.nominal_expiry, [1, 2, 3, 4, 5], atol=0.01)
    in_two_years = resolved(bermudan(exercise="2028-06-30"))
    assert in_two_years.expiry[0] == 731 / 365 and in_two_years.nominal_expiry[0] == 2
    assert resolved(bermudan(), at_the_money=True).strike is None


def test_the_strike_is_level_and_net_of_spreads_and_fees():
    stepping = resolved(bermudan(strike=[0.03, 0.03, 0.03, 0.04, 0.05], spread=0.002))
    np.testing.assert_allclose(stepping.strike[[0, 3, 4]], [0.034, 0.043, 0.048], atol=5e-5)
    assert resolved(bermudan(fee=0.01)).strike[-1] == pytest.approx(0.05, abs=2e-4)
    bond = dp.CallableBond(**DATES, coupon=0.05, credit_spread=0.01)
    np.testing.assert_allclose(resolved(bond).strike, 0.04, atol=1e-4)


def test_other_conventions_are_turned_into_standard_swaptions():
    swaptions = resolved(bermudan(fixed_frequency="6M", fixed_day_count="30/360"))
    assert swaptions.shape == (10, 5, 5)
    np.testing.assert_allclose(swaptions.strike, 0.04 * 360 / 365.25, atol=2e-5)


def test_an_amortising_trade_gets_shorter_swaps():
    swaptions = resolved(bermudan(notional=[100, 60, 30, 10, 5]))
    np.testing.assert_allclose(swaptions.end - swaptions.start, [3, 2, 2, 2, 1], atol=0.02)


def test_exercises_today_past_or_without_weight_drop_out():
    today = dp.coterminals(bermudan()).resolve(market(date="2028-06-30"))
    assert today.shape[0] == 3 and today.expiry[0] > 0.9
    np.testing.assert_array_equal(resolved(bermudan(), weights=[1, 0, 2, 0, 3]).weight, [1, 2, 3])
    grid = dp.swaption_grid("sofr", [2, 0.5], ["1Y", "5Y"], [[1, 0], [2, 3]]).resolve(market())
    assert grid.nominal_expiry.tolist() == [0.5, 0.5, 2] and grid.weight.tolist() == [2, 3, 1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dp.coterminals(dp.Swap(**DATES, side="payer", strike=0.04)), "not of a Swap"),
        (lambda: resolved(bermudan(), weights=[1, 2]), "give 5 weights"),
        (lambda: resolved(bermudan(start="2020-07-02", end="2023-07-02")), "no exercise after"),
        (lambda: dp.swaption_grid("SOFR", ["1Y", "12M"], "5Y"), "distinct"),
        (lambda: dp.swaption_grid("SOFR", [], "5Y"), "give from 1"),
        (lambda: dp.swaption_grid("SOFR", "soon", "5Y"), "tenor such as"),
        (lambda: dp.swaption_grid("SOFR", [1, 2], [1, 2], [1, 2]), r"shape \(2, 2\)"),
        (lambda: dp.swaption_grid("SOFR", 1, 1, [[0]]), "not all zero"),
        (lambda: dp.swaption_grid("SOFR", range(1, 51), range(1, 51)), "at most 2,000"),
        (lambda: dp.cap_basket("SOFR", "4M").resolve(market()), "whole number of 3M"),
        (lambda: dp.cap_basket("SOFR", "1Y", strike=4), "decimal"),
    ],
)
def test_a_bad_basket_is_refused(build, message):
    with pytest.raises(dp.InputError, match=message):
        build()
