"""The bootstrap as arrays: one Newton solve for all pillars, differentiated implicitly."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.market.curves import PILLAR_LADDER, Curve
from diffprice.market.instruments import Instrument
from diffprice.market.interpolation import interpolate
from diffprice.numerics.roots import implicit, iterate, up_to_order
from diffprice.numerics.small import invert_block
from diffprice.runtime.checks import Numbers
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.runtime.shapes import padded, padded_knots, rung
from diffprice.runtime.stages import Stage, Vectors

_PERIOD_LADDER = (160, 640)
_MAX_STEPS = 60
_TOLERANCE = 1e-10
"""On a Newton step in log discount factors, which leaves an error of about its square."""

_ORDER = 4


class Equations(NamedTuple):
    """Par rates as a function of the unknowns u = −log P at the pillars, padded to the ladder.

    Both interpolations are linear in u, so each distinct period is one row of ``to_pay`` and
    ``to_growth``. ``floating`` and ``accruals`` have a row for each quote, and only the first
    ``count`` are solved.
    """

    pillars: Numbers
    convexity: Numbers
    pay: Numbers
    to_pay: Numbers
    to_growth: Numbers
    log_accrued: Numbers
    floating: Numbers
    accruals: Numbers
    count: Numbers

    @classmethod
    def of(
        cls, quoted: Sequence[Instrument], convexity: Sequence[float], interpolation: str
    ) -> "Equations":
        periods: dict[tuple[float, ...], int] = {}
        floating, accruals = [], []
        for row, item in enumerate(quoted):
            for key in zip(item.floating.start, item.floating.end, item.floating.pay, strict=True):
                floating.append((row, periods.setdefault((*key, item.growth), len(periods)), 1.0))
        by_payment = {key[2]: column for key, column in periods.items()}
        for row, item in enumerate(quoted):
            for time, accrual in zip(item.fixed.pay, item.fixed.accrual, strict=True):
                if time not in by_payment:
                    by_payment[time] = periods.setdefault((time, time, time, 1.0), len(periods))
                accruals.append((row, by_payment[time], accrual))
        width, length = rung(len(quoted), PILLAR_LADDER), rung(len(periods), _PERIOD_LADDER)

        def matrix(entries: list[tuple[int, int, float]]) -> np.ndarray:
            dense = np.zeros((width, length))
            rows, columns, values = zip(*entries, strict=True)
            np.add.at(dense, (rows, columns), values)
            return dense

        pillars = np.array([item.pillar for item in quoted])
        start, end, pay, growth = np.array(list(periods)).T
        to_start, to_end, to_pay = (
            padded(
                interpolate(np, pillars, np.eye(pillars.size), at, interpolation).T, (length, width)
            )
            for at in (start, end, pay)
        )
        return cls(
            padded_knots(pillars, width),
            padded(np.array(convexity), (width,)),
            padded(pay, (length,)),
            to_pay,
            to_end - to_start,
            padded(np.log(growth), (length,)),
            matrix(floating),
            matrix(accruals),
            np.array(len(quoted)),
        )


class CurveProblem(NamedTuple):
    """``discount`` is the curve that discounts if ``is_own`` is zero, less its quotes."""

    equations: Equations
    discount: Curve
    is_own: Numbers

    def paid(self, discount_quotes: Array) -> Array:
        return self.discount.having(quotes=discount_quotes).discount(self.equations.pay)

    def miss(self, unknowns: Array, quotes: Array, paid: Array) -> tuple[Array, Array]:
        """Par rates less quotes, and their Jacobian, which compiles faster written out."""
        terms = self.equations
        is_solved = jnp.arange(unknowns.size) < terms.count
        discount = jnp.where(self.is_own, jnp.exp(-terms.to_pay @ unknowns), paid)
        interest = jnp.expm1(terms.log_accrued + terms.to_growth @ unknowns)
        annuities = jnp.where(is_solved, terms.accruals @ discount, 1.0)
        rates = terms.floating @ (discount * interest) / annuities
        by_growth = terms.floating * discount * (1 + interest)
        by_payment = (rates[:, None] * terms.accruals - terms.floating * interest) * discount
        jacobian = by_growth @ terms.to_growth + self.is_own * by_payment @ terms.to_pay
        is_block = is_solved & is_solved[:, None]
        return (
            jnp.where(is_solved, rates + terms.convexity - quotes, 0.0),
            jnp.where(is_block, jacobian / annuities[:, None], jnp.eye(unknowns.size)),
        )


class CurveSolution(NamedTuple):
    """The unknowns, NaN if no curve fits, and the inverse of the Jacobian there."""

    unknowns: Numbers
    inverse: Numbers


def _bootstrap(vectors: Vectors, problem: CurveProblem) -> tuple[Array, CurveSolution]:
    """Zero rates, from the quotes and the discount curve's zero rates."""
    quotes, discount_quotes = lax.stop_gradient(vectors)
    frozen = lax.stop_gradient(problem)
    terms, paid = frozen.equations, frozen.paid(discount_quotes)

    def improve(solution: CurveSolution) -> tuple[CurveSolution, Array]:
        miss, jacobian = frozen.miss(solution.unknowns, quotes, paid)
        inverse = invert_block(jacobian, terms.count)
        step = inverse @ miss
        return CurveSolution(solution.unknowns - jnp.clip(step, -1.0, 1.0), inverse), abs(
            step
        ).max()

    guess = CurveSolution(jnp.log1p(quotes) * terms.pillars, jnp.eye(quotes.size))
    (unknowns, inverse), found = iterate(improve, guess, _TOLERANCE, _MAX_STEPS)
    # A mistyped quote can fit at an absurd zero rate, so a `Curve`'s own bound of ±100% applies.
    found *= jnp.where(jnp.all(jnp.abs(unknowns) <= terms.pillars), 1.0, jnp.nan)
    return unknowns * found / terms.pillars, CurveSolution(unknowns * found, inverse)


def _zero_rates(vectors: Vectors, solved: tuple[CurveProblem, CurveSolution]) -> Array:
    (quotes, discount_quotes), (problem, (root, inverse)) = vectors, solved
    paid = problem.paid(discount_quotes)
    unknowns = implicit(
        lambda at: problem.miss(at, quotes, paid)[0], root, inverse.__matmul__, _ORDER
    )
    refusal = f"a bootstrapped curve has {_ORDER} derivatives: use a Curve of zero rates for more."
    return up_to_order(unknowns, _ORDER, refusal) / problem.equations.pillars


bootstrap = Program(_bootstrap, "the bootstrap", Effort.BALANCED)
BOOTSTRAP = Stage(_zero_rates, "the bootstrap", Effort.BALANCED, is_per_trade=True)
