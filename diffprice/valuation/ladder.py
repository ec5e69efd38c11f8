"""The shapes that trades are padded to. Trades on one rung share their compiled programs."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from diffprice.engines.base import kernels_across
from diffprice.runtime.checks import Times
from diffprice.runtime.shapes import joint_rung


class Rung(NamedTuple):
    """Room for ``dates`` decisions and ``terms`` coupons or bonds.

    Grids are sized for a last decision in ``years``, which is ``steps`` steps from today.
    """

    dates: int
    steps: int
    years: int
    terms: int

    @classmethod
    def of(
        cls, times: Times, terms: int, is_one_date: bool = False, is_cheap: bool = False
    ) -> "Rung":
        """The first rung for positive decision ``times``, or for none.

        Where padding ``is_cheap``, the ladder has fewer rungs, as each takes seconds to compile.
        """
        if not times.size:
            return joint_rung((0, 0, 0, terms), _COUPONS)
        if is_one_date:
            return joint_rung((1, 1, times[-1] - 0.5, terms), _EUROPEANS)
        # The slack keeps a trade on its rung when holidays stretch or squeeze a period.
        steps = _steps(times.tobytes()) / 1.05
        ladder = _FEWER_BERMUDANS if is_cheap else _BERMUDANS
        return joint_rung((times.size, steps, times[-1] - 0.5, terms), ladder)

    @cache  # noqa: B019
    def times(self) -> Times:
        """The schedule that engines plan for: as hard as any on this rung."""
        steps = max(self.steps, self.dates, 1)
        return self.years / steps * np.arange(steps - self.dates + 1.0, steps + 1)


@lru_cache(maxsize=1024)
def _steps(packed_times: bytes) -> float:
    return kernels_across(np.frombuffer(packed_times)) ** 2


_COUPONS = (Rung(0, 0, 0, 256),)
_EUROPEANS = (Rung(1, 1, 30, 56), Rung(1, 1, 30, 256))
_BERMUDANS = (
    Rung(12, 12, 12, 56),
    Rung(20, 20, 12, 56),
    Rung(20, 20, 20, 56),
    Rung(32, 32, 30, 72),
    Rung(40, 40, 12, 104),
    Rung(40, 40, 30, 256),
    Rung(64, 64, 30, 256),
    Rung(128, 128, 30, 256),
)
_FEWER_BERMUDANS = tuple(each for each in _BERMUDANS if each.dates != 20)

DATE_LADDER = (1, 4, 12, 20, 32, 40, 64, 128)
"""For a trade with no terms to pad, such as an equity option. Its grids follow its own dates."""
