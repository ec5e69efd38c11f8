"""Saving a fit as JSON, and loading it again.

The file is `Fit.to_dict`, for people and other programs, and under ``refit`` all that the fit needs
to follow a market.
"""

import datetime
import json
from dataclasses import fields
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from diffprice.calibration.baskets import SwaptionList, cap_basket
from diffprice.calibration.caps import CapBasket
from diffprice.calibration.coupon_options import CouponCaps, CouponSwaptions
from diffprice.calibration.fit import Fit
from diffprice.calibration.instruments import MAX_INSTRUMENTS, Basket, Quotes
from diffprice.calibration.outcome import Outcome, Status
from diffprice.calibration.parameters import Space
from diffprice.calibration.reporting import model_dict
from diffprice.calibration.swaptions import SwapLeg, Swaptions
from diffprice.errors import InputError
from diffprice.io.sources import (
    FORMAT,
    MAX_TABLE_BYTES,
    PathLike,
    decode,
    located,
    read_bytes,
    shown,
)
from diffprice.market.tenors import Tenor
from diffprice.models.short_rate import G2, HullWhite, ShortRate
from diffprice.runtime import checks
from diffprice.runtime.atomic import write_atomically

_REMEDY = "Save the fit again, with dp.write_fit or diffprice calibrate --save."

Column = Annotated[list[float], Field(max_length=MAX_INSTRUMENTS)]
Values = float | list[float] | list[list[float]] | None


class _Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Model(_Schema):
    type: Literal["hull_white", "g2"]
    reversion: Values = None
    sigma: Values = None
    rho: float | None = None
    knots: list[float] = []
    reversion_knots: list[float] = []

    def build(self) -> ShortRate:
        arguments = self.model_dump(exclude={"type"}, exclude_none=True)
        _require(self.type == "g2" or self.rho is None, "Hull-White has no rho")
        return G2(**arguments) if self.type == "g2" else HullWhite(**arguments)


class _Leg(_Schema):
    dates: list[list[float]]
    pay: list[list[float]]
    accrual: list[list[float]]

    def build(self, count: int) -> SwapLeg:
        dates, pay, accrual = (checks.numbers(name, part) for name, part in self)
        is_table = pay.ndim == 2 and pay.size > 0 and pay.shape[0] in (1, count)
        _require(is_table and accrual.shape == pay.shape == dates[:, 1:].shape, "a leg is ragged")
        return SwapLeg(dates, pay, accrual)


class _CouponCaps(_Schema):
    index: str
    maturities: list[str]


class _Coterminals(_Schema):
    type: Literal["coterminals"]
    index: str | None
    date: datetime.date | None
    expiry: Column
    start: Column
    end: Column
    strike: Column | None
    weight: Column
    fixed: _Leg
    floating: _Leg
    coupon_options: list[bool] | None = None
    caps: _CouponCaps | None = None

    def build(self) -> Basket:
        expiry = np.array(self.expiry, float)
        is_repeat = (np.diff(expiry, prepend=0.0) == 0) & (self.coupon_options is not None)
        checks.increasing("expiry", expiry[~is_repeat], after=0.0)
        start, end, weight = (
            _column(part, expiry.size) for part in (self.start, self.end, self.weight)
        )
        strike = None if self.strike is None else _column(self.strike, expiry.size)
        legs = self.fixed.build(expiry.size), self.floating.build(expiry.size)
        terms = self.index, expiry, expiry, start, end, strike, weight, *legs, self.date
        if self.coupon_options is None:
            _require(self.caps is None, "it has caps and no coupon_options")
            return Swaptions(*terms)
        _require(len(self.coupon_options) == expiry.size, "coupon_options has the wrong length")
        is_option = np.array(self.coupon_options)
        if self.caps is None:
            return CouponSwaptions(*terms, is_option)
        tenors = tuple(map(Tenor.parse, self.caps.maturities))
        is_sorted = sorted(tenors, key=lambda tenor: tenor.years) == list(tenors)
        _require(is_sorted and 0 < len(tenors) == is_option.sum(), "its caps do not match")
        strikes = None if strike is None else strike[is_option]
        caps = CapBasket(strikes, self.caps.index, None, tenors, (1.0,) * len(tenors))
        return CouponCaps(*terms, is_option, caps)


class _Swaptions(_Schema):
    type: Literal["swaptions"]
    index: str
    cells: list[tuple[str, str]]
    weights: Column

    def build(self) -> Basket:
        cells = tuple((Tenor.parse(expiry), Tenor.parse(tenor)) for expiry, tenor in self.cells)
        return SwaptionList(self.index, cells, tuple(_column(self.weights, len(cells)).tolist()))


class _Caps(_Schema):
    type: Literal["caps"]
    index: str
    maturities: list[str]
    strike: float | None
    weights: Column
    frequency: str | None

    def build(self) -> Basket:
        return cap_basket(**self.model_dump(exclude={"type"}))


class _Search(_Schema):
    steps: list[Annotated[int, Field(ge=0)]] | None
    bounds: dict[str, tuple[Values, Values]]


