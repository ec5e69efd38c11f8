"""A market as compiled programs read it: arrays, with no date or label."""

from collections import deque
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from diffprice.market.curves import CurvePair, SolvedCurve
from diffprice.market.market import Market
from diffprice.market.vols import QuotedVols
from diffprice.runtime.checks import Numbers, Tracer, is_traced
from diffprice.runtime.stages import Node

_KEPT = 8
"""Markets, and fits on each."""


class SolvedPair(NamedTuple):
    """The curves of a `CurvePair`, each with the node that holds its zero rates."""

    discount: SolvedCurve
    projection: SolvedCurve

    @property
    def nodes(self) -> tuple[Node, Node]:
        return self.discount.node, self.projection.node

    @property
    def curves(self) -> CurvePair:
        return CurvePair.assemble(self.discount.curve, self.projection.curve)


class SolvedMarket:
    """Each curve is bootstrapped on first use, and once. Its quotes are the inputs of a `Sweep`.

    ``rates`` has a node for each curve's quotes.
    """

    def __init__(self, market: Market) -> None:
        # One surface may serve two indices, and each use of it has its own vega.
        self.market = market.having(vols=_copied(market.vols), cap_vols=_copied(market.cap_vols))
        self.rates = {name: _input(curve.quotes) for name, curve in market.curves.items()}
        self._vols: dict[int, Node] = {}
        self._curves: dict[str, SolvedCurve] = {}
        self._fits: deque[tuple[object, Any]] = deque(maxlen=_KEPT)

    @staticmethod
    def of(market: Market) -> "SolvedMarket":
        """The same for equal markets, so that trades priced one by one share a bootstrap."""
        leaves, structure = jax.tree.flatten(market)
        if is_traced(leaves):
            return SolvedMarket(market)
        numbers = tuple([np.asarray(leaf).tobytes() for leaf in leaves])
        slot = _slot(numbers, structure)
        if not slot:
            # A copy, as the caller may yet write to an array of NumPy's.
            slot.append(SolvedMarket(jax.tree.map(_unshared, market)))
        return slot[0]

    def keep(self, fit: object, staged: Any) -> None:
        """Note what a fit that was just made here gives here, so that its first use is free."""
        if not is_traced(fit):
            self._fits.append((fit, staged))

    def kept(self, fit: object) -> Any:
        return next((staged for known, staged in list(self._fits) if known is fit), None)

    def quotes_of(self, vols: QuotedVols) -> Node:
        """The node of one of the market's swaption or cap vols."""
        return self._vols.get(id(vols)) or self._vols.setdefault(id(vols), _input(vols.quotes))

    def curve(self, name: str) -> SolvedCurve:
        if name not in self._curves:
            discounting = self.market.discount_curve
            discount = None if name == discounting else self.curve(discounting)
            self._curves[name] = self.market.curves[name].staged(self.rates[name], discount)
        return self._curves[name]

    def pair(self, index: str | None) -> SolvedPair:
        """The curves for a trade on ``index``; None stands for a trade that names no index."""
        projecting = self.market.projection_name(index)
        return SolvedPair(self.curve(self.market.discount_curve), self.curve(projecting))


@lru_cache(maxsize=_KEPT)
def _slot(*key: Hashable) -> list[SolvedMarket]:
    return []


def _unshared(leaf: Any) -> Any:
    return leaf.copy() if isinstance(leaf, np.ndarray) else leaf


def _input(quotes: Numbers) -> Node:
    return Node(quotes if isinstance(quotes, Tracer) else np.asarray(quotes))


def _copied(by_index: Mapping[str, QuotedVols]) -> dict[str, QuotedVols]:
    return {
        name: vols.having() if isinstance(vols, QuotedVols) else vols
        for name, vols in by_index.items()
    }
