"""An exposure run as asked for, and the checks on it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from diffprice.engines.base import Engine
from diffprice.errors import InputError, raise_all
from diffprice.greeks.entry import Entry
from diffprice.market.credit import Credit
from diffprice.market.market import Market
from diffprice.models.base import Model, ModelSource
from diffprice.products.base import Trade
from diffprice.runtime import checks
from diffprice.valuation.selection import choose, dynamics_shapes
from diffprice.xva.measures.collateral import Collateral
from diffprice.xva.measures.funding import Funding
from diffprice.xva.measures.initial_margin import InitialMargin
from diffprice.xva.scenarios.capabilities import HasSpots
from diffprice.xva.scenarios.paths import BLOCK
from diffprice.xva.scenarios.real_world import RealWorld

DEFAULT_PATHS = 100_000
MAX_PATHS = 100_000_000

_CREDIT = (Credit | None, "dp.Credit.flat(hazard=0.02, recovery=0.4)")


@dataclass(frozen=True)
class NettingSet:
    """Trades whose values offset at a default, by name. The ``added`` ones are proposed."""

    trades: dict[str, Trade]
    added: dict[str, Trade] = field(default_factory=dict)
    counterparty: str | None = None
    credit: Credit | None = None
    collateral: Collateral | None = None
    initial_margin: InitialMargin | None = None

    def __post_init__(self) -> None:
        checks.require_type("credit", self.credit, *_CREDIT)
        checks.require_type(
            "collateral", self.collateral, Collateral | None, "dp.Collateral(threshold=1e6)"
        )
        checks.require_type(
            "initial_margin", self.initial_margin, InitialMargin | None, "dp.InitialMargin()"
        )
        if not self.all_trades:
            raise InputError("trades is empty: give at least one.")
        if twice := [name for name in self.added if name in self.trades]:
            raise InputError(
                f"{twice[0]} is in the netting set already: give the new one its own id."
            )

    @property
    def all_trades(self) -> dict[str, Trade]:
        return self.trades | self.added

    def currency(self, market: Market) -> str | None:
        found = sorted({trade.currency(market) or "" for trade in self.all_trades.values()} - {""})
        if found[1:]:
            raise InputError(
                f"a netting set has one currency, not {' and '.join(found)}: split it."
            )
        return found[0] if found else None


@dataclass(frozen=True, kw_only=True)
class Request:
    """What all the netting sets of a run share. The fields are arguments of `exposure`."""

    model: ModelSource
    market: Market
    engine: Engine | None = None
    dates: Any = None
    own_credit: Credit | None = None
    funding: Funding | None = None
    intensity: Any = None
    real_world: Any = None
    paths: int | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        checks.require_float64()
        expected = {
            "model": (ModelSource, "dp.HullWhite(0.03, 0.01), or a fit"),
            "market": (Market, "dp.Market.from_curves(curve)"),
            "own_credit": _CREDIT,
            "funding": (Funding | None, "dp.Funding(borrowing=0.01)"),
            "real_world": (
                ModelSource | RealWorld | None,
                "a model, or dp.RealWorld(times, values)",
            ),
        }
        for name, requirement in expected.items():
            checks.require_type(name, getattr(self, name), *requirement)
        checks.whole_number("seed", self.seed or 0, at_least=0, at_most=2**63 - 1)
        if self.paths is not None:
            checks.whole_number("paths", self.paths, at_least=1, at_most=MAX_PATHS)
        if self.model.stated.left_out():
            self.model.stated.dynamics()  # It raises an error that says what to calibrate.
        self._check_second_model()

    @cached_property
    def dynamics(self) -> Any:
        """With shapes for leaves."""
        return dynamics_shapes(self.model.stated)

    @cached_property
    def chosen_engine(self) -> Engine:
        return choose(self.engine, self.model.stated, self.dynamics)

    @property
    def given(self) -> RealWorld | None:
        return self.real_world if isinstance(self.real_world, RealWorld) else None

    @property
    def second_model(self) -> Model | None:
        return None if self.given or self.real_world is None else self.real_world.stated

    @property
    def path_count(self) -> int:
        return -(-(self.paths or DEFAULT_PATHS) // BLOCK) * BLOCK

    @property
    def insists_on_paths(self) -> bool:
        return self.paths is not None or self.seed is not None

    def _check_second_model(self) -> None:
        if (model := self.second_model) is None:
            return
        second: Any = model.dynamics()
        if type(second) is not type(self.dynamics) or second.factors != self.dynamics.factors:
            raise InputError(
                f"real_world is a {type(model).__name__}: give the same kind of model as "
                "the one that values the trades, with other parameters."
            )
        valuing: Any = self.model
        if isinstance(second, HasSpots) and not np.allclose(second.spot, valuing.spot):
            raise InputError("real_world must start from the model's spot: give both the same one.")


def as_entries(trades: Any, argument: str = "trades", prefix: str = "trade") -> list[Entry]:
    """A trade, a list of them, a mapping from their names, or the rows of a book."""
    if isinstance(trades, Trade | Entry):
        trades = [trades]
    if isinstance(trades, Mapping):
        named = [(str(name), trade) for name, trade in trades.items()]
    elif isinstance(trades, Iterable) and not isinstance(trades, str):
        named = [(f"{prefix} {number}", trade) for number, trade in enumerate(trades, start=1)]
    else:
        raise InputError(f"{argument} must be a list of trades, not a {type(trades).__name__}.")
    return [trade if isinstance(trade, Entry) else Entry(name, trade) for name, trade in named]


def by_name(entries: list[Entry]) -> dict[str, Trade]:
    """A netting set with a trade missing is another netting set, so one bad row fails it."""
    raise_all([entry.error for entry in entries if entry.error])
    named: dict[str, Any] = {}
    for entry in entries:
        checks.require_type(entry.id, entry.trade, Trade, "dp.Swap(...)")
        if entry.id in named:
            raise InputError(f"two trades of a netting set are named {entry.id!r}: rename one.")
        named[entry.id] = entry.trade
    return named
