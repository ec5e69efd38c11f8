"""Credit curves: the probability that a name survives, and what is recovered if it does not."""

import datetime
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from diffprice.errors import InputError, SolveError
from diffprice.market.cds import CreditSwaps, DiscountedSwaps, quoted_swaps
from diffprice.market.curves import Curve
from diffprice.market.tenors import Tenor, as_date
from diffprice.numerics.roots import implicit, iterate, up_to_order
from diffprice.numerics.small import invert_block
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.runtime.records import Record
from diffprice.runtime.stages import Node

_LONGEST_CDS = 100.0
_HIGHEST_HAZARD = 50.0
_MOST_STEPS, _TOLERANCE = 30, 1e-13
_ORDER, _REFUSAL = 4, "a curve from CDS spreads has 4 derivatives: use hazard rates for more."
_QUOTES = 16
"""Quotes are padded to a multiple of this, so that usual curves share a compiled program."""


class Credit(eqx.Module):
    """A hazard rate that is constant between pillars, and a recovery rate.

    ``quotes`` holds the hazard rates, or the CDS spreads that they are bootstrapped from when the
    curve is used, so that derivatives reach the spreads. The last hazard rate lasts for ever.
    """

    quotes: Float[Array, " quote"]
    recovery: Float[Array, ""]
    pillars: tuple[float, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    is_cds: bool = eqx.field(static=True)

    @classmethod
    def flat(cls, hazard: Any, recovery: Any = 0.4) -> Self:
        """One rate of default for all time.

        Args:
            hazard: The rate of default a year, as a decimal.
            recovery: The share of a claim that is recovered on default.
        """
        return cls.stepped(hazard, (), recovery)

    @classmethod
    def stepped(cls, hazard: Any, knots: Any, recovery: Any = 0.4) -> Self:
        """A rate of default that is constant in pieces.

        Args:
            hazard: The rate of default a year in each piece, as decimals.
            knots: The times between pieces, in years.
            recovery: The share of a claim that is recovered on default.
        """
        times = checks.increasing("knots", knots, after=0.0).tolist()
        rates = checks.parameter("hazard", hazard, at_least=0.0, at_most=_HIGHEST_HAZARD)
        if rates.ndim > 1 or rates.size != len(times) + 1:
            raise InputError(
                f"hazard has {rates.size} rates and there are {len(times)} knots: "
                "give one knot between each two rates."
            )
        last = f"hazard after {times[-1]:g}Y" if times else "hazard"
        names = (*(f"hazard to {time:g}Y" for time in times), last)
        pillars = (*times, max(times, default=0.0) + 1.0)
        return cls(rates.reshape(-1), _recovery(recovery), pillars, names, is_cds=False)

    @classmethod
    def from_cds_spreads(cls, tenors: Any, spreads: Any, recovery: Any = 0.4) -> Self:
        """The curve that reprices these credit default swaps.

        On a dated market they are standard contracts, which pay and mature on IMM dates; on any
        other they run from today. Premiums are quarterly, ACT/360, and accrue up to a default,
        which falls in the middle of its quarter.

        Args:
            tenors: Text such as ``"5Y"``, or years.
            spreads: Par spreads, as decimals.
            recovery: The share of a claim that is recovered on default.
        """
        given = np.atleast_1d(np.asarray(tenors, dtype=object)).tolist()
        years = [
            Tenor.parse(each).years if isinstance(each, str | Tenor) else each for each in given
        ]
        pillars = checks.increasing("tenors", years, after=0.0)
        quotes = checks.parameter("spreads", spreads, at_least=0.0, at_most=1.0).reshape(-1)
        if not pillars.size or quotes.size != pillars.size:
            raise InputError(f"give one spread for each tenor: {quotes.size} for {pillars.size}.")
        if pillars[-1] > _LONGEST_CDS:
            raise InputError(f"tenors must be at most {_LONGEST_CDS:g} years, not {pillars[-1]:g}.")
        names = tuple(
            str(tenor).strip().upper() if isinstance(tenor, str | Tenor) else f"{tenor:g}Y"
            for tenor in given
        )
        return cls(quotes, _recovery(recovery), tuple(pillars.tolist()), names, is_cds=True)

    def labels(self) -> tuple[str, ...]:
        return self.names

    def resolve(self, date: datetime.date | None) -> "ResolvedCredit":
        """The curve on a market of that ``date``, as arrays whose shapes do not depend on it."""
        count = len(self.pillars)
        rows = -(-count // _QUOTES) * _QUOTES
        swaps = quoted_swaps(self.pillars, date, rows) if self.is_cds else None
        ends = np.array(self.pillars) if swaps is None else swaps.pay[:count].max(axis=1)
        return ResolvedCredit.assemble(
            checks.join([self.quotes, np.zeros(rows - count)]),
            self.recovery,
            np.append(ends, ends[-1] + np.arange(1, 1 + rows - count)),
            (np.arange(rows) < count).astype(float),
            swaps,
        )

    def solve(self, discount: Curve | None = None, date: Any = None) -> Curve:
        """The curve whose discount factors are survival probabilities; NaN if none fits."""
        padded, count = self._seen_from(discount, date).solve(discount), len(self.pillars)
        return Curve(*checks.on_device((padded.times[:count], padded.quotes[:count])))

    def survival(self, time: ArrayLike, discount: Curve | None = None, date: Any = None) -> Array:
        """The probability of no default up to ``time``.

        CDS spreads need the ``discount`` curve, and the market's ``date`` if that curve has none.
        """
        return self._seen_from(discount, date).survival(time, discount)

    def check(self, name: str, discount: Curve | None = None, date: Any = None) -> None:
        """Raise an error that names the spread at fault, if no curve fits."""
        if not self.is_cds:
            return
        hazards = _HAZARDS(self._seen_from(discount, date), _anonymous(discount))
        for label, hazard in zip(self.names, hazards, strict=False):
            if not hazard > -1e-12:
                side = "low" if hazard < 0 else "high"
                raise SolveError(
                    f"no hazard rate fits the {label} CDS spread of {name}: it is too {side} "
                    "beside the shorter ones. Check the spread, its unit and the recovery."
                )

    def _seen_from(self, discount: Curve | None, date: Any) -> "ResolvedCredit":
        if date is not None:
            return self.resolve(as_date("date", date))
        return self.resolve(None if discount is None else discount.date)


class ResolvedCredit(Record):
    """A `Credit` on one date. Its own quotes come first, where ``is_quoted`` is 1, then padding.

    Each hazard rate lasts to one of ``ends``. Without ``swaps`` the quotes are those rates.
    """

    quotes: Numbers
    recovery: Numbers
    ends: Numbers
    is_quoted: Numbers
    swaps: CreditSwaps | None

    def solve(self, discount: Curve | None = None) -> Curve:
        """The curve whose discount factors are survival probabilities; NaN if none fits."""
        return _SURVIVAL(self, None if self.swaps is None else _anonymous(discount))

    def survival(self, time: ArrayLike, discount: Curve | None = None) -> Array:
        """The probability of no default up to ``time``. CDS spreads need the discount curve."""
        return self.solve(discount).discount(time)


def _recovery(value: Any) -> Array:
    return checks.scalar("recovery", value, at_least=0.0, at_most=1.0)


def _anonymous(discount: Curve | None) -> Curve:
    """The discount curve as compiled programs take it: padded, and with no date or names."""
    if discount is None:
        raise InputError("a credit curve from CDS spreads needs the discount curve: pass it too.")
    return discount.staged(Node(checks.on_host(discount.quotes))).curve


class _ParSwaps(Record):
    """The equations of the bootstrap: each CDS is worth nothing, and each padded rate is zero."""

    credit: ResolvedCredit
    swaps: DiscountedSwaps

    @classmethod
    def of(cls, credit: ResolvedCredit, discount: Curve) -> Self:
        assert credit.swaps is not None
        return cls(credit, lax.stop_gradient(credit.swaps).discounted(discount))

    def miss(self, hazard: Array, row: Any = slice(None)) -> Array:
        credit, swaps = self.credit, jax.tree.map(lambda leaf: leaf[row], self.swaps)
        ends = lax.stop_gradient(credit.ends)
        starts = jnp.append(0.0, ends[:-1])
        time_in_piece = jnp.clip(swaps.times[..., None], starts, ends) - starts
        value = swaps.value(jnp.exp(-time_in_piece @ hazard), credit.quotes[row], credit.recovery)
        return jnp.where(credit.is_quoted[row] > 0, value, hazard[row])

    @property
    def count(self) -> Array:
        return jnp.count_nonzero(self.credit.is_quoted)

    def search(self) -> Array:
        """The hazard rates, one after another. From the first that no rate fits, NaN."""
        units = jnp.eye(self.credit.ends.size)

        def fit(row: Array, hazard: Array) -> Array:
            def newton(hazard: Array) -> tuple[Array, Array]:
                miss, slope = jax.jvp(lambda at: self.miss(at, row), (hazard,), (units[row],))
                moved = jnp.nan_to_num(hazard[row] - miss / slope).clip(-1.0, _HIGHEST_HAZARD)
                return hazard.at[row].set(moved), jnp.abs(moved - hazard[row])

            return iterate(newton, hazard, _TOLERANCE, _MOST_STEPS)[0]

        hazard = lax.fori_loop(0, self.count, fit, jnp.zeros(len(units)))
        is_fitted = (jnp.abs(self.miss(hazard)) < 1e-11) | (hazard < -1e-12)
        return jnp.where(jnp.cumsum(~is_fitted) == 0, hazard, jnp.nan)


def _hazards(credit: ResolvedCredit, discount: Curve) -> Array:
    return _ParSwaps.of(credit, discount).search()


def _survival_curve(credit: ResolvedCredit, discount: Curve | None) -> Curve:
    ends, is_quoted, hazard = lax.stop_gradient(credit.ends), credit.is_quoted > 0, credit.quotes
    if discount is not None:
        equations = _ParSwaps.of(credit, discount)
        frozen = lax.stop_gradient(equations)
        root = frozen.search()
        # With full recovery a CDS says nothing of the hazard rate, and there is no inverse.
        inverse = jnp.nan_to_num(invert_block(jax.jacfwd(frozen.miss)(root), frozen.count))
        hazard = implicit(equations.miss, root, inverse.__matmul__, _ORDER)
        hazard = up_to_order(hazard, _ORDER, _REFUSAL)
        hazard *= jnp.where(jnp.all(root > -1e-12), 1.0, jnp.nan)
    hazard = jnp.where(is_quoted, hazard, hazard[is_quoted.sum() - 1])
    return Curve(ends, jnp.cumsum(hazard * jnp.diff(ends, prepend=0.0)) / ends)


_HAZARDS = Program(_hazards, "the check on a credit curve", Effort.QUICK_COMPILE)
_SURVIVAL = Program(_survival_curve, "a credit curve", Effort.BALANCED)
