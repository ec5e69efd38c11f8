import numpy as np
import pytest

from diffprice.numerics import skewed_normal

MEAN, DEVIATION, BEND = 0.04, 0.01, 2e-4


def rate(z):
    return MEAN + DEVIATION * z + BEND * (z**2 - 1) / 2


def test_three_nodes_recover_a_quadratic_rate():
    nodes = np.asarray(skewed_normal.nodes(np.eye(2)))
    assert skewed_normal.moments(rate(nodes[:, 0])) == pytest.approx((MEAN, DEVIATION, BEND))


@pytest.mark.parametrize(("floor", "cap"), [(0.03, 0.05), (0.02, 0.045), (-1.0, 0.03)])
def test_a_collar_matches_integration_where_a_normal_rate_would_not(floor, cap):
    z = np.linspace(-9, 9, 100_001)
    exact = np.average(np.clip(rate(z), floor, cap) - rate(z), weights=np.exp(-(z**2) / 2))
    skewed, normal = (
        skewed_normal.floorlet_less_caplet(floor - MEAN, MEAN - cap, DEVIATION, bend)
        for bend in (BEND, 0.0)
    )
    assert abs(skewed - exact) < 0.02 * abs(normal - exact)
