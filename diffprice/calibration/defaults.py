"""The fit that a trade or a netting set gets when the user names no basket."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from diffprice.calibration.baskets import (
    SwaptionList,
    cap_basket,
    coterminals,
    swaption_grid,
)
from diffprice.calibration.calibrate import Search, calibrate, fit_on
from diffprice.calibration.caps import cap_vols, caplet_period
from diffprice.calibration.fit import Fit
from diffprice.calibration.instruments import MIN_SIGMA, Basket
from diffprice.calibration.swaptions import swaption_vols
from diffprice.errors import InputError
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.market.tenors import Tenor
from diffprice.models.base import Model, ModelSource, StagedModel
from diffprice.models.short_rate import G2, HullWhite
from diffprice.products.base import Trade
from diffprice.products.rates import RatesTrade
from diffprice.runtime import checks, lockstep
from diffprice.runtime.checks import flag

DEFAULT_REVERSION = 0.03

_FASTEST_REVERSION = 1.0
"""For a CMS spread. Options of a year and more see a faster factor only through σ / κ^1.5, so a fit
would run up that ridge, to a factor that is mere noise in each fixing."""

_GRID_YEARS = (1, 2, 3, 5, 7, 10, 15, 20, 30)
_BASKET_KEYS = {
    "coterminals": ("at_the_money",),
    "grid": ("expiries", "tenors"),
    "caps": ("maturities", "strike"),
}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A file's ``[calibration]`` table: the arguments of a basket and of `calibrate`.

    ``basket`` is ``coterminals``, ``grid`` or ``caps``. It may be left to the other keys.
    """

    basket: str | None = None
    expiries: Any = None
    tenors: Any = None
    maturities: Any = None
    strike: float | None = None
    at_the_money: bool | None = None
    weights: Any = None
    stepped: bool | None = None
    bounds: Any = None
    starts: int | None = None
    seed: int | None = None
    scale_to_coterminals: bool = False

    def __post_init__(self) -> None:
        flag("scale_to_coterminals", self.scale_to_coterminals)
        if self.basket is not None:
            vars(self)["basket"] = checks.choice("basket", self.basket, _BASKET_KEYS)
        for basket, keys in _BASKET_KEYS.items():
            for key in [key for key in keys if getattr(self, key) is not None]:
                if key == "at_the_money" and self.scale_to_coterminals:
                    continue
                if self.basket not in (None, basket):
                    raise InputError(f"{key} is for a basket of {basket}, not of {self.basket}.")
                vars(self)["basket"] = basket

    def given(self) -> list[str]:
        return [key.name for key in fields(self) if getattr(self, key.name) is not key.default]


_NO_RECIPE = Recipe()


class Sourced(NamedTuple):
    """A model or a fit, and its stage on one market. Other trades use it too if ``is_shared``."""

    source: ModelSource
    staged: StagedModel
    is_shared: bool = False


def default_model(*trades: Any) -> Model:
    """What to fit where the user names no model."""
    return G2() if _needs_two_factors(trades) else HullWhite(DEFAULT_REVERSION)


def default_fit(
    model: Model | Fit | None, trade: Any, market: Market, recipe: Recipe | None = None
) -> Any:
    """The source of `source_for`. A new fit raises if it failed, and warns of its faults."""
    model = default_model(trade) if model is None else model
    if _is_whole(model) and not (recipe and recipe.given()):
        return model
    source = source_for(model, trade, SolvedMarket.of(market), recipe, {}).source
    return source.vetted(market) if isinstance(source, Fit) else source


