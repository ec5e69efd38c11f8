"""Backward induction by integration against the transition density (Henrard, 2008)."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from diffprice.engines.base import NO_DATES, require_memory
from diffprice.engines.grid_engine import (
    GridEngine,
    HoldValues,
    bounded_width,
    default_reach,
    setting,
)
from diffprice.engines.live_dates import last_live
from diffprice.engines.moving_grid import MovingGrid, StepBack, roll_back, wide_step
from diffprice.errors import InputError
from diffprice.models.base import GaussianDynamics
from diffprice.numerics import piecewise
from diffprice.numerics.axes import Uniform
from diffprice.numerics.bond_options import any_roots, positive_part
from diffprice.numerics.piecewise import Pieces
from diffprice.numerics.special import normal_cdf
from diffprice.products.claim import Claim
from diffprice.runtime import checks

_RULES: dict[str, Callable[[Array], Pieces]] = {
    "rectangle": piecewise.constants,
    "trapezoid": piecewise.lines,
    "simpson": piecewise.parabolas,
    "spline": piecewise.cubic_spline,
}
_MOST_ROOTS = 4


class Quadrature(GridEngine):
    """Density integration on an even grid, for Gaussian dynamics in one factor.

    The values are joined by polynomial pieces, which are integrated exactly. A date costs
    ``points``².

    Args:
        accuracy: Multiplies ``points``. It is 1 by default.
        points: The grid's values. By default they follow the schedule.
        reach: The standard deviations that the grid spans each way.
        rule: ``"rectangle"`` or ``"trapezoid"``, of second order; ``"simpson"`` or the default,
            ``"spline"``, of fourth.
        split: Cut the integral at the break-even points. Without it the decision is smoothed, as it
            is by default for rectangles and barriers.
        explicit_first: Take the first date's exercised payoff in closed form.
        explicit_last: Take the last date's European option in closed form.
    """

    rule: str = setting("rule", checks.choice, "spline", options=_RULES)
    split: bool | None = setting("split", checks.flag)
    explicit_first: bool = setting("explicit_first", checks.flag, False)
    explicit_last: bool = setting("explicit_last", checks.flag, False)

    def __check_init__(self) -> None:
        if self.rule == "rectangle" and self.split:
            raise InputError("rectangles have no break-even point to split at: use another rule.")
        if self.explicit_first and not self._splits:
            raise InputError(
                "explicit_first needs the break-even point: leave split out, and use a rule "
                "other than rectangle."
            )

    @property
    def order(self) -> int:
        return 2 if self.rule in ("rectangle", "trapezoid") else 4

    @property
    def is_quick(self) -> bool:
        return False  # A date has points² densities, which are worth a second thread.

    def supports(self, dynamics: Any) -> bool:
        return isinstance(dynamics, GaussianDynamics) and dynamics.factors == 1

    def plan(self, dynamics: Any, times: checks.Times, dates: checks.Times = NO_DATES) -> Self:
        (count,) = self._counts((96 + 16 * bounded_width(times),))
        require_memory(self, count * (20 * count + 4 * (times.size + dates.size)), "lower points")
        return self._with(_axes=(Uniform(count, default_reach(self, 1)),))

    def rollback(self, dynamics: GaussianDynamics, claim: Claim) -> HoldValues:
        if not claim.is_plain and (self.split or self.explicit_first or self.explicit_last):
            raise InputError(
                "Quadrature smooths a barrier or a structured coupon: leave split, explicit_first "
                "and explicit_last out."
            )
        grids = MovingGrid.on_dates(dynamics, claim, self.axes)
        last = last_live(claim)
        step_back: StepBack = self._step_back
        if self.explicit_last:
            step_back = self._ending_in_closed_form(*_on_dates((claim, grids), last))
        # A gradient that stored each date's points² densities would be bound by memory.
        rollback = roll_back(step_back, claim, grids, recompute=True)
        if not self.explicit_first:
            return rollback
        correction = self._first_correction(rollback.holds[0], *_on_dates((claim, grids), 0))
        if self.explicit_last:
            correction *= last > 0  # A lone date is in closed form already.
        return dataclasses.replace(rollback, price=rollback.price + correction)

    @property
    def _splits(self) -> bool:
        return self.rule != "rectangle" and self.split is not False

    def _step_back(self, hold: Array, date: Claim, grid: MovingGrid) -> Array:
        fit = _RULES[self.rule]
        values, _ = date.decide(hold, grid.evaluate, wide_step)
        means, deviation = _in_cells(grid)
        if not self._splits or not date.is_plain:
            centring = 0.5 if self.rule == "rectangle" else 0.0
            return grid.discount() * _expectation(fit(values), means + centring, deviation)
        gain = grid.evaluate(date.payoff) - hold
        region = _Region.where(gain, fit(gain), date.exercisable)
        share = _resolved_share(grid)
        smooth = fit(share * hold + (1 - share) * values)
        return grid.discount() * region.expectation(share * fit(gain), means, deviation, smooth)

    def _ending_in_closed_form(self, last: Claim, last_grid: MovingGrid) -> StepBack:
        """`_step_back`, with the option on the ``last`` date as a European."""
        european = _european(last, last_grid)

        def step_back(hold: Array, date: Claim, grid: MovingGrid) -> Array:
            # Where the kink is too sharp for the earlier grid, it is smoothed like any other.
            share = (date.times == last.times) * _resolved_share(grid)
            return share * european + (1 - share) * self._step_back(hold, date, grid)

        return step_back

    def _first_correction(self, hold: Array, date: Claim, grid: MovingGrid) -> Array:
        """The exercised payoff in closed form, less what the rule made of it."""
        fit, axis = _RULES[self.rule], self.axes[0]
        payoff = grid.evaluate(date.payoff)
        region = _Region.where(payoff - hold, fit(payoff - hold), date.exercisable)
        means, deviation = _in_cells(grid)
        by_rule = region.expectation(fit(payoff), means[0], deviation, 0 * fit(payoff))
        slopes = date.payoff.loadings[:, 0] * grid.basis[0, 0]
        centre, width = grid.shift[0], grid.deviation[0]
        scores = (centre + axis.reach - region.roots[:, None] * axis.finest) / width
        tails = region.signs[:, None] * normal_cdf(scores - slopes * width)
        terms = date.payoff.weights * jnp.exp(0.5 * (slopes * width) ** 2 - slopes * centre)
        exact = jnp.sum(terms * (region.cells[0] + tails.sum(axis=0)))
        return grid.discount()[0] * (exact - by_rule)


class _Region(eqx.Module):
    """Where exercise pays: the ``cells`` that start in it, mended from each root to its cell's end.

    ``signs`` is +1 at a root where the region begins, −1 where it ends, and 0 for a spare one.
    """

    cells: Bool[Array, " cell"]
    crossed: Array
    roots: Float[Array, " root"]
    signs: Float[Array, " root"]

    @classmethod
    def where(cls, gain: Array, pieces: Pieces, is_exercisable: Array) -> Self:
        frozen = lax.stop_gradient(gain)
        is_inside = is_exercisable & (frozen > 0)
        changes, rises = jnp.diff(1.0 * is_inside), jnp.abs(jnp.diff(frozen))
        # A crossing at the level of rounding noise has no position, and no value either.
        changes *= rises > 1e-10 * jnp.max(jnp.abs(frozen))
        _, crossed = lax.top_k((jnp.abs(changes) * rises).astype(jnp.float32), _MOST_ROOTS)
        signs = changes[crossed]
        roots = crossed + piecewise.root_in_cells(pieces[:, crossed], signs != 0)
        return cls(is_inside[:-1], crossed, roots, signs)

    def expectation(self, inside: Pieces, means: Array, deviation: Array, added: Pieces) -> Array:
        """E[added + inside · 1{region}]."""
        cut = self.signs * inside[:, self.crossed]
        from_root = piecewise.recentred(cut, self.roots - self.crossed)
        ends = jnp.hstack([from_root, -piecewise.recentred(cut, 1.0)])
        knots = jnp.concatenate([self.roots, self.crossed + 1.0])
        whole_cells = _expectation(added + inside * self.cells, means, deviation)
        return whole_cells + piecewise.tail_expectation(ends, knots, means, deviation)


def _expectation(pieces: Pieces, means: Array, deviation: Array) -> Array:
    """The integral against each normal density, with the function flat beyond the grid."""
    left = pieces[0, 0]
    jumps = piecewise.jumps(pieces).at[0, 0].set(0.0)
    return left + piecewise.tail_expectation(jumps, jnp.arange(jumps.shape[1]), means, deviation)


def _in_cells(grid: MovingGrid) -> tuple[Array, Array]:
    """The step's mean from each earlier node, and its deviation."""
    (axis,), (centres,) = grid.axes, grid.centres()
    return axis.position(centres), grid.deviation[0] / axis.finest


def _resolved_share(grid: MovingGrid) -> Array:
    """1 if the step blurs a kink enough for the earlier grid to sample it, and down to 0 if not.

    A kink that falls between those nodes would leave gamma to chance.
    """
    earlier_gap = grid.carry[0, 0] * grid.axes[0].finest
    ratio = (grid.variance[0] + 1e-30) / (earlier_gap**2 + 1e-3 * grid.variance[0] + 1e-30)
    ramp = jnp.clip((lax.stop_gradient(ratio) - 0.3) / 0.4, 0.0, 1.0)
    return ramp**2 * (3 - 2 * ramp)


def _european(date: Claim, grid: MovingGrid) -> Array:
    """The right to exercise on ``date`` alone, in closed form on the earlier nodes."""
    slopes = date.payoff.loadings * grid.basis[0, 0]

    def from_centre(centre: Array) -> Array:
        exponents = slopes[:, 0] * (0.5 * slopes[:, 0] * grid.variance - centre)
        values = date.payoff.weights * jnp.exp(exponents)
        return positive_part(values, slopes, grid.variance[None], 1, any_roots)

    return date.exercisable * grid.discount() * jax.vmap(from_centre)(grid.centres()[0])


def _on_dates(tree: Any, index: int | Array) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)