class _Refit(_Schema):
    model: _Model
    given: "_Model | None" = None
    unscaled: "_Refit | None" = None
    basket: Annotated[_Coterminals | _Swaptions | _Caps, Field(discriminator="type")]
    best_fit: _Search | None
    vol_type: Literal["normal", "lognormal", "shifted_lognormal"]
    instruments: dict[str, Column]
    parameters: dict[str, Column]

    def build(self) -> Fit:
        source = self.unscaled or self.given
        if source is None:
            raise InputError(f"the fit has no given model. {_REMEDY}")
        given, model, basket = source.build(), self.model.build(), self.basket.build()
        model.parameters()
        stated = given.model if isinstance(given, Fit) else given
        count = len(basket.weight if isinstance(basket, Swaptions) else basket.weights)  # type: ignore[attr-defined]
        _require(count > 0 and type(model) is type(stated), "its parts do not match")
        space = self._space(stated, basket, count)
        size = 0 if space is None else space.low.size
        quotes = Quotes(*_arrays(self.instruments, _QUOTE_COLUMNS, count))
        found = _arrays(self.instruments, _MODEL_COLUMNS, count)
        found += _arrays(self.parameters, _PARAMETER_COLUMNS, size)
        return Fit(model, given, basket, space, Outcome(self.vol_type, quotes, *found))

    def _space(self, stated: ShortRate, basket: Basket, count: int) -> Space | None:
        if self.best_fit is None:
            is_exact = isinstance(stated, HullWhite) and stated.reversion is not None
            _require(is_exact and not isinstance(basket, CapBasket), "it has no best_fit")
            return None
        steps = self.best_fit.steps
        _require(max(steps or [0]) < count, "a step is past the last instrument")
        return Space.of(stated, None if steps is None else tuple(steps), self.best_fit.bounds)


_QUOTE_COLUMNS = tuple(field.name for field in fields(Quotes))
_MODEL_COLUMNS = ("model_vol", "model_quote", "unreachable")
_PARAMETER_COLUMNS = ("values", "at_bound", "undetermined")


def write_fit(fit: Fit, path: PathLike) -> None:
    """Save a fit as JSON that `read_fit` loads.

    Args:
        fit: From `calibrate`.
        path: The file, which is replaced whole or not at all.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"write_fit takes a fit and then a path, not a {type(fit).__name__}.")
    if fit.status == Status.FAILED:
        raise InputError("this fit failed, so it has nothing to save: calibrate again.")
    document = {"format": FORMAT} | fit.to_dict() | {"refit": _refit_dict(fit)}
    write_atomically(path, json.dumps(document, indent=1) + "\n")


def read_fit(path: PathLike) -> Fit:
    """A saved fit. Like any other, it is refitted to the market that it is used with.

    Args:
        path: A JSON file from `write_fit`, or from ``diffprice calibrate --save``.

    Returns:
        The `Fit`.
    """
    with located(path):
        text = decode(read_bytes(path, MAX_TABLE_BYTES))
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON ({error}). {_REMEDY}") from None
        _require(isinstance(document, dict) and "refit" in document, "it is not a saved fit")
        if (version := document.get("format")) != FORMAT:
            raise InputError(
                f"format is {shown(version)}, but this diffprice reads format {FORMAT}: "
                "upgrade diffprice, or calibrate again."
            )
        try:
            saved = _Refit.model_validate(document["refit"])
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, ("refit", *first["loc"])))
            raise InputError(f"{shown(place)}: {first['msg']}. {_REMEDY}") from None
        fit = saved.build()
        if document.get("model") != model_dict(fit.model):
            raise InputError(
                "its model was edited, which a refit would undo: put the parameters that you want "
                "in a [model] table."
            )
        return fit


def _refit_dict(fit: Fit) -> dict[str, Any]:
    outcome, space, given = fit.outcome, fit.space, fit.given
    best_fit = None
    if space is not None:
        lows, highs = space.split(np.asarray(space.low)), space.split(np.asarray(space.high))
        bounds = {name: [lows[name].tolist(), highs[name].tolist()] for name in lows}
        best_fit = {"steps": space.steps, "bounds": bounds}
    return {
        "model": model_dict(fit.model),
        **(
            {"unscaled": _refit_dict(given)}
            if isinstance(given, Fit)
            else {"given": model_dict(given)}
        ),
        "basket": _basket_dict(fit.basket),
        "best_fit": best_fit,
        "vol_type": outcome.vol_type,
        "instruments": _lists(outcome.quotes, _QUOTE_COLUMNS) | _lists(outcome, _MODEL_COLUMNS),
        "parameters": _lists(outcome, _PARAMETER_COLUMNS),
    }


def _basket_dict(basket: Any) -> dict[str, Any]:
    if isinstance(basket, SwaptionList):
        cells = [list(map(str, cell)) for cell in basket.cells]
        return {
            "type": "swaptions",
            "index": basket.index,
            "cells": cells,
            "weights": basket.weights,
        }
    strike = None if basket.strike is None else basket.strike.tolist()
    if isinstance(basket, CapBasket):
        return {
            "type": "caps",
            "index": basket.index,
            "maturities": list(map(str, basket.maturities)),
            "strike": strike,
            "weights": basket.weights,
            "frequency": basket.frequency and str(basket.frequency),
        }
    caps = basket.cap_basket if isinstance(basket, CouponCaps) else None
    named = caps and {"index": caps.index, "maturities": list(map(str, caps.maturities))}
    return {
        "type": "coterminals",
        "index": basket.index,
        "date": basket.date and str(basket.date),
        **_lists(basket, ("expiry", "start", "end", "weight")),
        "strike": strike,
        "fixed": _lists(basket.fixed, tuple(_Leg.model_fields)),
        "floating": _lists(basket.floating, tuple(_Leg.model_fields)),
        **({"coupon_options": basket.is_coupon_option.tolist()} if basket.parts() else {}),
        **({"caps": named} if named else {}),
    }


def _lists(holder: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(holder, name).tolist() for name in names}


def _arrays(columns: dict[str, list[float]], names: tuple[str, ...], count: int) -> list[Any]:
    _require(set(names) <= set(columns), "a column is missing")
    return [_column(columns[name], count) for name in names]


def _column(values: list[float], count: int) -> np.ndarray:
    _require(len(values) == count, f"a column has {len(values)} entries in place of {count}")
    return np.array(values, dtype=float)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise InputError(f"the file cannot be used, as {fault}. {_REMEDY}")
