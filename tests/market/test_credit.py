import jax
import numpy as np
import pytest
import QuantLib as ql

import diffprice as dp

TENORS = ["6M", "1Y", "3Y", "5Y", "10Y"]
SPREADS = np.array([0.003, 0.004, 0.0075, 0.012, 0.016])
DISCOUNT = dp.Curve.flat(0.03)


def test_stepped_hazard_integrates_and_lasts_for_ever():
    credit = dp.Credit.stepped([0.01, 0.03, 0.02], knots=[1, 3])
    assert credit.survival([0.5, 2.0, 30.0]) == pytest.approx(np.exp([-0.005, -0.04, -0.61]))
    assert credit.labels() == ("hazard to 1Y", "hazard to 3Y", "hazard after 3Y")


def test_bootstrap_agrees_with_quantlib():
    today = ql.Settings.instance().evaluationDate
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    terms = (0, ql.NullCalendar(), ql.Quarterly, ql.Unadjusted, ql.DateGeneration.Backward)
    helpers = [
        ql.SpreadCdsHelper(spread, ql.Period(tenor), *terms, ql.Actual360(), 0.4, discount)
        for tenor, spread in zip(TENORS, SPREADS, strict=True)
    ]
    peer = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
    times = [0.5, 2.0, 5.0, 9.0]
    found = 1 - dp.Credit.from_cds_spreads(TENORS, SPREADS).survival(times, DISCOUNT)
    # QuantLib counts real days, and rebates one day of premium.
    assert found == pytest.approx([peer.defaultProbability(time) for time in times], rel=6e-3)


def test_survival_is_differentiable_in_the_spreads():
    @jax.jit
    def survival(spreads):
        return dp.Credit.from_cds_spreads(TENORS, spreads).survival(7.0, DISCOUNT)

    bumps = [(survival(SPREADS + h) - survival(SPREADS - h)) / 2e-6 for h in 1e-6 * np.eye(5)]
    assert jax.jit(jax.grad(survival))(SPREADS) == pytest.approx(np.array(bumps), rel=1e-6)


@pytest.mark.parametrize(("last", "side"), [(0.001, "low"), (0.9, "high")])
def test_a_spread_that_no_hazard_fits_is_named(last, side):
    credit = dp.Credit.from_cds_spreads(TENORS, [*SPREADS[:-1], last])
    assert np.isnan(credit.survival(1.0, DISCOUNT))
    with pytest.raises(dp.SolveError, match=f"10Y CDS spread of ACME: it is too {side}"):
        credit.check("ACME", DISCOUNT)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dp.Credit.flat(-0.01), "hazard must be at least 0"),
        (lambda: dp.Credit.flat(0.01, recovery=40), "recovery must be at most 1"),
        (lambda: dp.Credit.stepped([0.01, 0.02], knots=[1, 2]), "one knot between"),
        (lambda: dp.Credit.from_cds_spreads(["1Y", "6M"], [0.01, 0.01]), "tenors must increase"),
        (lambda: dp.Credit.from_cds_spreads(["1Y"], [120]), "spreads must be at most 1"),
        (lambda: dp.Credit.from_cds_spreads(["1Y"], [0.01]).survival(1.0), "discount curve"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(dp.InputError, match=message):
        build()
