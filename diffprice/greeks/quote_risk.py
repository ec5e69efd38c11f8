"""What a sweep found, by quote and by parameter."""

from functools import cached_property
from typing import Any

import numpy as np

from diffprice.greeks import ladders
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import StagedModel
from diffprice.runtime.stages import Node, Slopes, Sweep


def rate_nodes(market: SolvedMarket) -> list[Node]:
    """In the order of `ladders.rate_quotes`."""
    return [market.rates[name] for name, _ in ladders.curves(market.market)]


def vol_nodes(market: SolvedMarket) -> list[Node]:
    """In the order of `ladders.vol_quotes`."""
    return [market.quotes_of(vols) for _, vols in ladders.surfaces(market.market)]


def quote_sweep(market: SolvedMarket, rates: Any = 0.0, vols: Any = 0.0) -> Sweep:
    """Along a move of the quotes: one number for all, or one for each in the ladder's order."""
    moves: dict[Node, np.ndarray] = {}
    for nodes, move in ((rate_nodes(market), rates), (vol_nodes(market), vols)):
        ends = np.cumsum([0, *(node.value.size for node in nodes)])
        moves |= dict(zip(nodes, np.split(move * np.ones(ends[-1]), ends[1:]), strict=False))
    return Sweep(moves)


def parallel_sweep(market: SolvedMarket) -> Sweep:
    """Along a move of every rate quote by one."""
    return Sweep({node: np.ones(node.value.size) for node in rate_nodes(market)})


class QuoteRisk:
    """Derivatives per unit of each input, and from ``_change`` their change along the sweep."""

    def __init__(self, market: SolvedMarket, model: StagedModel, found: dict[Node, Slopes]) -> None:
        self._market, self._model, self._found = market, model, found

    @property
    def delta(self) -> np.ndarray:
        return self._rates[0]

    @property
    def delta_change(self) -> np.ndarray:
        return self._rates[1]

    @property
    def vega(self) -> np.ndarray:
        return self._vols[0]

    @property
    def vega_change(self) -> np.ndarray:
        return self._vols[1]

    def parameter_greeks(self, row: int = 0) -> dict[str, Any]:
        """In each of the model's parameters, with the others fixed. ``row`` 1 gives the change."""
        slopes = self._model.model.with_vector(self._in([self._model.node])[row])
        return {name: _slope(name, slope) for name, slope in slopes.parameters().items()}

    def refitted_greeks(self) -> dict[str, Any]:
        """In each parameter that the fit held, with the others refitted. Empty with no fit."""
        held = self._model
        while held.given is not None:
            held = held.given
        if held is self._model:
            return {}
        slopes = held.model.with_vector(self._in([held.node])[0]).given()
        return {name: _slope(name, slope) for name, slope in slopes.items() if slope is not None}

    @cached_property
    def _rates(self) -> Slopes:
        return self._in(rate_nodes(self._market))

    @cached_property
    def _vols(self) -> Slopes:
        return self._in(vol_nodes(self._market))

    def _in(self, nodes: list[Node]) -> Slopes:
        parts = [self._found.get(node, np.zeros((2, node.value.size))) for node in nodes]
        return np.concatenate([np.zeros((2, 0)), *parts], axis=1)


def _slope(name: str, derivative: Any) -> Any:
    """A float or an array. A correlation moves with its mirror image, and the diagonal cannot."""
    slope = np.asarray(derivative) + 0.0
    if name == "correlation":
        slope = (slope + slope.T) * (1 - np.eye(len(slope)))
    return slope if slope.ndim else float(slope)
