"""One trade's labelled risk."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from diffprice.calibration.fit import Fit
from diffprice.engines.base import Engine
from diffprice.engines.pricing import Valuation, dynamics_outline, require_finite, times_ahead
from diffprice.greeks import ladders
from diffprice.greeks.derivatives import ONE_DAY, with_cross_gamma, with_gamma
from diffprice.greeks.exercise import ExerciseCounter, date_labels, europeans
from diffprice.greeks.ladders import BASIS_POINT
from diffprice.market.curves import CurvePair
from diffprice.market.market import Market
from diffprice.models.base import Calibrated, Model, stated_model
from diffprice.numerics.programs import KeptJit
from diffprice.numerics.result import Result
from diffprice.products.base import Trade
from diffprice.products.rates import RatesTrade
from diffprice.products.resolved import ResolvedRates

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Risk(Result):
    """A price and its Greeks, in the trade's currency.

    ``delta`` is the change for +1 bp in each rate quote; ``dv01`` and ``gamma`` are per bp and bp²
    for all together. ``vega`` is for +1 bp in each normal vol quote, or one point in a lognormal
    one. ``parameter_greeks``, ``spot_delta`` and ``spot_gamma`` are per unit. ``theta`` is for one
    day. ``switch_premium`` is the option's value over the dearest of its ``coterminals``.
    """

    price: float
    error_estimate: float
    dv01: float
    gamma: float
    theta: float
    delta: "pd.Series"
    vega: "pd.Series"
    cross_gamma: "pd.DataFrame | None"
    parameter_greeks: dict[str, Any]
    spot_delta: Any
    spot_gamma: Any
    exercise_probabilities: "pd.Series"
    coterminals: "pd.Series"
    switch_premium: float | None
    model: Model
    fit: Fit | None
    engine: str
    currency: str | None

    def __repr__(self) -> str:
        return f"Risk(price={self.price:.8g}, dv01={self.dv01:.6g}, gamma={self.gamma:.6g}, …)"

    def to_dict(self) -> dict[str, Any]:
        knots = {name: getattr(self.model, name, ()) for name in ("knots", "reversion_knots")}
        model = self.model.parameters() | {name: at for name, at in knots.items() if len(at)}
        optional = {
            "cross_gamma": None if self.cross_gamma is None else self.cross_gamma.to_dict(),
            "spot_delta": _plain(self.spot_delta),
            "spot_gamma": _plain(self.spot_gamma),
            "switch_premium": self.switch_premium,
            "calibration": self.fit
            and {
                "rmse_bp": float(self.fit.rmse_bp),
                "description": self.fit.describe(),
                "warnings": self.fit.warnings(),
            },
        }
        return {
            "price": self.price,
            "error_estimate": self.error_estimate,
            "currency": self.currency,
            "engine": self.engine,
            "dv01": self.dv01,
            "gamma": self.gamma,
            "theta": self.theta,
            "delta": self.delta.to_dict(),
            "vega": self.vega.to_dict(),
            "parameter_greeks": _plain(self.parameter_greeks),
            "exercise_probabilities": self.exercise_probabilities.to_dict(),
            "coterminals": self.coterminals.to_dict(),
            "model": _plain(model),
        } | {key: value for key, value in optional.items() if value is not None}

    def to_frame(self) -> "pd.DataFrame":
        """Every number in long form, with columns ``measure``, ``label`` and ``value``."""
        import pandas as pd

        rows: list[tuple] = [(name, "", getattr(self, name)) for name in _HEADLINES]
        for name in ("delta", "vega", "exercise_probabilities", "coterminals"):
            rows += [(name, *item) for item in getattr(self, name).items()]
        rows += [("parameter_greeks", *item) for item in _entries(self.parameter_greeks).items()]
        if self.spot_gamma is not None:
            rows += [("spot_gamma", *item) for item in _entries({"spot": self.spot_gamma}).items()]
        return pd.DataFrame(rows, columns=["measure", "label", "value"])

    def tables(self) -> "dict[str, pd.DataFrame]":
        import pandas as pd

        summary = {title: getattr(self, name) for name, title in _HEADLINES.items()}
        if self.vega.size:
            summary["total vega"] = float(self.vega.sum())
        if self.switch_premium is not None:
            summary["premium over the dearest European"] = self.switch_premium
        if self.spot_delta is not None:
            summary |= _entries({"spot delta": self.spot_delta, "spot gamma": self.spot_gamma})
        parameters = {
            "value": _entries(self.model.parameters()),
            "derivative": _entries(self.parameter_greeks),
        }
        dates = {"probability": self.exercise_probabilities, "European": self.coterminals}
        tables = {
            f"Price by {self.engine}": pd.Series(summary).to_frame(self.currency or "value"),
            "Delta, per +1 bp": ladders.significant(self.delta).to_frame(),
            "Vega, per +1 bp of normal vol or one lognormal point": ladders.significant(
                self.vega
            ).to_frame(),
            "Cross gamma, per bp²": pd.DataFrame()
            if self.cross_gamma is None
            else self.cross_gamma,
            f"{type(self.model).__name__} parameters": pd.DataFrame(parameters),
            "Exercise": pd.DataFrame({name: by for name, by in dates.items() if by.size}),
        }
        return {title: table for title, table in tables.items() if table.size}


_HEADLINES = {
    "price": "price",
    "error_estimate": "error estimate",
    "dv01": "DV01, per bp",
    "gamma": "gamma, per bp²",
    "theta": "theta, per day",
}


def trade_risk(
    trade: Trade,
    source: Model | Calibrated,
    market: Market,
    engine: Engine | None,
    cross_gamma: bool,
) -> Risk:
    valuation = Valuation.of(trade, source, market, engine, elapsed=ONE_DAY)
    stated = stated_model(source)
    times = valuation.trade.decision_times()
    counter = ExerciseCounter.of(valuation.engine, dynamics_outline(stated), times_ahead(times))
    derivatives = with_cross_gamma if cross_gamma else with_gamma
    derivatives.prepare(valuation, source, market)
    _extras.prepare(valuation, counter, stated, market)
    import pandas as pd  # While those load.

    found = jax.device_get(derivatives(valuation, source, market))
    require_finite((found.price, found.rates, found.vols, found.gamma), source, market)
    model = jax.device_put(found.model)
    extras = jax.device_get(_extras(valuation, counter, model, market))
    require_finite(extras, source, market)

    fit = _current(source, model, market) if isinstance(source, Fit) else None
    rate_quotes = ladders.rate_quotes(market)
    delta = ladders.ladder("delta", rate_quotes, found.rates)
    vega = ladders.ladder("vega", *((ladders.vol_quotes(market), found.vols) if fit else ([], [])))
    matrix = found.cross_gamma
    greeks = {name: _slope(name, leaf) for name, leaf in found.parameters.parameters().items()}

    def by_date(name: str) -> "pd.Series":
        labels = date_labels(trade, market, times) if name in extras else []
        return pd.Series(extras.get(name, []), pd.Index(labels, name="date"), float, name)

    return Risk(
        price=float(found.price),
        error_estimate=float(extras["error"]),
        dv01=float(delta.sum()),
        gamma=float(found.gamma) * BASIS_POINT**2 + 0.0,
        theta=float(extras["tomorrow"] - found.price),
        delta=delta,
        vega=vega,
        cross_gamma=None
        if matrix is None
        else pd.DataFrame((matrix + matrix.T) / 2 * BASIS_POINT**2, delta.index, delta.index),
        parameter_greeks=greeks,
        spot_delta=greeks.get("spot"),
        spot_gamma=None if found.spot_gamma is None else _slope("spot", found.spot_gamma),
        exercise_probabilities=by_date("probability"),
        coterminals=by_date("European"),
        switch_premium=float(extras["premium"]) if "premium" in extras else None,
        model=model,
        fit=fit,
        engine=type(valuation.engine).__name__ if times.size else "discounting",
        currency=trade.currency(market) if isinstance(trade, RatesTrade) else None,
    )


@KeptJit
def _extras(
    valuation: Valuation, counter: ExerciseCounter, model: Model, market: Market
) -> dict[str, Array]:
    """What is no derivative: tomorrow's value, the error, and the figures by exercise date."""
    trade, dynamics = valuation.trade, model.dynamics()
    curves: CurvePair = market.curve_pair(trade.index)
    extras = {
        "tomorrow": valuation.value(model, curves, ONE_DAY) / curves.discount.discount(ONE_DAY),
        "error": valuation.error(model, curves),
    }
    if (claim := trade.claim(model, curves)) is None:
        return extras
    extras["probability"] = counter.probabilities(valuation, dynamics, claim)
    if isinstance(trade, ResolvedRates) and trade.rights is not None and dynamics.factors <= 2:
        values, position = europeans(dynamics, claim), trade.rights.position
        premium = valuation.price_claim(dynamics, claim) - values.max()
        extras |= {"European": position * values, "premium": position * premium}
    return extras


def _current(fit: Fit, refitted: Model, market: Market) -> Fit:
    """``fit``, or if the market has moved since, its report on this market with any warnings."""
    pairs = zip(jax.tree.leaves(fit.model), jax.tree.leaves(refitted), strict=True)
    is_unmoved = all(np.allclose(old, new, rtol=1e-7, atol=0.0) for old, new in pairs)
    return fit if is_unmoved else fit.reassessed(market)


def _slope(name: str, derivative: Any) -> Any:
    """A float or an array. A correlation moves with its mirror image, and the diagonal cannot."""
    slope = np.asarray(derivative) + 0.0
    if name == "correlation":
        slope = (slope + slope.T) * (1 - np.eye(len(slope)))
    return slope if slope.ndim else float(slope)


def _entries(arrays: dict[str, Any]) -> dict[str, float]:
    """Each entry of each array, named like ``sigma[2]``."""
    return {
        name + (str(list(index)) if index else ""): float(entry)
        for name, array in arrays.items()
        for index, entry in np.ndenumerate(np.asarray(array))
    }


def _plain(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {name: _plain(value) for name, value in tree.items()}
    return None if tree is None else np.asarray(tree).tolist()
