"""Curves to look at: risk against a rate shift, and the exercise boundary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.engines.base import Engine
from diffprice.engines.fgt import FGT
from diffprice.greeks.exercise import date_labels
from diffprice.greeks.ladders import BASIS_POINT, shifted
from diffprice.greeks.measure import Desk
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import Calibrated, Model
from diffprice.products.base import Trade
from diffprice.products.claim import NOW, Claim
from diffprice.products.underlyings import Exercisable, Underlyings
from diffprice.runtime.programs import Program
from diffprice.runtime.shapes import padded
from diffprice.valuation.plan import Plan
from diffprice.valuation.pricing import Inputs, Pricing, effort_for
from diffprice.valuation.selection import dynamics_shapes

if TYPE_CHECKING:
    import pandas as pd

_DEVIATIONS = np.linspace(-4.5, 4.5, 181)


def shift_profile(
    trade: Trade,
    model: Model | Calibrated,
    market: Market,
    engine: Engine | None = None,
    shifts_bp: Sequence[float] = range(-200, 201, 20),
) -> "pd.DataFrame":
    """Price, DV01 and gamma with every rate quote shifted. A shift that no curve fits is NaN."""
    import pandas as pd

    def row(shift: float) -> tuple[float, float, float]:
        desk = Desk(shifted(market, shift * BASIS_POINT))
        price, risk = desk.along(*desk.pricing(trade, model, engine)[1:], desk.sweep)
        return price, risk.delta.sum() * BASIS_POINT, risk.delta_change.sum() * BASIS_POINT**2

    index = pd.Index(shifts_bp, name="shift_bp")
    return pd.DataFrame([row(shift) for shift in shifts_bp], index, ["price", "dv01", "gamma"])


def exercise_boundary(
    trade: Any, model: Model | Calibrated, market: Market
) -> "pd.DataFrame | None":
    """By date: the swap rate beyond which exercise pays, beside the forward and the strike.

    With two factors it is taken where each swap rate is likeliest. The boundary is NaN where it is
    over 4.5 standard deviations out. None unless the trade is an option on swaps that FGT prices.
    """
    import pandas as pd

    swaps = trade.underlyings(market) if isinstance(trade, Exercisable) else None
    if swaps is None or not FGT().supports(dynamics_shapes(model.stated)):
        return None
    times, solved = swaps.rights.times, SolvedMarket.of(market)
    inputs = Pricing(
        Plan(trade, model, market, FGT()).valuation, model.staged(solved), solved
    ).inputs
    dates, terms = inputs.valuation.trade.decision_count, inputs.valuation.trade.terms_count
    columns = _boundary(inputs, _padded(swaps, dates, terms or 0))
    index = pd.Index(date_labels(trade, market, times), name="date")
    by_date = {name: columns[name][: times.size] for name in ("boundary", "forward", "strike")}
    return pd.DataFrame({"time": times} | by_date, index)[times > NOW]


def _padded(swaps: Underlyings, dates: int, terms: int) -> Underlyings:
    return replace(
        swaps,
        rights=swaps.rights.padded(dates, terms),
        annuity=padded(swaps.annuity, (terms,)),
        floating=swaps.floating.padded(terms),
        lengths=padded(swaps.lengths, (dates,)),
    )


def _boundary_rates(inputs: Inputs, swaps: Underlyings) -> dict[str, Array]:
    valuation, model, curves = inputs
    dynamics: Any = model.dynamics()
    claim = swaps.rights.claim(dynamics, curves)
    hold = valuation.engine.continuation(dynamics, valuation.ahead(claim), claim.times)
    fixed_leg = replace(swaps.rights.coupons, amount=swaps.annuity, notional=0 * swaps.annuity)
    annuities = replace(swaps.rights, coupons=fixed_leg).claim(dynamics, curves).payoff

    def over_strike(inputs: tuple[Array, Claim, Any]) -> Array:
        index, date, annuity = inputs
        gradient = date.payoff.weights @ date.payoff.loadings
        direction = dynamics.covariance(date.times) @ gradient
        states = _DEVIATIONS[:, None] * direction / jnp.sqrt(gradient @ direction)
        payoff = date.payoff(states)
        gain, margin = payoff - hold(index, states), payoff / annuity(states)
        crosses = date.exercisable & (gain[:-1] * gain[1:] < 0)
        cell = jnp.argmin(jnp.where(crosses, np.abs(_DEVIATIONS[1:]), jnp.inf))
        share = gain[cell] / (gain[cell] - gain[cell + 1])
        found = margin[cell] + share * (margin[cell + 1] - margin[cell])
        return jnp.where(crosses.any(), found, jnp.nan)

    margins = lax.map(over_strike, (jnp.arange(claim.times.size), claim, annuities))
    strikes = swaps.strikes(curves)
    return {
        "boundary": strikes + swaps.sign * margins,
        "forward": swaps.forwards(curves),
        "strike": strikes,
    }


_boundary = Program(_boundary_rates, "the exercise boundary", effort_for)
