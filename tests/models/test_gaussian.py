import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import diffprice as dp

STEPPED = {
    "reversion": [[14.0, -0.02, 0.0], [0.5, 0.1, 0.1]],
    "sigma": [[0.03, 0.01, 0.0], [0.01, 0.02, 0.005], [0.02, 0.005, 0.01]],
    "correlation": [[1.0, -0.6, 0.2], [-0.6, 1.0, 0.1], [0.2, 0.1, 1.0]],
    "knots": [1.0, 2.5],
    "reversion_knots": [2.0],
}


def moments_by_ode(end):
    """The risk-neutral mean and covariance of (x, ∫ Σ x), from their differential equations."""

    def slope(time, flat):
        mean, covariance = flat[:4], flat[4:].reshape(4, 4)
        sigma = np.array(STEPPED["sigma"][np.searchsorted(STEPPED["knots"], time)])
        drift = np.diag([*-np.array(STEPPED["reversion"][int(time > 2.0)]), 0.0])
        drift[3, :3] = 1.0
        noise = np.pad(np.outer(sigma, sigma) * STEPPED["correlation"], (0, 1))
        pull = np.append(covariance[:3, :3].sum(axis=1), 0.0)
        return np.append(drift @ mean + pull, drift @ covariance + covariance @ drift.T + noise)

    flat = solve_ivp(slope, (0.0, end), np.zeros(20), rtol=1e-11, atol=1e-15).y[:, -1]
    return flat[:4], flat[4:].reshape(4, 4)


def test_stepped_moments_solve_their_equations():
    def moments(model):
        shift = model.risk_neutral_transition(0.0, 4.0).shift
        return shift, model.covariance(4.0), model.joint_covariance(0.0, 4.0)

    shift, covariance, joint = jax.jit(moments)(dp.Gaussian(**STEPPED))
    mean, exact = moments_by_ode(4.0)
    np.testing.assert_allclose(shift, mean[:3], atol=1e-11)
    np.testing.assert_allclose(covariance, exact[:3, :3], atol=1e-11)
    np.testing.assert_allclose(joint, exact, atol=1e-11)


def test_a_step_carries_a_bond_back_to_its_earlier_price():
    pieces = jax.jit(lambda m: (m.transition(1.5, 3.0), m.bond(3.0, 7.0), m.bond(1.5, 7.0)))
    step, (later, loading), (earlier, earlier_loading) = jax.device_get(
        pieces(dp.Gaussian(**STEPPED))
    )
    state = np.array([0.01, -0.02, 0.004])
    mean = step.decay * state + step.shift
    expected = later - loading @ mean + 0.5 * loading @ step.covariance @ loading
    carried = step.log_discount - step.loading @ state + expected
    assert carried == pytest.approx(earlier - earlier_loading @ state, abs=1e-14)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dp.HullWhite(0.03, -0.01), "sigma must be at least 0"),
        (lambda: dp.HullWhite(float("nan"), 0.01), "reversion must be finite"),
        (lambda: dp.HullWhite("3%", 0.01), "reversion must be a number"),
        (lambda: dp.HullWhite(0.03, [0.01, 0.02]), "one knot between"),
        (lambda: dp.HullWhite(0.03, [0.01] * 3, knots=[2, 1]), "knots must increase"),
        (lambda: dp.G2([0.5, 0.05], [0.01, 0.01], rho=-1.01), "rho must be at least -1"),
        (lambda: dp.G2(0.5, [0.01, 0.01], rho=0.0), "a list of 2 numbers"),
        (lambda: dp.G2([0.5, 0.05], [0.01, 0.01]).dynamics(), "no rho.*dp.calibrate"),
        (lambda: dp.Gaussian([0.1] * 3, [0.01] * 3, 1.9 * np.eye(3) - 0.9), "negative eigenvalue"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(dp.InputError, match=message):
        build()


def test_one_factors_risk_neutral_drift_is_the_integral_that_more_factors_use():
    model = dp.HullWhite([0.0, -0.04, 3.0], [0.01, 0.02], knots=[2.0], reversion_knots=[1.5, 2.7])

    @jax.jit
    def drifts(dynamics):
        neutral, forward = dynamics.risk_neutral_transition(1, 4), dynamics.transition(1, 4)
        return neutral.shift - forward.shift, dynamics.joint_covariance(1, 4)[-1, :-1]

    np.testing.assert_allclose(*drifts(model.dynamics()), rtol=1e-11)
