"""What the engines that roll values back on a grid have in common."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from diffprice.engines.base import Continuation, Engine, SecondOpinion, kernels_across, planned
from diffprice.errors import InputError
from diffprice.numerics.axes import Axis
from diffprice.numerics.splines import GridSpline
from diffprice.products.claim import Claim
from diffprice.runtime import checks

MIN_POINTS = 9
MAX_POINTS = {1: 2049, 2: 513}
"""Nodes an axis, by the number of axes."""

_TOLERANCES = {1: 0.02e-4, 2: 0.2e-4}
"""Per unit of notional, by the number of factors."""


class HoldValues(eqx.Module):
    """Hold values on each date's grid, whose coordinates are origin + inverse @ state."""

    price: Array
    holds: Float[Array, " date *node"]
    inverse: Float[Array, "date axis factor"]
    origin: Float[Array, " axis"]
    axes: tuple[Axis, ...] = eqx.field(static=True)


def setting(name: str, check: Callable[..., Any], default: Any = None, **bounds: Any) -> Any:
    """A keyword setting that ``check`` vets. A default of None leaves it to the engine."""

    def convert(value: Any) -> Any:
        return None if value is None and default is None else check(name, value, **bounds)

    return eqx.field(static=True, default=default, kw_only=True, converter=convert)


def number(name: str, value: Any, *, at_least: float, at_most: float) -> float:
    """One concrete number within bounds."""
    checked = checks.numbers(name, value, at_least=at_least, at_most=at_most)
    if checks.is_traced(checked) or checked.ndim:
        raise InputError(f"{name} must be one plain number: it is a setting of the engine.")
    return float(checked)


def _points(name: str, value: Any) -> int | tuple[int, ...]:
    count = partial(checks.whole_number, name, at_least=MIN_POINTS, at_most=MAX_POINTS[1])
    return tuple(map(count, value)) if isinstance(value, tuple | list) else count(value)


class GridEngine(Engine):
    """An engine with a rollback on tensor grids, which gives its prices and continuation values."""

    accuracy: float = eqx.field(
        static=True, default=1.0, converter=partial(number, "accuracy", at_least=0.05, at_most=100)
    )
    points: int | tuple[int, ...] | None = setting("points", _points)
    reach: float | None = setting("reach", number, at_least=2.0, at_most=12.0)
    _axes: tuple[Axis, ...] = planned(())

    @property
    @abstractmethod
    def order(self) -> int:
        """The power of the mesh size that the error falls with, as ``accuracy`` rises."""

    @abstractmethod
    def rollback(self, dynamics: Any, claim: Claim) -> HoldValues:
        """Backward induction, by a planned engine."""

    @property
    def axes(self) -> tuple[Axis, ...]:
        assert self._axes, "plan the engine first"
        return self._axes

    def price(self, dynamics: Any, claim: Claim) -> Array:
        return self.rollback(dynamics, claim).price

    @property
    def is_quick(self) -> bool:
        return len(self.axes) == 1 and self.axes[0].points <= 256

    def second_opinion(self) -> SecondOpinion:
        ratio = 2 / 3 if min(axis.points for axis in self.axes) >= 1.5 * MIN_POINTS else 3 / 2
        # Richardson's factor, but never below one: a grid may be too coarse to show its order.
        return SecondOpinion(self._resized(ratio), max(1.0, 1 / abs(ratio**-self.order - 1)))

    def tolerance(self, factors: int) -> float | None:
        """The default sizes suit the default scheme, so any other setting voids the promise."""
        settings = (field for field in dataclasses.fields(self) if field.init)
        is_default = all(getattr(self, field.name) == field.default for field in settings)
        return _TOLERANCES.get(factors) if is_default else None

    def refined(self, ratio: float) -> Self:
        # Past the constructor's check, so that it is `plan` that refuses a size.
        return dataclasses.replace(self)._with(accuracy=self.accuracy * ratio)

    def continuation(self, dynamics: Any, claim: Claim, dates: Array) -> Continuation:
        merged, positions = claim.with_dates(dates)
        rollback = self.rollback(dynamics, merged)
        splines = jax.vmap(GridSpline.through)(rollback.holds[positions])
        return _Interpolated(splines, rollback.inverse[positions], rollback.origin, rollback.axes)

    def _resized(self, ratio: float) -> Self:
        """A planned copy with ``ratio`` times the resolution."""
        return self._with(_axes=resized(self.axes, ratio))

    def _counts(self, gaps: tuple[float, ...]) -> tuple[int, ...]:
        """The nodes on each axis, where ``gaps`` between nodes are the default."""
        given = self.points or tuple(8 * math.ceil(count / 8) + 1 for count in gaps)
        counts = given if isinstance(given, tuple) else (given,) * len(gaps)
        if len(counts) != len(gaps):
            raise InputError(
                f"points has {len(counts)} counts and the model {len(gaps)} factor(s): "
                "give one count, or one for each factor."
            )
        counts = tuple(_scaled(count, self.accuracy) for count in counts)
        if max(counts) > (most := MAX_POINTS[len(counts)]):
            raise InputError(
                f"{type(self).__name__} would have {max(counts):,} points on an axis, above the "
                f"limit of {most:,} in {len(counts)} factor(s): lower points or accuracy."
            )
        return counts


class _Interpolated(Continuation):
    splines: GridSpline
    inverse: Float[Array, "date axis factor"]
    origin: Float[Array, " axis"]
    axes: tuple[Axis, ...] = eqx.field(static=True)

    def __call__(self, date: Int[Array, ""], states: Array) -> Array:
        spline = jax.tree.map(lambda leaf: leaf[date], self.splines)
        return spline(*(axis.position(z) for axis, z in self._coordinates(date, states)))

    def covers(self, date: Int[Array, ""], states: Array) -> Array:
        inside = [
            (z >= axis.nodes[0] - 1e-9) & (z <= axis.nodes[-1])
            for axis, z in self._coordinates(date, states)
        ]
        return jnp.all(jnp.stack(inside), axis=0)

    def _coordinates(self, date: Array, states: Array) -> list[tuple[Axis, Array]]:
        rows = zip(self.axes, self.origin, self.inverse[date], strict=True)
        return [(axis, origin + jnp.sum(states * row, axis=-1)) for axis, origin, row in rows]


def resized(axes: tuple[Axis, ...], ratio: float) -> tuple[Axis, ...]:
    """Axes with ``ratio`` times the gaps. They reach further, so that truncation shows too."""
    return tuple(
        dataclasses.replace(axis, points=_scaled(axis.points, ratio), reach=axis.reach + 0.5)
        for axis in axes
    )


def _scaled(points: int, ratio: float) -> int:
    return max(round((points - 1) * ratio) + 1, MIN_POINTS)


def default_reach(engine: GridEngine, factors: int) -> float:
    """The standard deviations that a Gaussian grid spans each way."""
    return engine.reach or (6.5 if factors == 1 else 5.5)


def bounded_width(times: checks.Times) -> float:
    return min(kernels_across(times, at_least=3.0), 12.0)
