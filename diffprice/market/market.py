"""Everything quoted on one date."""

import datetime
from typing import Any, Self

import equinox as eqx

from diffprice.errors import unknown
from diffprice.market.curves import Curve, CurvePair, CurveSource


class Market(eqx.Module):
    """A pytree of quotes. Curves are solved when used, so derivatives reach the quotes."""

    curves: dict[str, CurveSource]
    discount_curve: str = eqx.field(static=True)
    date: datetime.date | None = eqx.field(static=True, default=None)
    vols: dict[str, Any] = eqx.field(default_factory=dict)
    cap_vols: dict[str, Any] = eqx.field(default_factory=dict)
    credit: dict[str, Any] = eqx.field(default_factory=dict)

    @classmethod
    def from_curves(cls, curve: Curve, projection: Curve | None = None) -> Self:
        """A market that discounts on ``curve``, and projects every index on ``projection``."""
        curves: dict[str, CurveSource] = {"discount": curve}
        if projection is not None:
            curves["projection"] = projection
        return cls(curves, "discount")

    def solved(self) -> Self:
        """The same market with each curve bootstrapped, so that later uses cost nothing."""
        discount = self.curves[self.discount_curve].solve()
        curves = {
            name: discount if name == self.discount_curve else source.solve(discount)
            for name, source in self.curves.items()
        }
        return eqx.tree_at(lambda market: market.curves, self, curves)

    def curve_pair(self, index: str | None) -> CurvePair:
        """The curves for a trade on ``index``; None stands for a trade that names no index."""
        name = self._projection_name(index)
        discount = self.curves[self.discount_curve].solve()
        is_single = name == self.discount_curve
        return CurvePair(discount, discount if is_single else self.curves[name].solve(discount))

    def check(self) -> None:
        """Raise an error that names the quote at fault, if a curve cannot be built."""
        self.curves[self.discount_curve].check(self.discount_curve)
        discount = self.curves[self.discount_curve].solve()
        for name, source in self.curves.items():
            if name != self.discount_curve:
                source.check(name, discount)

    def _projection_name(self, index: str | None) -> str:
        if index in self.curves:
            return index
        if index is None or self.discount_curve == "discount":
            return "projection" if "projection" in self.curves else self.discount_curve
        raise unknown("curve", index, self.curves)
