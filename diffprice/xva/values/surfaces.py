"""Functions of date and state, read on paths: directly, or from a table made once a date."""

from abc import abstractmethod
from functools import partial
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from diffprice.numerics.splines import GridSpline
from diffprice.xva.scenarios.frames import Frames, Points
from diffprice.xva.values.horizon import Move

_MOST_POINTS_KEPT = 60_000

PathStates = Float[Array, "row factor path"]


class StateFunction(eqx.Module):
    """A value that depends on the state alone, on each row of a list of dates."""

    @abstractmethod
    def __call__(self, row: Int[Array, ""], points: Points) -> Float[Array, " point"]: ...


class Surface(eqx.Module):
    """A `StateFunction`, ready for paths."""

    @abstractmethod
    def __call__(self, states: PathStates) -> Float[Array, "row path"]: ...

    def rows(self, start: int, stop: int | None = None) -> Self:
        return jax.tree.map(lambda leaf: leaf[start:stop], self)

    def greeks(self, move: Move, may_kink: bool) -> "Greeks":
        """Its delta and gamma. A table that ``may_kink`` gives their averages over the move."""
        return Greeks(move, self, self)


class Greeks(eqx.Module):
    """The derivatives of two surfaces: the first ones of one, and the second ones of the other."""

    move: Move
    for_delta: Surface
    for_gamma: Surface

    def __call__(self, states: PathStates) -> list[Float[Array, "row path"]]:
        deltas = self.move.deltas(lambda shifts: self.for_delta(states + shifts))
        return deltas + self.move.gammas(lambda shifts: self.for_gamma(states + shifts))


def surface(function: StateFunction, frames: Frames | None, is_flag: bool = False) -> Surface:
    """``function`` tabulated on ``frames``, one a row, or left as it is if there are none.

    A flag is read from the nearest node, and anything else from a cubic spline.
    """
    if frames is None:
        return _Direct(function)

    def tabulate(inputs: tuple[Array, Frames]) -> Array:
        row, frame = inputs
        return function(row, frame.points()).reshape((frame.nodes,) * frame.centre.size)

    rows, factors = frames.centre.shape
    # A checkpoint bounds a gradient's memory, but has the engine compiled once more.
    is_large = rows * frames.nodes**factors > _MOST_POINTS_KEPT
    values = lax.map(jax.checkpoint(tabulate) if is_large else tabulate, (jnp.arange(rows), frames))
    if is_flag:
        return _Flags(frames, values)
    return _Table(frames, jax.vmap(lambda table: GridSpline.through(table, degree=3))(values))


class _Direct(Surface):
    function: StateFunction
    first: int = eqx.field(static=True, default=0)

    def rows(self, start: int, stop: int | None = None) -> Self:
        return type(self)(self.function, self.first + start)

    def __call__(self, states: PathStates) -> Array:
        read = jax.checkpoint(lambda inputs: self.function(inputs[0], Points(inputs[1].T)))
        return lax.map(read, (self.first + jnp.arange(len(states)), states))


class _Table(Surface):
    frames: Frames
    splines: GridSpline

    def __call__(self, states: PathStates) -> Array:
        def read(frame: Frames, spline: GridSpline, states: Array) -> Array:
            return spline(*frame.positions(states))

        return jax.vmap(read)(self.frames, self.splines, states)

    def greeks(self, move: Move, may_kink: bool) -> Greeks:
        if not may_kink:
            return super().greeks(move, may_kink)
        # Averaging a spline's coefficients averages the spline.
        steps = jax.vmap(Frames.in_nodes)(self.frames, move.axes)
        averaged = jax.vmap(partial(_averaged, move=move))(self.splines.coefficients, steps)
        tables = (_Table(self.frames, GridSpline(each, self.splines.degree)) for each in averaged)
        return Greeks(move, *tables)


def _averaged(table: Array, steps: Float[Array, "axis direction"], move: Move) -> list[Array]:
    """``table`` under each of the move's averages. One deviation is ``steps``, in nodes."""
    margin = len(table) // 2
    # Reflected through its edges, a table keeps its slope there.
    wide = jnp.pad(table, margin, mode="reflect", reflect_type="odd")
    cycles = [*map(np.fft.fftfreq, wide.shape[:-1]), np.fft.rfftfreq(wide.shape[-1])]
    products = _lattice_products(2 * np.pi * np.array(np.meshgrid(*cycles, indexing="ij")))
    frequency = jnp.sqrt(jnp.tensordot(steps @ steps.T, products) + 1e-12)
    spectrum, inner = jnp.fft.rfftn(wide), (slice(margin, -margin),) * table.ndim
    return [jnp.fft.irfftn(spectrum * each, wide.shape)[inner] for each in move.averages(frequency)]


def _lattice_products(angles: np.ndarray) -> np.ndarray:
    """Each pair's product, as a periodic series, so that no average rings or reaches far."""
    chords = 2 - 2 * np.cos(angles)
    arcs = np.sin(angles) * (1 + chords / 6 + chords**2 / 30)
    products = arcs * arcs[:, None]
    products[np.diag_indices(len(angles))] = chords + chords**2 / 12 + chords**3 / 90
    return products


class _Flags(Surface):
    frames: Frames
    values: Array

    def __call__(self, states: PathStates) -> Array:
        def read(frame: Frames, values: Array, states: Array) -> Array:
            nearest = (jnp.round(cell).clip(0, frame.nodes - 1) for cell in frame.positions(states))
            return values[tuple(node.astype(jnp.int32) for node in nearest)]

        return jax.vmap(read)(self.frames, self.values, states)
