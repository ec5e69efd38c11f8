"""Functions that compile apart, and the chain rule across them, to second order.

Each stage maps vectors to a vector, and autodiff gives its derivatives. A `Node` is one such vector
with its origin. A `Sweep` carries a move of the inputs forward through the nodes, and a gradient
back, together with that gradient's own change along the move.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.runtime.checks import Numbers, is_traced
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.runtime.stencils import Stencil, array_module

Vectors = tuple[Numbers, ...]

Slopes = np.ndarray
"""Two rows: a gradient, and its change along a move, which is a Hessian-vector product."""

will_sweep = ContextVar("will_sweep", default=False)
"""Whether a stage that is about to be solved should start compiling its derivatives too."""


class Stage:
    """The derivatives of ``function(vectors, constants)``, as programs."""

    def __init__(
        self,
        function: Callable[[Vectors, Any], Array],
        name: str,
        effort: Effort | Callable[[tuple], Effort],
        *,
        is_per_trade: bool = False,
    ) -> None:
        self.function = function = jax.jit(function)
        self.slopes = Program(
            partial(_slopes, function), f"the risk of {name}", effort, is_per_trade=is_per_trade
        )
        self.curvature = Program(partial(_curvature, function), f"the curvature of {name}", effort)

    def prepare(self, vectors: Vectors, constants: Any, size: int) -> None:
        """Start compiling `slopes`, for a result of that size."""
        self.slopes.prepare(vectors, constants, vectors, np.zeros((2, size)))


def _slopes(
    function: Callable, vectors: Vectors, constants: Any, moves: Vectors, weights: Numbers
) -> tuple[Numbers, list[Numbers]]:
    """The result and its move, then the `Slopes` in each vector, from those in the result."""

    def pulled(vectors: Vectors, weight: Array) -> tuple[Array, Vectors]:
        result, pull = jax.vjp(lambda vectors: function(vectors, constants), vectors)
        return result, pull(weight)[0]

    values, changes = jax.jvp(pulled, (vectors, weights[0]), (moves, weights[1]))
    result, gradients = jax.tree.map(lambda *rows: jnp.stack(rows), values, changes)
    return result, list(gradients)


def _curvature(
    function: Callable, vectors: Vectors, constants: Any, moves: Vectors, curvatures: Vectors
) -> Array:
    def move(vectors: Vectors, moves: Vectors) -> Array:
        return jax.jvp(lambda vectors: function(vectors, constants), (vectors,), (moves,))[1]

    return jax.jvp(move, (vectors, moves), (moves, curvatures))[1]


class Node:
    """A vector. This base class is an input; the others follow their ``parents``."""

    _ages = itertools.count()

    def __init__(self, value: Numbers, parents: Sequence["Node"] = ()) -> None:
        self.value, self.parents, self.age = value, tuple(parents), next(self._ages)

    def move(self, moves: Vectors) -> np.ndarray:
        """Its first derivative along a path, from those of its parents."""
        return np.zeros(self.value.size)

    def curvature(self, moves: Vectors, curvatures: Vectors) -> np.ndarray:
        """Its second derivative along a path, from the first and second of its parents."""
        return np.zeros(self.value.size)

    def pull(self, moves: Vectors, slopes: Slopes) -> Sequence[Slopes]:
        """The `Slopes` in its parents, from those in itself."""
        return ()

    def prepare(self) -> None:
        """Start compiling what a sweep through this node needs."""
        for parent in self.parents:
            parent.prepare()


class Mapped(Node):
    """A linear map of one parent."""

    def __init__(self, parent: Node, stencil: Stencil) -> None:
        super().__init__(stencil(parent.value).ravel(), [parent])
        self.stencil = stencil

    def move(self, moves: Vectors) -> np.ndarray:
        return self.stencil(*moves).ravel() if moves[0].any() else np.zeros(self.value.size)

    def curvature(self, moves: Vectors, curvatures: Vectors) -> np.ndarray:
        return self.move(curvatures)

    def pull(self, moves: Vectors, slopes: Slopes) -> Sequence[Slopes]:
        return [np.array([self.stencil.transposed(row, moves[0].size) for row in slopes])]


class Joined(Node):
    """Its parents, end to end."""

    def __init__(self, parents: Sequence[Node]) -> None:
        vectors = values_of(parents)
        super().__init__(array_module(*vectors).concatenate(vectors), parents)

    def move(self, moves: Vectors) -> np.ndarray:
        return np.concatenate(moves)

    def curvature(self, moves: Vectors, curvatures: Vectors) -> np.ndarray:
        return self.move(curvatures)

    def pull(self, moves: Vectors, slopes: Slopes) -> Sequence[Slopes]:
        return np.split(slopes, np.cumsum([move.size for move in moves])[:-1], axis=1)


class Staged(Node):
    """The result of a stage. ``constants`` hold any solution, so a derivative solves nothing.

    ``value`` may have come from that solve. Under a caller's trace the stage gives it derivatives.
    """

    def __init__(
        self, value: Numbers, parents: Sequence[Node], stage: Stage, constants: Any
    ) -> None:
        self.stage, self.arguments = stage, (values_of(parents), constants)
        self._last_move = list[bytes](), np.empty(0)
        # Ask the inputs: a solve stops gradients, so under a plain `grad` its result is concrete.
        is_followed = is_traced((value, self.arguments))
        super().__init__(stage.function(*self.arguments) if is_followed else value, parents)

    def move(self, moves: Vectors) -> np.ndarray:
        if not any(move.any() for move in moves):
            return np.zeros(self.value.size)
        key, (known, change) = [move.tobytes() for move in moves], self._last_move
        if key != known:  # Trades that share a curve or a fit ask for the same move.
            result, _ = self.stage.slopes(*self.arguments, moves, np.zeros((2, self.value.size)))
            self._last_move = key, (change := np.asarray(result)[1])
        return change

    def curvature(self, moves: Vectors, curvatures: Vectors) -> np.ndarray:
        return np.asarray(self.stage.curvature(*self.arguments, moves, curvatures))

    def pull(self, moves: Vectors, slopes: Slopes) -> Sequence[Slopes]:
        return [*map(np.asarray, self.stage.slopes(*self.arguments, moves, slopes)[1])]

    def prepare(self) -> None:
        self.stage.prepare(*self.arguments, self.value.size)
        super().prepare()


def values_of(nodes: Sequence[Node]) -> Vectors:
    return tuple(node.value for node in nodes)


class Sweep:
    """Derivatives along the straight line on which input nodes have the given ``moves``."""

    def __init__(self, moves: Mapping[Node, np.ndarray]) -> None:
        self._moves, self._curvatures = dict(moves), dict[Node, np.ndarray]()

    def branch(self) -> "Sweep":
        """A copy that knows the moves found so far, and keeps later ones to itself."""
        return Sweep(self._moves)

    def moves(self, nodes: Sequence[Node]) -> Vectors:
        for node in nodes:
            if node not in self._moves:
                self._moves[node] = node.move(self.moves(node.parents))
        return tuple(self._moves[node] for node in nodes)

    def curvatures(self, nodes: Sequence[Node]) -> Vectors:
        for node in nodes:
            if node not in self._curvatures:
                earlier = self.moves(node.parents), self.curvatures(node.parents)
                self._curvatures[node] = node.curvature(*earlier)
        return tuple(self._curvatures[node] for node in nodes)

    def pull(self, nodes: Sequence[Node], slopes: Sequence[Slopes]) -> dict[Node, Slopes]:
        """From a function's `Slopes` in ``nodes``, those in every node that they follow."""
        found: dict[Node, Slopes] = {}
        waiting: dict[Node, Slopes] = {}
        while True:
            for node, part in zip(nodes, slopes, strict=True):
                waiting[node] = waiting[node] + part if node in waiting else part
            if not waiting:
                return found
            # A node is younger than its parents, so the youngest has heard from all its children.
            youngest = max(waiting, key=lambda node: node.age)
            found[youngest], nodes = waiting.pop(youngest), youngest.parents
            slopes = youngest.pull(self.moves(nodes), found[youngest])
