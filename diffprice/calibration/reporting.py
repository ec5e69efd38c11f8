"""A fit in words, tables and plain data."""

from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from diffprice.calibration.best_fit import BP
from diffprice.calibration.parameters import ShortRate, stated
from diffprice.calibration.stepped import Status
from diffprice.models.short_rate import G2

if TYPE_CHECKING:
    import pandas as pd

    from diffprice.calibration.fit import Fit


def description(fit: "Fit") -> str:
    count = len(_labels(fit))
    target = f"{count} {fit.basket.noun}{'s' * (count != 1)} (RMSE {fit.rmse_bp:.2f} bp)"
    if not isinstance(fit.given, ShortRate):
        return f"{description(fit.given)}, then scaled in steps to {target}"
    name = "G2++" if isinstance(fit.model, G2) else "Hull-White"
    held = [
        f"{key} {_figures(value)}" for key, value in stated(fit.given).items() if value is not None
    ]
    verb = "fitted in steps" if fit.model.knots.size and not fit.given.knots.size else "fitted"
    return f"{name}{' with ' * bool(held)}{' and '.join(held)}, {verb} to {target}"


def cautions(fit: "Fit") -> list[str]:
    found = []
    if fit.unreachable:
        worst = np.max(np.abs(fit.residuals_bp))
        found.append(
            f"the {fit.basket.noun} vol at {_some(fit.unreachable)} cannot be reached, as it needs "
            f"a negative forward variance. The nearest fit misses by up to {worst:.3g} bp: check "
            "the quotes there, or try a higher reversion."
        )
    if fit.undetermined:
        found.append(
            f"the quotes do not determine {_some(fit.undetermined)}, as quite different values fit "
            "equally well: give a value, set bounds or add instruments."
        )
    return found


def model_dict(model: ShortRate) -> dict[str, Any]:
    """The model in the keys of a ``[model]`` table, without what was left out."""
    values = stated(model) | {"knots": model.knots, "reversion_knots": model.reversion_knots}
    given = {key: value for key, value in values.items() if value is not None and value.size}
    kind = "g2" if isinstance(model, G2) else "hull_white"
    return {"type": kind} | {key: value.tolist() for key, value in given.items()}


def as_dict(fit: "Fit") -> dict[str, Any]:
    columns = {name: column.tolist() for name, column in _columns(fit).items()}
    earlier = {} if isinstance(fit.given, ShortRate) else {"unscaled": as_dict(fit.given)}
    return {
        "description": description(fit),
        "status": Status(int(fit.status)).name.lower(),
        "model": model_dict(fit.model),
        "rmse_bp": float(fit.rmse_bp),
        "unreachable": fit.unreachable,
        "active_bounds": fit.active_bounds,
        "undetermined": fit.undetermined,
        "vol_type": fit.outcome.vol_type,
        "instruments": [
            {"instrument": label} | {name: column[row] for name, column in columns.items()}
            for row, label in enumerate(_labels(fit))
        ],
    } | earlier


def tables(fit: "Fit") -> "dict[str, pd.DataFrame]":
    import pandas as pd

    labels = pd.Index(_labels(fit), name=fit.basket.noun)
    found = {
        "Parameters": pd.DataFrame.from_dict(_parameter_rows(fit), orient="index"),
        "Instruments": pd.DataFrame(_columns(fit), index=labels),
    }
    if isinstance(fit.given, ShortRate):
        return found
    earlier = tables(fit.given)
    return {f"{title} before scaling": table for title, table in earlier.items()} | found


def _labels(fit: "Fit") -> list[str]:
    quotes = fit.outcome.quotes
    return list(compress(fit.basket.labels(quotes), quotes.weight.tolist()))


def _columns(fit: "Fit") -> dict[str, np.ndarray]:
    outcome, quotes = fit.outcome, fit.outcome.quotes
    market, model = np.asarray(quotes.vol) / BP, np.asarray(outcome.model_vol) / BP
    lognormal = {"quote": quotes.quote, "model_quote": outcome.model_quote}
    columns = {
        "expiry": quotes.expiry,
        "length": quotes.length,
        "forward": quotes.forward,
        "strike": quotes.strike,
        **({} if outcome.vol_type == "normal" else lognormal),
        "market_vol_bp": market,
        "model_vol_bp": model,
        "residual_bp": (model - market).round(9) + 0.0,
        "weight": quotes.weight,
        "reached": np.asarray(outcome.unreachable) == 0,
    }
    is_live = np.asarray(quotes.weight) > 0
    return {name: np.asarray(column)[is_live] for name, column in columns.items()}


def _parameter_rows(fit: "Fit") -> dict[str, dict[str, Any]]:
    notes = dict.fromkeys(fit.undetermined, "undetermined")
    notes |= dict.fromkeys(fit.active_bounds, "at a bound")
    held = stated(fit.given if isinstance(fit.given, ShortRate) else fit.given.model)
    is_scaled = fit.space is None or "scale" in fit.space.names
    rows = {}
    for name, values in fit.model.parameters().items():
        knots = {"sigma": fit.model.knots, "reversion": fit.model.reversion_knots}.get(name)
        starts = [0.0, *([] if knots is None else knots.tolist())]
        is_held = held[name] is not None and not (name == "sigma" and is_scaled)
        for index, value in np.ndenumerate(np.asarray(values)):
            label = name + "".join(f"[{position}]" for position in index)
            keys = [label]
            if name == "sigma" and is_scaled and index:
                keys += [f"scale[{index[0]}]", f"sigma[{index[-1]}]"]
            rows[label] = {
                "value": float(value),
                "from_year": starts[index[0]] if len(starts) > 1 else 0.0,
                "note": next((notes[key] for key in keys if key in notes), "held" * is_held),
            }
    return rows


def _figures(value: Any) -> str:
    entries = [f"{entry:g}" for entry in np.ravel(value)]
    return entries[0] if len(entries) == 1 else f"[{_some(entries)}]"


def _some(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
