"""What the passing of days does to a trade: its dates stay put, and its coupons are paid."""

import datetime
from dataclasses import replace

from diffprice.errors import InputError
from diffprice.market.market import Market
from diffprice.market.tenors import Tenor, date_at
from diffprice.products.base import Trade
from diffprice.products.dated_legs import DatedLegs
from diffprice.products.rates import RatesTrade
from diffprice.products.underlyings import Exercisable

Date = datetime.date


def as_dealt(trade: Trade, market: Market) -> RatesTrade:
    """The trade with dates for its tenors, so that on a later market it is the same contract."""
    legs = trade.legs(market) if isinstance(trade, RatesTrade) else None
    if not isinstance(trade, RatesTrade) or not isinstance(legs, DatedLegs):
        raise InputError(
            "the trade is stated in years from today, so it would be another trade on another "
            "day: state it with dates, or give both markets one date."
        )
    dealt = trade.having(schedule=legs.with_dates(trade.schedule))
    if not isinstance(trade, Exercisable):
        return dealt
    rights = trade.rights
    if rights.exercise is not None:
        rights = replace(rights, exercise=tuple(map(legs.moment, legs.exercise_times(rights)[1])))
    elif isinstance(rights.first_exercise, Tenor):
        rights = replace(rights, first_exercise=legs.moment(legs.window_opening(rights)))
    return dealt.having(rights=rights)


def payment_dates(trade: RatesTrade, market: Market, until: Date) -> list[Date]:
    """Those after the market's date and up to ``until``, with any of a swap not yet entered."""
    dates = set(map(Date.fromisoformat, trade.cash_flows(market)["pay"]))
    return sorted(date for date in dates if date <= until)


def cash_received(trade: RatesTrade, dates: list[Date], market: Market) -> float:
    """What the trade paid its holder on ``dates``, by the fixings of a market that is later."""
    total = 0.0
    for date in dates:
        # On its eve a payment is still listed, and its rate has fixed.
        flows = trade.cash_flows(market.having(date=date - datetime.timedelta(1)))
        total += flows["amount"][flows["pay"] == str(date)].sum()
    return float(total)


def decision_dates(trade: Trade, market: Market) -> list[Date]:
    """The days, from the market's on, on which a right is used or lost.

    An American right is there again the next day, until the last.
    """
    if not isinstance(trade, Exercisable):
        return []
    times = trade.resolve(market).decision_times()
    lapsing = times[-1:] if trade.rights.is_thinned else times
    return sorted({date_at(market.today(), time) for time in lapsing})
