"""The compiled steps of a run, and their derivatives.

No program holds a whole netting set. Each takes one position or one block of paths, so a few shapes
serve any number of trades and sets, and the chain rule joins their derivatives.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.xva.measures import figures
from diffprice.xva.measures.weights import Weights
from diffprice.xva.values.legs import Values


class Moves(NamedTuple):
    """The first and second derivatives of a pytree's `floats`, as the market moves."""

    first: Any
    second: Any


def floats(tree: Any) -> Any:
    """The same pytree with None for each leaf that has no derivative."""
    return eqx.filter(tree, eqx.is_inexact_array)


def zeros(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape), floats(tree))


def joined(build: Callable[..., Any], *parts: Moves) -> Moves:
    """The moves of ``build(*values)``, where that only arranges its arguments."""
    return Moves(*(build(*order) for order in zip(*parts, strict=True)))


class Step:
    """``function(variables, constants)`` as a program, with its derivatives in the variables.

    ``push(variables, constants, moves)`` gives the result's `Moves`, and
    ``pull(variables, constants, gradient)`` turns a gradient in the result into one in them.
    """

    def __init__(
        self, function: Callable[[Any, Any], Any], name: str, effort: Effort = Effort.FAST_CODE
    ) -> None:
        self.value = Program(function, name, effort)
        self.push = Program(partial(_push, function), f"the gamma of {name}", effort)
        self.pull = Program(partial(_pull, function), f"the risk of {name}", effort)


def _in_floats(function: Callable, variables: Any, constants: Any) -> Callable[[Any], Any]:
    return lambda moving: floats(function(eqx.combine(moving, variables), constants))


def _push(function: Callable, variables: Any, constants: Any, moves: Moves) -> Moves:
    def move(moving: Any, direction: Any) -> Any:
        return jax.jvp(_in_floats(function, variables, constants), (moving,), (direction,))[1]

    return Moves(*jax.jvp(move, (floats(variables), moves.first), tuple(moves)))


def _pull(function: Callable, variables: Any, constants: Any, gradient: Any) -> Any:
    return jax.vjp(_in_floats(function, variables, constants), floats(variables))[1](gradient)[0]


def _source(variables: tuple, scenarios: Any) -> Any:
    return scenarios.source(*variables)


def _holding(variables: tuple, constants: tuple) -> Any:
    position, tables, moments = constants
    return position.holding(*variables, tables, moments)


def _weights(variables: tuple, constants: tuple) -> Weights:
    return Weights.of(*variables, *constants)


def _noise_free(variables: tuple, plan: Any) -> dict[str, Array]:
    return plan(*variables)


def _paths(source: Any, block: Any) -> Any:
    return source(block)


def _selected(paths: Any, rows: Array) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], paths)


def _values(variables: tuple, _: None) -> Values:
    holding, paths = variables
    return holding(paths)


def _outside(flags: Array, holding: Any, paths: Any) -> Array:
    return flags | holding.is_outside(paths)


def _sum(first: Any, second: Any) -> Any:
    return jax.tree.map(jnp.add, first, second)


def _share(slopes: Values, values: Values) -> Array:
    terms = zip(slopes, values, strict=True)
    return jnp.stack([slope.reshape(len(slope), -1) @ term.ravel() for slope, term in terms]).sum(0)


SOURCE = Step(_source, "the scenarios", Effort.BALANCED)
WEIGHTS = Step(_weights, "the credit and funding", Effort.BALANCED)
HOLDING = Step(_holding, "a trade's tables")
NOISE_FREE = Step(_noise_free, "the noise-free exposure")
PATHS = Step(_paths, "the paths")
SELECTED = Step(_selected, "a netting set's paths")
VALUES = Step(_values, "a trade's values")
PROFILES = Step(figures.profiles, "expected exposure")
ADJUSTMENTS = Step(figures.adjustments, "the adjustments")

FIGURES = Program(figures.figures, "the exposures")
ALLOCATION = Program(figures.allocation, "the trades' shares")
SHARE = Program(_share, "a trade's share")
OUTSIDE = Program(_outside, "the check on ranges")
SUM = Program(_sum, "a sum")
