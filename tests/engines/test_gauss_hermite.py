import pytest

import diffprice as dp
from tests.engines.orders import error_bp, order_against_reference


@pytest.mark.parametrize("name", ["hw_feng_1y5y_100", "g2_feng_1y5y_100"])
def test_at_least_the_declared_order(name):
    coarse, fine = (dp.GaussHermite(points=points, reach=7) for points in (41, 81))
    assert order_against_reference(name, coarse, fine) > coarse.order - 0.5


def test_a_short_rule_converges_as_it_gains_nodes():
    few, more = (error_bp("hw_feng_1y5y_100", dp.GaussHermite(nodes=count)) for count in (32, 128))
    assert more < few / 20
    assert more < 0.05
