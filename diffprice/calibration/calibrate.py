"""From a model with parameters left out, a market and a basket to a fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from diffprice.calibration.fit import Fit
from diffprice.calibration.instruments import MAX_INSTRUMENTS, Basket, Instruments
from diffprice.calibration.parameters import Space
from diffprice.calibration.solver import Fitting
from diffprice.errors import InputError
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import Model, StagedModel
from diffprice.models.short_rate import ShortRate
from diffprice.runtime import checks
from diffprice.runtime.checks import flag

MAX_STARTS = 256
_MAX_WORK = 4_000_000
"""The most starts × parameters × instruments, which bounds the search's memory."""


def calibrate(
    model: Model | Fit,
    market: Market,
    basket: Basket,
    *,
    stepped: bool | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    start: Model | Fit | None = None,
    starts: int | None = None,
    seed: int | None = None,
) -> Fit:
    """Hold the parameters that ``model`` was given, and fit those left out to the basket's vols.

    Hull-White at a given reversion meets one swaption an expiry exactly. Anything else is a best
    fit in normal vols. The fit is differentiable in the market to second order.

    Args:
        model: A `HullWhite` or `G2` that leaves out what is to be fitted. An earlier fit, or a
            whole model with ``stepped=True``, has its sigma scaled in steps.
        market: Curves, and the vols that the basket reads.
        basket: From `coterminals`, `swaption_grid` or `cap_basket`.
        stepped: Whether sigma steps between expiries. By default it does for coterminals only.
        bounds: Of a best fit, by parameter, such as ``{"rho": (-0.9, 0.9)}``.
        start: An earlier fit or a model to go on from, in place of a search.
        starts: The number of points that the search starts from.
        seed: Of those points.

    Returns:
        A `Fit`. A failure raises, or gives NaN and a ``status`` of 2 where the caller is tracing.
    """
    checks.require_float64()
    if not isinstance(market, Market) or not isinstance(basket, Basket):
        raise InputError("calibrate takes a model, a market and a basket, as from dp.coterminals.")
    solved = SolvedMarket.of(market)
    fit, staged = fit_on(solved, model, basket, stepped, bounds, Search(start, starts, seed))
    solved.keep(fit := fit.vetted(market), staged)
    return fit


class Search(NamedTuple):
    """Where a best fit begins, as `calibrate` was told."""

    start: Model | Fit | None = None
    starts: int | None = None
    seed: int | None = None


def fit_on(
    market: SolvedMarket,
    model: Model | Fit,
    basket: Basket,
    stepped: bool | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    search: Search = Search(),  # noqa: B008
) -> tuple[Fit, StagedModel]:
    """`calibrate`, with no check on the outcome, and the stage through which risk flows."""
    stated = _short_rate("model", model)
    kept = basket.kept(market.market)
    instruments = kept.resolve(market.market)
    instruments.vols_in(market.market)
    steps = _steps(model, basket, instruments, stepped)
    space = None
    if bounds or not _is_exact(stated, instruments, steps):
        space = Space.of(stated, steps, {} if bounds is None else bounds)
        _require_enough(stated, space, instruments.expiry.size)

    fitting = Fitting(model.staged(market), instruments, space, market)
    staged = fitting.solve(_first_guess(stated, space, fitting, *search))
    return Fit.assemble(staged.model, model, kept, space, None).updated(staged), staged


def _short_rate(name: str, source: Any) -> ShortRate:
    model = source.model if isinstance(source, Fit) else source
    if not isinstance(model, ShortRate):
        raise InputError(
            f"{name} must be like dp.HullWhite(reversion=0.03), dp.G2() or a fit, "
            f"not a {type(model).__name__}."
        )
    return model


def _steps(
    source: Model | Fit, basket: Basket, instruments: Instruments, stepped: bool | None
) -> tuple[int, ...] | None:
    """The instruments whose expiries become knots, or None if the model keeps its own."""
    model = _short_rate("model", source)
    stepped = None if stepped is None else flag("stepped", stepped)
    if instruments.expiry.size > MAX_INSTRUMENTS:
        raise InputError(
            f"a basket holds at most {MAX_INSTRUMENTS:,} options, not {instruments.expiry.size:,}."
        )
    if model.knots.size and stepped is (model.sigma is not None):
        raise InputError(f"the model has knots of its own: drop them, or stepped={stepped}.")
    if stepped is None:
        is_free = model.sigma is None or isinstance(source, Fit)
        stepped = is_free and basket.is_stepped_by_default
    if stepped and not model.knots.size:
        if checks.is_traced(instruments.expiry):
            return tuple(range(instruments.expiry.size - 1))
        return tuple(np.flatnonzero(np.diff(instruments.expiry) > 0).tolist())
    if not model.left_out():
        raise InputError(
            "the model has every parameter, so there is nothing to fit: leave some out, "
            "or pass stepped=True to scale a constant sigma in steps."
        )
    return None


def _is_exact(model: ShortRate, instruments: Instruments, steps: tuple[int, ...] | None) -> bool:
    has_one_an_expiry = steps is not None and len(steps) + 1 == instruments.expiry.size
    return model.fits_exactly and has_one_an_expiry and instruments.has_exact_fit


def _require_enough(model: ShortRate, space: Space, count: int) -> None:
    free = np.array(space.names)[space.low < space.high].tolist()
    if len(free) <= count:
        return
    remedy = "add instruments, or give some of the parameters"
    if space.steps is not None:
        remedy = "pass stepped=False for a constant sigma, or " + (
            "fit to a dp.swaption_grid first and calibrate that fit to this basket"
            if model.factors == 2
            else "give the reversion (dp.implied_reversion finds one from a Bermudan's price)"
        )
    listing = ", ".join(f"{free.count(name)} for {name}" for name in dict.fromkeys(free))
    raise InputError(
        f"too few instruments: {count} cannot determine {len(free)} parameters ({listing}). "
        f"To go on, {remedy}."
    )


def _first_guess(
    given: ShortRate, space: Space | None, fitting: Fitting, start: Any, starts: Any, seed: Any
) -> Any:
    is_drawn = starts is not None or seed is not None
    if space is None or set(space.names) == {"scale"}:
        if is_drawn or start is not None:
            raise InputError("this fit needs no search: drop start, starts and seed.")
        return np.ones(0 if space is None else len(space.names))
    if start is not None:
        if is_drawn or type(_short_rate("start", start)) is not type(given):
            raise InputError(f"start must be a {type(given).__name__}, with no starts or seed.")
        is_alike = isinstance(start, Fit) and start.space and start.space.shapes == space.shapes
        return start.outcome.values if is_alike else space.vector(_short_rate("start", start))
    count = (16 if given.factors == 2 else 4) if starts is None else starts
    most = _MAX_WORK // (len(space.names) * fitting.problem.instruments.expiry.size)
    count = min(count, most) if starts is None else count
    count = checks.whole_number("starts", count, at_least=1, at_most=min(MAX_STARTS, most))
    seed = checks.whole_number("seed", 0 if seed is None else seed, at_least=0, at_most=2**63)
    fitting.prepare()
    return fitting.search(space.draws(count, seed))
