"""One trade's risk, labelled."""

import warnings

import numpy as np

from diffprice.calibration.defaults import Recipe, Sourced
from diffprice.calibration.fit import Fit
from diffprice.engines.base import Engine
from diffprice.errors import AccuracyWarning
from diffprice.greeks import ladders
from diffprice.greeks.exercise import ExerciseFigures, date_labels
from diffprice.greeks.ladders import BASIS_POINT
from diffprice.greeks.measure import Desk, Measured
from diffprice.greeks.quote_risk import quote_sweep
from diffprice.greeks.trade_result import Risk
from diffprice.market.market import Market
from diffprice.models.base import ModelSource, StagedModel
from diffprice.products.base import Trade
from diffprice.runtime.checks import on_device
from diffprice.runtime.stages import Sweep
from diffprice.valuation.pricing import require_finite


def trade_risk(
    trade: Trade,
    model: ModelSource,
    market: Market,
    engine: Engine | None,
    cross_gamma: bool = False,
    recipe: Recipe | None = None,
) -> Risk:
    """``recipe`` says how to fit what ``model`` leaves out."""
    desk = Desk(market)
    plan, sourced, pricing = desk.pricing(trade, model, engine, recipe)
    exercises = ExerciseFigures(plan, pricing)
    if desk.has_compiled:
        exercises.prepare()
    fit = _vetted_fit(model, sourced, desk)
    found = desk.measure(plan, sourced, pricing)
    # The labels are worked out while that runs.
    wait, dates = exercises.start(), date_labels(trade, market, plan.times)
    risk, greeks = found.risk, found.risk.parameter_greeks()
    delta = ladders.by_label(ladders.rate_quotes(market), risk.delta)
    vega = ladders.by_label(ladders.vol_quotes(market), risk.vega) if fit else {}
    probabilities, europeans, premium = by_date = wait(found.price)
    require_finite((by_date, 0.0 if found.is_finite else np.nan), sourced.source, market)
    if found.shortfall:
        warnings.warn(found.shortfall, AccuracyWarning, stacklevel=3)

    return Risk(
        price=found.price,
        error_estimate=found.error,
        gamma=float(risk.delta_change.sum()) * BASIS_POINT**2 + 0.0,
        theta=found.theta,
        notional=trade.largest_notional,
        parameter_greeks=greeks,
        refitted_greeks=risk.refitted_greeks(),
        spot_delta=greeks.get("spot"),
        spot_gamma=_spot_gamma(desk, found) if "spot" in greeks else None,
        switch_premium=premium,
        model=fit.model if fit else on_device(sourced.staged.model),
        fit=fit,
        engine=type(plan.engine).__name__ if plan.times.size else "discounting",
        currency=trade.currency(market),
        _delta=delta,
        _vega=vega,
        _cross_gamma=_cross_gamma(desk, found) if cross_gamma else None,
        _probabilities=dict(zip(dates, probabilities.tolist(), strict=False)),
        _coterminals=dict(zip(dates, europeans.tolist(), strict=False)),
    )


def _vetted_fit(model: ModelSource, sourced: Sourced, desk: Desk) -> Fit | None:
    """The fit on this market. The user's own has given its warnings, unless quotes moved."""
    source, staged = sourced.source, sourced.staged
    if not isinstance(source, Fit):
        return None
    if source is model and (
        desk.solved.kept(source) or np.allclose(source.model.vector(), staged.node.value, 1e-7, 0.0)
    ):
        return source
    return source.updated(staged).vetted(desk.market)


def _cross_gamma(desk: Desk, found: Measured) -> np.ndarray:
    rows = [
        desk.along(found.sourced, found.pricing, quote_sweep(desk.solved, unit))[1].delta_change
        for unit in np.eye(found.risk.delta.size)
    ]
    return (np.array(rows) + np.transpose(rows)) / 2 * BASIS_POINT**2


def _spot_gamma(desk: Desk, found: Measured) -> np.ndarray | float:
    staged = found.sourced.staged
    shape = np.shape(staged.model.parameters()["spot"])
    sweeps = (spot_sweep(staged, unit.reshape(shape)) for unit in np.eye(int(np.prod(shape))))
    changes = (desk.along(found.sourced, found.pricing, sweep)[1] for sweep in sweeps)
    matrix = np.reshape([change.parameter_greeks(row=1)["spot"] for change in changes], shape * 2)
    return matrix if shape else float(matrix)


def spot_sweep(staged: StagedModel, move: np.ndarray | float) -> Sweep:
    """Along a move of an equity model's spots."""
    direction = np.zeros(staged.node.value.size)
    # The parameters of this model are views of the direction.
    staged.model.with_vector(direction).parameters()["spot"][...] = move
    return Sweep({staged.node: direction})
