import math

import numpy as np
import pytest

import diffprice as dp
from tests.xva.sets import CREDIT, MODEL, close, profile, swap


def test_calls_follow_the_thresholds_and_the_minimum_transfer():
    terms = dp.Collateral(threshold=10, minimum_transfer=3, own_threshold=20)
    values = np.array([5.0, 12, 16, 17, 20, -15, -22, -30])
    balances = terms.balances(np.tile(values[:, None], (3, 1, 1)))
    for mode in balances[..., 0]:
        assert mode == pytest.approx([0, 0, 6, 6, 10, 0, 0, -10], abs=0.01)


def test_a_threshold_caps_exposure():
    bare = profile([swap()])

    def with_threshold(amount, **terms):
        return profile([swap()], collateral=dp.Collateral(amount, margin_period=0, **terms))

    assert with_threshold(0).pfe.max() == 0
    assert with_threshold(math.inf).ee == close(bare.ee, 1e-12)
    one_way = with_threshold(0.02, own_threshold=math.inf)
    assert one_way.pfe == close(np.minimum(bare.pfe, 0.02), 1e-12)
    assert one_way.ene == close(bare.ene, 1e-12)


@pytest.mark.long
def test_exposure_over_the_margin_period_grows_with_its_root():
    def middle_ee(period):
        trades = [swap(), swap(strike=0.045)]
        found = profile(trades, collateral=dp.Collateral(0, 1e-4, period))
        assert found.shares.cva.sum() == pytest.approx(found.cva, rel=1e-9)
        return found.ee[2]

    # Two swaps of duration 2.6, and E[max(N(0, s²), 0)] = 0.4 s.
    assert middle_ee("1W") == pytest.approx(2 * 2.6 * 0.01 * 0.4 * math.sqrt(7 / 365), rel=0.05)
    assert middle_ee("4W") / middle_ee("1W") == pytest.approx(2, rel=0.04)


def test_a_margin_period_counts_business_days_and_warns_of_bare_ones():
    assert dp.Collateral(margin_period="10BD").margin_period == pytest.approx(14 / 365)
    with pytest.warns(UserWarning, match="the regulatory ten are business days"):
        assert dp.Collateral(margin_period="10D").margin_period == pytest.approx(10 / 365)


@pytest.mark.long
def test_the_last_call_is_ten_business_days_back_on_the_calendar():
    """From 5 January 2027 that is 18 days, over Christmas and New Year's Day."""
    market = dp.Market.from_curves(dp.Curve.flat(0.04), date="2026-11-30")
    trade = dp.Swap(index="SOFR", side="payer", strike=0.04, start="1Y", end="4Y")
    counted, days = (
        profile([trade], market, dates=["2027-01-05"], collateral=dp.Collateral(0, 0, period)).ee
        for period in ("10BD", 18 / 365)
    )
    assert counted == pytest.approx(days, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize(
    ("years", "months", "cva", "epe", "max_pfe"),
    [(10, 3, 3739, 38_737, 625_595), (20, 1, 9287, 58_011, 887_836)],
)
def test_default_dates_match_a_daily_grid(years, months, cva, epe, max_pfe):
    """The figures are from a plain NumPy simulation of the swap on every calendar day."""
    market = dp.Market.from_curves(dp.Curve.flat(0.04), date="2025-09-30")
    trade = dp.Swap(
        index="SOFR",
        side="payer",
        strike=0.04,
        notional=1e7,
        start="2025-10-02",
        end=f"{2025 + years}-10-02",
        float_frequency=f"{months}M",
        payment_lag=0,
        calendar="Weekends",
    )
    terms = {"credit": CREDIT, "collateral": dp.Collateral(margin_period="2W"), "paths": 20_000}
    found = dp.exposure(trade, MODEL, market, **terms)
    assert [found.cva, found.epe, found.max_pfe] == pytest.approx([cva, epe, max_pfe], rel=0.03)


@pytest.mark.parametrize(
    "terms", [{"threshold": -1}, {"minimum_transfer": [1, 2]}, {"margin_period": 10}]
)
def test_bad_terms_are_refused(terms):
    with pytest.raises(dp.InputError, match=next(iter(terms))):
        dp.Collateral(**terms)
