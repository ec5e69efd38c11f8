"""The market's quotes by name: moving them, and labelling derivatives in them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from diffprice.market.market import Market
from diffprice.runtime.checks import on_host

if TYPE_CHECKING:
    import pandas as pd

BASIS_POINT = 1e-4


class QuoteSet(NamedTuple):
    """One curve's or surface's labels, and the shift that its risk is stated for."""

    name: str
    labels: tuple[str, ...]
    shift_size: float


def rate_quotes(market: Market) -> list[QuoteSet]:
    return [_quote_set(name, curve, BASIS_POINT) for name, curve in curves(market)]


def vol_quotes(market: Market) -> list[QuoteSet]:
    return [_quote_set(name, vols, vols.shift_size) for name, vols in surfaces(market)]


def rate_leaves(market: Market) -> list[Any]:
    return [curve.quotes for _, curve in curves(market)]


def vol_leaves(market: Market) -> list[Any]:
    return [vols.quotes for _, vols in surfaces(market)]


def moved(market: Market, rates: Sequence[Any], vols: Sequence[Any] | None = None) -> Market:
    """The market with one move added to each curve's quotes, and one to each surface's."""

    def by_name(named: list[tuple[str, Any]], moves: Sequence[Any]) -> dict[str, Any]:
        pairs = zip(named, moves, strict=True)
        return {name: of.having(quotes=on_host(of.quotes) + move) for (name, of), move in pairs}

    if rates:
        market = market.having(curves=market.curves | by_name(curves(market), rates))
    if vols:
        named, count = surfaces(market), len(market.vols)
        swaptions, caps = by_name(named[:count], vols[:count]), by_name(named[count:], vols[count:])
        market = market.having(vols=market.vols | swaptions, cap_vols=market.cap_vols | caps)
    return market


def shifted(market: Market, rates: Any = 0.0, vols: Any = 0.0) -> Market:
    """The market with every rate quote, and every vol quote, moved by the same decimal."""
    return moved(market, [rates] * len(market.curves), [vols] * len(surfaces(market)))


def delta_ladder(market: Market, gradient: Market) -> "pd.Series":
    """A gradient in the market, as the change for +1 bp in each rate quote."""
    return ladder("delta", rate_quotes(market), rate_leaves(gradient))


def vega_ladder(market: Market, gradient: Market) -> "pd.Series":
    """The change for +1 bp in each normal vol quote, or one point in a lognormal one."""
    return ladder("vega", vol_quotes(market), vol_leaves(gradient))


def ladder(name: str, sets: list[QuoteSet], slopes: Sequence[Any]) -> "pd.Series":
    import pandas as pd

    index = pd.Index(labels_of(sets), name="quote")
    changes = np.concatenate([np.empty(0), *slopes]) * shift_sizes(sets)
    return pd.Series(changes + 0.0, index=index, name=name)


def by_label(sets: list[QuoteSet], slopes: np.ndarray) -> dict[str, float]:
    """Derivatives per unit of each quote, as the changes for their shifts."""
    return dict(zip(labels_of(sets), (slopes * shift_sizes(sets) + 0.0).tolist(), strict=True))


def significant(ladder: "pd.Series") -> "pd.Series":
    """For display: the entries that are more than rounding error."""
    return ladder[ladder.abs() > 1e-9 * ladder.abs().max()]


def labels_of(sets: list[QuoteSet]) -> list[str]:
    return [label for quotes in sets for label in quotes.labels]


def shift_sizes(sets: list[QuoteSet]) -> np.ndarray:
    sizes, counts = [each.shift_size for each in sets], [len(each.labels) for each in sets]
    return np.repeat(sizes, np.array(counts, int))


def _quote_set(name: str, source: Any, shift_size: float) -> QuoteSet:
    return QuoteSet(name, _prefixed(name, source.labels()), shift_size)


@lru_cache(maxsize=64)
def _prefixed(name: str, labels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{name} {label}" for label in labels)


# JAX sorts dictionaries, so these orders hold for a market and for its gradient alike.
def curves(market: Market) -> list[tuple[str, Any]]:
    return sorted(
        market.curves.items(), key=lambda item: (item[0] != market.discount_curve, item[0])
    )


def surfaces(market: Market) -> list[tuple[str, Any]]:
    return sorted(market.vols.items()) + sorted(market.cap_vols.items())
