"""The fit as a compiled stage: from curves, vols and held parameters to a model."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.calibration import best_fit, stepped
from diffprice.calibration.european import StateDeviation
from diffprice.calibration.instruments import Instruments, Quoted
from diffprice.calibration.least_squares import Minimum
from diffprice.calibration.outcome import Outcome
from diffprice.calibration.parameters import Space
from diffprice.market.curves import CurvePair
from diffprice.market.smiles import Smiles
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import StagedModel
from diffprice.models.short_rate import ShortRate
from diffprice.numerics.roots import up_to_order
from diffprice.runtime.checks import Numbers, is_traced
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from diffprice.runtime.shapes import padded, padded_knots, padded_times, rung
from diffprice.runtime.stages import Mapped, Node, Stage, Staged, Vectors, values_of, will_sweep
from diffprice.runtime.stencils import Stencil

_STRIKE_LADDER = (24, 64)
_REFUSAL = (
    "a fit has first and second derivatives, and no third: differentiate fit.model, whose "
    "parameters stay fixed."
)

Solution: TypeAlias = StateDeviation | Minimum


class FitProblem(NamedTuple):
    """A fit with no date or label, padded. ``space`` is None for the exact Hull-White fit."""

    curves: CurvePair
    smiles: Smiles
    given: ShortRate
    instruments: Instruments
    space: Space | None
    knots: Numbers

    def at(self, vectors: Vectors) -> "FitProblem":
        discount, projection, vols, given = vectors
        return self._replace(
            curves=self.curves.with_quotes(discount, projection),
            smiles=self.smiles.having(vols=vols.reshape(self.smiles.vols.shape)),
            given=self.given.with_vector(given),
        )

    def quoted(self) -> Quoted:
        return self.instruments.quoted(self.curves, self.smiles)

    def least_squares(self, options: Quoted) -> best_fit.Problem:
        assert self.space is not None
        return best_fit.Problem(self.given, self.space, self.knots, options)


class Fitting:
    """One basket on one market, ready to solve."""

    def __init__(
        self,
        given: StagedModel,
        instruments: Instruments,
        space: Space | None,
        market: SolvedMarket,
    ) -> None:
        self._given, self._space, self._count = given, space, instruments.expiry.size
        pair, options = market.pair(instruments.index), instruments.padded()
        smiles, vols = _smiles(options, market)
        model, size = given.model, options.expiry.size
        assert isinstance(model, ShortRate)
        self._knots, knots = model.knots, model.knots
        if space is None or space.steps is not None:
            steps = np.arange(self._count - 1) if space is None else np.array(space.steps, int)
            self._knots = instruments.boundaries[steps]
            knots = padded_knots(self._knots, size - 1)
        self._parents: tuple[Node, ...] = (*pair.nodes, vols, given.node)
        self.problem = FitProblem(
            pair.curves, smiles, model, options.anonymous(), space and space.padded(size), knots
        )

    def search(self, starts: np.ndarray) -> Numbers:
        """The best parameters that a rough search from each of ``starts`` finds."""
        assert self._space is not None and self.problem.space is not None
        starts = padded(starts, (len(starts), self.problem.space.low.size))
        return _search(self.problem, starts)[: self._space.low.size]

    def prepare(self) -> None:
        """Start compiling `solve`, and its derivatives if they will be wanted."""
        arguments = self.problem, self._start(np.ones(0))
        if not will_sweep.get():
            return _solve.prepare(*arguments)
        model, solution, _ = _solve.blank_outcome(*arguments)
        return _FIT.prepare(values_of(self._parents), (self.problem, solution), model.vector().size)

    def solve(self, start: Numbers) -> StagedModel:
        """The fit, from the parameters ``start`` if it is a best fit."""
        if will_sweep.get():
            self.prepare()
        model, solution, outcome = _solve(self.problem, self._start(start))
        node = Staged(model.vector(), self._parents, _FIT, (self.problem, solution))
        if is_traced(node.value):
            model = model.with_vector(node.value)
            outcome = _reassess(self.problem, model, outcome)
        parameters = 0 if self._space is None else self._space.low.size
        fitted = StagedModel(node, model, self._given, outcome.cut(self._count, parameters))
        is_stepped = self._knots is not self.problem.knots
        sigma = model.parameters()["sigma"]
        sigma = sigma[: self._knots.size + 1] if is_stepped else sigma
        return fitted.reshaped(model.having(sigma=sigma, knots=self._knots))

    def _start(self, start: Numbers) -> Numbers:
        space = self.problem.space
        return padded(start, (0 if space is None else space.low.size,))


def _smiles(options: Instruments, market: SolvedMarket) -> tuple[Smiles, Node]:
    vols = options.vols_in(market.market)
    strikes, lengths, stencil = options.locate(vols)
    count = rung(strikes.size, _STRIKE_LADDER)
    slots = padded(
        np.arange(lengths.size * strikes.size).reshape(lengths.size, -1),
        (lengths.size, count),
        None,
    )
    node = Mapped(Mapped(options.quotes_in(market), stencil), Stencil.picking(slots))
    table, strikes = node.value.reshape(-1, count), padded_times(strikes, count, 1.0)
    return Smiles.assemble(table, strikes, lengths, np.array(vols.shift), vols.type), node


def _solved(problem: FitProblem, start: Array) -> tuple[ShortRate, Solution, Outcome]:
    problem, start = lax.stop_gradient((problem, start))
    options = problem.quoted()
    solution: Solution
    if problem.space is None:
        solution = stepped.solve(problem.given, options)
        model, unreachable = stepped.fitted(
            problem.given, options, problem.knots, solution.deviation
        )
        flags = [unreachable, *[jnp.zeros(0)] * 3]
    else:
        solution, model, *flags = best_fit.polish(problem.least_squares(options), start)
    vols = _model_vols(options, problem.smiles, model)
    floats = (jnp.asarray(entry, float) for entry in flags)
    return model, solution, Outcome(problem.smiles.type, options.quotes, *vols, *floats)


def _model_vols(options: Quoted, smiles: Smiles, model: ShortRate) -> tuple[Array, Array]:
    """Normal vols, and the same in the convention of the quotes."""
    vols = options.model_vols(model.dynamics())
    return vols, vols if smiles.type == "normal" else options.in_convention(smiles, vols)


@jax.jit
def _reassess(problem: FitProblem, model: ShortRate, outcome: Outcome) -> Outcome:
    """``outcome``, with the derivatives that a caller's trace may want."""
    options = problem.quoted()
    vol, quote = _model_vols(options, problem.smiles, model)
    return outcome.having(quotes=options.quotes, model_vol=vol, model_quote=quote)


def _parameters(vectors: Vectors, solved: tuple[FitProblem, Solution]) -> Array:
    problem, solution = solved[0].at(vectors), solved[1]
    options = problem.quoted()
    if isinstance(solution, StateDeviation):
        deviation = stepped.following(problem.given, options, solution)
        model, _ = stepped.fitted(problem.given, options, problem.knots, deviation)
    else:
        model = best_fit.following(problem.least_squares(options), solution)
    return up_to_order(model.vector(), 2, _REFUSAL)


def _searched(problem: FitProblem, starts: Array) -> Array:
    problem = lax.stop_gradient(problem)
    return best_fit.search(problem.least_squares(problem.quoted().coarsened()), starts)


_search = Program(_searched, "the calibration's search", Effort.BALANCED)
_solve = Program(_solved, "the calibration", Effort.BALANCED, is_per_trade=True)
_FIT = Stage(_parameters, "the calibration", Effort.BALANCED, is_per_trade=True)
