"""A netting set's adjustments as one pure function, for a caller's own transformations.

It joins the same functions as a run's steps do, with loops that JAX can trace.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.runtime.shapes import stacked
from diffprice.xva.measures import figures
from diffprice.xva.measures.figures import Block, Valued
from diffprice.xva.measures.weights import Weights
from diffprice.xva.runs.netting import Basis, no_values
from diffprice.xva.runs.plan import Job
from diffprice.xva.scenarios.paths import BLOCK, Scenarios, Source
from diffprice.xva.values.legs import Values, added
from diffprice.xva.values.positions import Holding, Tables


def simulated(
    job: Job, basis: Basis, scenarios: Scenarios, weights: Weights, paths: int
) -> dict[str, Array]:
    """The means of the job's `simulated` adjustments."""
    alike = defaultdict(list)
    for part in job.parts:
        leaves, structure = jax.tree.flatten(part.position)
        alike[part.curves, structure, tuple(map(np.shape, leaves))].append(part.position)
    stacks = [(basis.curves[key[0]], stacked(positions)) for key, positions in alike.items()]
    block, numbers = replace(job.block, size=np.array(BLOCK)), np.arange(paths // BLOCK)
    shapes = tuple((len(v), *v[0].shape) for v in no_values(job, basis.model.dynamics().factors))
    settings = tuple(job.simulated), shapes
    return _simulated(basis, stacks, job.tables, scenarios, weights, block, numbers, *settings)


@partial(jax.jit, static_argnames=("names", "shapes"))
def _simulated(
    basis: Basis,
    stacks: list[tuple[Any, Any]],
    tables: Tables,
    scenarios: Scenarios,
    weights: Weights,
    block: Block,
    numbers: Array,
    names: tuple[str, ...],
    shapes: tuple[tuple[int, ...], ...],
) -> dict[str, Array]:
    source = scenarios.source(*basis.for_scenarios)

    def holdings(curves: Any, positions: Any) -> Holding:
        def holding(position: Any) -> Holding:
            return position.holding(basis.model, curves, tables, source.moments)

        if _count(positions) == 1:
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], holding(_first(positions)))
        return lax.map(jax.checkpoint(holding), positions)

    netting = _Netting(
        source, [holdings(*stack) for stack in stacks], weights, block, names, shapes
    )
    if len(names) == 1:
        return {names[0]: _mean_of_one(netting, numbers)}
    return jax.tree.map(jnp.mean, lax.map(jax.checkpoint(lambda number: netting(number)), numbers))


class _Netting(eqx.Module):
    source: Source
    stacks: list[Holding]
    weights: Weights
    block: Block
    names: tuple[str, ...] = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def __call__(self, number: Array) -> dict[str, Array]:
        """The means over one block."""
        paths, totals = self.source(number), [list(jnp.zeros(shape)) for shape in self.shapes]

        def add(total: Values, holding: Holding) -> tuple[Values, None]:
            return added(total, holding(paths)), None

        for stack in self.stacks:
            if _count(stack) == 1:
                totals[stack.kind], _ = add(totals[stack.kind], _first(stack))
            else:
                totals[stack.kind], _ = lax.scan(jax.checkpoint(add), totals[stack.kind], stack)
        valued = Valued((totals[0], totals[1]), paths, self.weights)
        sums = figures.adjustments(valued, replace(self.block, number=number))
        return {name: sums[name] / BLOCK for name in self.names}

    def only(self, number: Array) -> Array:
        return self(number)[self.names[0]]


@eqx.filter_custom_jvp
def _mean_of_one(netting: _Netting, numbers: Array) -> Array:
    return lax.map(netting.only, numbers).mean()


@_mean_of_one.def_jvp
def _mean_of_one_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Each block's gradient is taken with its value, so no path is stored or drawn twice."""
    (netting, numbers), direction = primals, tangents[0]
    is_moving = jax.tree.map(lambda leaf: leaf is not None, direction, is_leaf=lambda x: x is None)
    moving, still = eqx.partition(netting, is_moving)

    @jax.checkpoint
    def add(totals: tuple, number: Array) -> tuple[tuple, None]:
        found = jax.value_and_grad(
            lambda moving: eqx.combine(moving, still).only(number) / numbers.size
        )(moving)
        return jax.tree.map(jnp.add, totals, found), None

    start = jnp.zeros(()), jax.tree.map(jnp.zeros_like, moving)
    (value, gradient), _ = lax.scan(add, start, numbers)
    slopes = jax.tree.leaves(jax.tree.map(jnp.vdot, gradient, direction))
    return value, sum(slopes, jnp.zeros(()))


def _count(stack: Any) -> int:
    return len(jax.tree.leaves(stack)[0])


def _first(stack: Any) -> Any:
    """A stack of one needs no loop and no checkpoint."""
    return jax.tree.map(partial(jnp.squeeze, axis=0), stack)