def source_for(
    model: Any, trade: Any, market: SolvedMarket, recipe: Recipe | None, shared: dict[Any, Sourced]
) -> Sourced:
    """``model``, with what it leaves out fitted to the options that hedge ``trade``.

    Hull-White at a given reversion is fitted to the coterminals, any other model to a grid that
    covers them, and the model of a cap to caps. Under a CMS spread, a fit to a grid is then scaled
    to the trade's own basket. A whole model comes back as it is, and where the
    trade has no option left the missing parameters, which cannot matter, are filled in. ``shared``
    keeps what other trades on this market can use again.
    """
    recipe, quotes = recipe or _NO_RECIPE, market.market

    def once(key: Any, find: Callable[[], tuple[ModelSource, StagedModel]]) -> Sourced:
        with lockstep.alone():
            return shared.get(key) or shared.setdefault(key, Sourced(*find(), is_shared=True))

    def scaled(source: Any) -> Sourced:
        return Sourced(*fit_on(market, source, coterminals(trade, bool(recipe.at_the_money)), True))

    if _is_whole(model):
        _require_only_scaling(recipe)
        if recipe.scale_to_coterminals and _rates_trade(trade).has_options(quotes):
            return scaled(model)
        return once(id(model), lambda: (model, model.staged(market)))
    if not _rates_trade(trade).has_options(quotes):
        return Sourced(idle := filled_in(model), idle.staged(market))
    is_bootstrap = model.fits_exactly and not recipe.scale_to_coterminals
    kind, stepped = recipe.basket or _usual_basket(trade, quotes, is_bootstrap), recipe.stepped
    if stepped is None and kind == "caps" and is_bootstrap:
        stepped = True
    is_scaled = recipe.scale_to_coterminals
    basket = _basket(kind, trade, quotes, recipe, is_bootstrap)
    if trade.needs_two_factors and not is_bootstrap and stepped is None:
        is_free, stepped = model.sigma is None and not model.knots.size, False
        if recipe.basket is None and is_free and trade.has_coterminals(quotes):
            # Long options would merge the two factors, so they only set the level afterwards.
            index = _index_name(quotes, trade.legs(quotes).index_name)
            basket, is_scaled = _grid(index, 0.0, 0.0, recipe), True
    search, bounds = (
        Search(None, recipe.starts, recipe.seed),
        _bounds(model, [trade], recipe.bounds),
    )
    fit = partial(fit_on, market, model, basket, stepped, bounds, search)
    key = id(model), basket, trade.needs_two_factors
    sourced = once(key, fit) if kind == "grid" else Sourced(*fit())
    return scaled(sourced.source) if is_scaled else sourced


def spanning_fit(model: Model | Fit | None, trades: Iterable[Any], market: Market) -> Model | Fit:
    """``model``, with what it leaves out fitted to at-the-money swaptions that span ``trades``.

    They are on the index of the longest trade that has vols. Hull-White at a given reversion is
    stepped to meet swaptions that all end with the last trade; any other model is fitted to a grid.
    """
    trades = list(trades)
    model = default_model(*trades) if model is None else model
    if _is_whole(model):
        return model
    ends = [(_rates_trade(trade).last_time(market), trade) for trade in trades]
    horizon = max((end for end, _ in ends), default=0.0)
    if horizon <= 0:
        return filled_in(model.stated)
    indices = [trade.legs(market).index_name for _, trade in sorted(ends, key=lambda at: -at[0])]
    quoted = [index for index in indices if index in market.vols]
    index = _index_name(market, quoted[0] if quoted else None if market.vols else indices[0])
    if not model.stated.fits_exactly:
        grid, bounds = _grid(index, horizon, horizon, Recipe()), _bounds(model.stated, trades)
        return calibrate(model, market, grid, bounds=bounds)
    step = 12 if horizon > 2.05 else 3
    months = step * max(math.ceil(12 * (horizon - 0.05) / step), 2)
    cells = tuple((Tenor(at, "M"), Tenor(months - at, "M")) for at in range(step, months, step))
    return calibrate(model, market, SwaptionList(index, cells, (1.0,) * len(cells)), stepped=True)


def _usual_basket(trade: RatesTrade, market: Market, is_bootstrap: bool) -> str:
    if trade.caplet_strike is not None:
        return "caps"
    return "coterminals" if is_bootstrap and trade.has_coterminals(market) else "grid"


