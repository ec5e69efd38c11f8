"""Finer grids, for the trades whose error estimate asks for them."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from diffprice.errors import InputError
from diffprice.valuation.plan import Plan, Valuation

REFINEMENTS = (1.6, 2.5, 4.0)
"""The resolutions to try in turn, as multiples of the default."""


class Estimated(Protocol):
    @property
    def error(self) -> float: ...


Attempt = TypeVar("Attempt", bound=Estimated)


def tolerance(plan: Plan) -> float:
    """The error that the engine aims for on this trade, in money. Infinite if it has no aim."""
    per_unit = plan.engine.tolerance(plan.dynamics.factors) or 0.0
    return per_unit * (plan.trade.largest_notional or 0.0) or math.inf


def refined(plan: Plan, first: Attempt, attempt: Callable[[Valuation], Attempt]) -> Attempt:
    """``first``, or the first finer attempt that is in tolerance, or failing that the best."""
    best, allowed = first, tolerance(plan) / plan.engine.margin
    for ratio in REFINEMENTS:
        if not best.error > allowed:
            break
        try:
            engine = plan.planned(plan.engine.refined(ratio))
        except InputError:
            break
        best = min(best, attempt(plan.valuation.having(engine=engine)), key=lambda at: at.error)
    return best


def shortfall(plan: Plan, error: float) -> str | None:
    """A warning, if no grid brought the error in tolerance."""
    if not error > (allowed := tolerance(plan)):
        return None
    basis_point = 1e-4 * (plan.trade.largest_notional or 1.0)
    return (
        f"the error estimate is {error / basis_point:.2g} bp of notional even on a finer grid, "
        f"where {type(plan.engine).__name__} aims for {allowed / basis_point:.2g} bp: check the "
        "model's parameters, or compare with another engine."
    )
