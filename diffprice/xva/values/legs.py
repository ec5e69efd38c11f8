"""What every leg of coupons does on paths, whatever sets its rates."""

from abc import abstractmethod
from typing import Any

import equinox as eqx
from jax import Array
from jaxtyping import Float

from diffprice.models.simulation import Paths
from diffprice.numerics.special import once
from diffprice.xva.scenarios.timeline import Slots
from diffprice.xva.values.horizon import Move
from diffprice.xva.values.surfaces import Greeks, Surface

Values = list[Float[Array, "mode date path"]]
"""In today's money, just after each valuation's decisions and payments. Coupons have one mode.

The first term is the value, and any others are its derivatives for initial margin.
"""


def added(first: Values, second: Values, sign: Any = 1.0) -> Values:
    return [one + sign * other for one, other in zip(first, second, strict=True)]


class PathLeg(eqx.Module):
    """The coupons that its `LegPlan` values ``together``, and the rest in rows. In today's money.

    For initial margin it has a ``move`` on each valuation, and the ``greeks`` of the former.
    """

    plan: Any
    valued: Slots
    together: Surface
    move: Move | None
    greeks: Greeks | None

    def __call__(
        self,
        paths: Paths,
        delivered: Array | float = 1.0,
        ended: Float[Array, "mode owner path"] | None = None,
    ) -> Values:
        """The value of the share ``delivered`` so far, which the exercises ``ended`` make up."""
        plan, states = self.plan, paths.states[self.valued]
        together, rows = [self.together(states)], [self._rows(paths, None, None)]
        if self.move is not None and self.greeks is not None:
            move = self.move.at(plan.date)
            together += self.greeks(states)
            rows += move.greeks(lambda shifts: self._rows(paths, move, shifts))
        shares = plan.owners if ended is None else plan.owners.astype(float) @ ended
        dates = len(states)

        def summed(together: Array, rows: Array) -> Array:
            owned = shares * rows[None]
            total = delivered * together + owned[:, :dates]
            return total.at[:, plan.date[dates:]].add(owned[:, dates:])

        return list(map(summed, once(together), once(rows)))

    @abstractmethod
    def _rows(
        self, paths: Paths, move: Move | None, shifts: Float[Array, "row factor 1"] | None
    ) -> Float[Array, "row path"]:
        """Each row's coupon, with the state shifted and the path's past as it was.

        Given a ``move``, an open cap or floor has at least its variance, which bounds gamma.
        """