def _bounds(model: Model, trades: Iterable[Any], stated: Any = None) -> Any:
    """``stated``, and for a trade on the curve's slope a limit on any reversion that is fitted."""
    is_open = stated is None or isinstance(stated, Mapping)
    if is_open and "reversion" in model.left_out() and _needs_two_factors(trades):
        return {"reversion": (None, _FASTEST_REVERSION)} | dict(stated or {})
    return stated


def _needs_two_factors(trades: Iterable[Any]) -> bool:
    return any(isinstance(trade, Trade) and trade.needs_two_factors for trade in trades)


def _basket(
    kind: str, trade: RatesTrade, market: Market, recipe: Recipe, is_bootstrap: bool
) -> Basket:
    if kind == "coterminals":
        return coterminals(trade, recipe.at_the_money or False, recipe.weights)
    if kind == "caps":
        return _caps(trade, market, recipe, is_bootstrap)
    index = _index_name(market, trade.legs(market).index_name)
    return _grid(index, *trade.swaption_span(market), recipe)


def _grid(index: str, last_expiry: float, longest: float, recipe: Recipe) -> Basket:
    """Standard expiries and tenors up to 10 years, or to the first that covers those given."""
    expiries, tenors = (
        _GRID_YEARS[: 1 + np.searchsorted(_GRID_YEARS, max(years - 0.1, 10))]
        for years in (last_expiry, longest)
    )
    return swaption_grid(
        index,
        expiries if recipe.expiries is None else recipe.expiries,
        tenors if recipe.tenors is None else recipe.tenors,
        recipe.weights,
    )


def _caps(trade: RatesTrade, market: Market, recipe: Recipe, is_bootstrap: bool) -> Basket:
    """The quoted maturities and the trade's own, at a cap's mean strike.

    A bootstrap stops at the trade's: later pieces of sigma would not touch its price.
    """
    index = trade.legs(market).index_name
    vols = cap_vols(market, index)
    index = index or next(iter(market.cap_vols))
    period, skipped = caplet_period(market, index, None)
    last = max(math.ceil(trade.last_time(market) / period.years - 0.25), skipped + 1)
    counts = np.unique(np.round(vols.layout.points[:, 0] / period.years)).astype(int).tolist()
    counts = sorted({n for n in (*counts, last) if n > skipped and (n <= last or not is_bootstrap)})
    maturities = [Tenor(count * period.count, period.unit) for count in counts]
    return cap_basket(
        index,
        maturities if recipe.maturities is None else recipe.maturities,
        trade.caplet_strike if recipe.strike is None else recipe.strike,
        recipe.weights,
    )


def _require_only_scaling(recipe: Recipe) -> None:
    """A recipe may only scale a whole model to the coterminals."""
    usable = ("scale_to_coterminals", "at_the_money") if recipe.scale_to_coterminals else ()
    if strays := [key for key in recipe.given() if key not in usable]:
        raise InputError(
            f"the model has every parameter, so [calibration] has no use for {', '.join(strays)}: "
            "leave out the parameters to fit, or remove the table."
        )


def _rates_trade(trade: Any) -> RatesTrade:
    if not isinstance(trade, RatesTrade):
        raise InputError(
            f"a {type(trade).__name__} has no calibration basket: give its model in full."
        )
    return trade


def _index_name(market: Market, index: str | None) -> str:
    """``index`` if it has swaption vols, or for None the only index that has."""
    swaption_vols(market, index)
    return index or next(iter(market.vols))


def _is_whole(model: Model | Fit) -> bool:
    return not model.stated.left_out()


def filled_in(model: Model) -> Model:
    """With next to no volatility for what it leaves out. A fit has the same padded shapes."""
    return model.completed({"reversion": DEFAULT_REVERSION, "sigma": MIN_SIGMA, "rho": 0.0})
