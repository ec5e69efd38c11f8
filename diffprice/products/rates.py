"""What every rates trade offers besides a price: its terms, cash flows and exercise dates."""

import re
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np

from diffprice.errors import InputError
from diffprice.market.market import Market
from diffprice.market.schedules import Periods
from diffprice.products.base import Trade
from diffprice.products.dated_legs import legs_of
from diffprice.products.legs import Legs, undated_legs
from diffprice.products.terms import Schedule, plain
from diffprice.runtime import checks
from diffprice.runtime.checks import Numbers, Times
from diffprice.runtime.records import Record

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("leg", "start", "end", "pay", "notional", "rate", "amount", "present_value")


class LegFlows(NamedTuple):
    """Rows of the cash-flow table: sign · notional · (accrual · rate, plus the index if floating).

    ``notional`` and ``rate`` cover all of ``periods``, of which the table shows ``shown``.
    """

    name: str
    periods: Periods
    shown: np.ndarray
    sign: float
    notional: Numbers
    rate: Numbers
    is_floating: bool = False


class RatesTrade(Record, Trade):
    """A trade on one index, stated with dates or in year fractions."""

    schedule: Schedule = eqx.field(static=True)
    notional: eqx.AbstractVar[Numbers]

    @property
    def index(self) -> str | None:
        return self.schedule.index_name

    @property
    def largest_notional(self) -> float:
        return float(np.max(np.abs(self.notional)))

    def currency(self, market: Market) -> str | None:
        index = self.schedule.index
        return None if index is None else market.index(index).currency

    def terms(self) -> dict[str, Any]:
        """The trade's type and terms, under the keys of a trade file."""
        kind = re.sub(r"(?<=.)(?=[A-Z])", "_", type(self).__name__).lower()
        stated = {key: plain(value) for key, value in self._terms().items() if value is not None}
        return {"type": kind} | ({"index": self.index} if self.index else {}) | stated

    def exercise_labels(self, market: Market) -> tuple[str, ...]:
        """The dates on which the remaining rights are decided."""
        return self.decision_labels(market, self.resolve(market).decision_times())

    def decision_labels(self, market: Market, times: Times) -> tuple[str, ...]:
        return tuple(map(self.legs(market).label, times.tolist()))

    def cash_flows(self, market: Market) -> "pd.DataFrame":
        """The coupons still to be paid, at today's forward rates, before any exercise.

        Args:
            market: Gives the date, the curves and any fixings.

        Returns:
            A row for each payment, with its ``leg``, ``start``, ``end``, ``pay`` date,
            ``notional``, decimal ``rate``, ``amount`` (positive if received) and ``present_value``.
        """
        import pandas as pd

        legs = self.legs(market)
        rows = [row for leg in self._leg_flows(legs, market) for row in _rows(leg, legs, market)]
        rows = self._with_payoffs(sorted(rows, key=lambda row: row["time"]))
        for row in rows:
            row["present_value"] = row["amount"] * row["discount"]
        return pd.DataFrame(rows, columns=_COLUMNS)

    def legs(self, market: Market) -> Legs:
        return legs_of(self.schedule, market)

    def last_time(self, market: Market) -> float:
        """When its last period ends."""
        return float(self.legs(market).fixed.end[-1])

    def has_options(self, market: Market) -> bool:
        """Whether its value still depends on volatility."""
        return bool(np.any(self.resolve(market).decision_times() > 0))

    def has_coterminals(self, market: Market) -> bool:
        """Whether a decision or a fixing is still ahead, so that it suggests its own basket."""
        return False

    def swaption_span(self, market: Market) -> tuple[float, float]:
        """The last expiry and the longest swap, in years, of the swaptions that hedge it."""
        times = self.resolve(market).decision_times()
        return times.max(), self.last_time(market) - times[times > 0].min()

    @property
    def caplet_strike(self) -> Numbers | None:
        """Its typical strike, if it is nothing but caplets or floorlets."""
        return None

    @abstractmethod
    def _terms(self) -> dict[str, Any]: ...

    @abstractmethod
    def _leg_flows(self, legs: Legs, market: Market) -> list[LegFlows]: ...

    def _with_payoffs(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """The rows, after any change that the product makes to plain coupons."""
        return rows

    @classmethod
    def _stated_in_times(cls, times: Any, **keywords: Any) -> Any:
        """The dated constructor, with year fractions in the place of the index's rules."""
        trade = cls(index=Schedule.from_times(times), **keywords)  # type: ignore[call-arg]
        trade._check_sizes(undated_legs(trade.schedule))
        return trade

    @abstractmethod
    def _check_sizes(self, legs: Legs) -> None:
        """Refuse lists that do not match the periods or the exercise dates."""


def schedule_of(index: Any, keywords: dict[str, Any], **defaults: Any) -> Schedule:
    return index if isinstance(index, Schedule) else Schedule.dated(index, defaults | keywords)


def amounts(
    name: str, value: Any, at_least: float | None = None, at_most: float | None = None
) -> Numbers:
    """A sum of money, or a list of them."""
    return _flat(name, checks.numbers(name, value, at_least=at_least, at_most=at_most))


def rates(name: str, value: Any) -> Numbers:
    """A rate, or a list of them."""
    return _flat(name, checks.numbers(f"{name}, a decimal,", value, at_least=-1, at_most=1))


def _flat(name: str, value: Numbers) -> Numbers:
    if value.ndim > 1 or not value.size:
        raise InputError(f"{name} must be a number or a flat list, not of shape {value.shape}.")
    return value


def _rows(leg: LegFlows, legs: Legs, market: Market) -> list[dict[str, Any]]:
    periods, shown = leg.periods, leg.shown
    if not shown.size:
        return []
    pay, accrual, rate = periods.pay[shown], periods.accrual[shown], np.asarray(leg.rate)[shown]
    curves = market.curve_pair(legs.index_name)
    interest, discount = np.zeros(pay.size), np.asarray(curves.discount.discount(pay))
    if leg.is_floating:
        coupon = legs.floating_coupons(shown)
        first, last = np.asarray(curves.projection.discount(np.stack([coupon.start, coupon.end])))
        interest = coupon.known + coupon.weight * (first / last - 1)
        if legs.schedule.observation is not None:
            daily = legs.coupons(coupon, coupon.known, coupon.weight)
            interest = np.asarray(daily.bond_values(curves)).sum(axis=0) / discount
    if not np.isfinite(interest + discount).all():
        market.check()
    rate = rate + interest / np.where(accrual > 0, accrual, 1.0)
    notional = np.asarray(leg.notional)[shown]
    return [
        {
            "leg": leg.name,
            "start": legs.label(periods.start[period]),
            "end": legs.label(periods.end[period]),
            "pay": legs.label(pay[row]),
            "notional": notional[row],
            "rate": rate[row],
            "amount": leg.sign * notional[row] * rate[row] * accrual[row],
            "discount": discount[row],
            "time": pay[row],
            "period": period,
        }
        for row, period in enumerate(shown)
    ]
