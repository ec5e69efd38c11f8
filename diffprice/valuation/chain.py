"""A model and its curves on one market, for a last stage other than the price of one trade."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from diffprice.market.curves import Curve, CurvePair
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import Model, ModelSource, StagedModel
from diffprice.runtime.stages import Node, Vectors


@dataclass(frozen=True)
class Chain:
    """The bootstrap and the fit, done. What they give is padded, and has no date or label.

    A later stage reads the values of `nodes`, which `at` turns back into a model and curves. Along
    a `Sweep` of the quotes, ``sweep.moves(chain.nodes)`` and ``sweep.curvatures(chain.nodes)`` are
    their first two derivatives, and ``sweep.pull(chain.nodes, slopes)`` takes that stage's gradient
    back to the quotes, which `greeks.quote_risk.QuoteRisk(chain.market, chain.fitted, ...)` reads.
    """

    market: SolvedMarket
    fitted: StagedModel
    padded: StagedModel
    names: tuple[str, ...]

    @classmethod
    def of(cls, source: ModelSource, market: Market, indices: Iterable[str | None]) -> "Chain":
        """For trades on ``indices``. The discount curve comes first."""
        solved = SolvedMarket.of(market)
        names = dict.fromkeys([market.discount_curve, *map(market.projection_name, indices)])
        fitted = source.staged(solved)
        return cls(solved, fitted, fitted.padded(1), tuple(names))

    @property
    def model(self) -> Model:
        return self.padded.model

    @property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(self.market.curve(name).curve for name in self.names)

    @property
    def nodes(self) -> tuple[Node, ...]:
        """The model's parameters, then each of `curves`."""
        return self.padded.node, *(self.market.curve(name).node for name in self.names)

    def curve_pair(self, index: str | None) -> CurvePair:
        return self.market.pair(index).curves

    @staticmethod
    def at(
        model: Model, curves: Sequence[Curve], vectors: Vectors
    ) -> tuple[Model, tuple[Curve, ...]]:
        """Inside a stage: `model` and `curves` with other values for `nodes`."""
        parameters, *rates = vectors
        moved = (curve.having(quotes=quotes) for curve, quotes in zip(curves, rates, strict=True))
        return model.with_vector(parameters), tuple(moved)
