"""QuantLib's calibrations on a SOFR market's quotes.

Its Gaussian engines take only term rates, so a 12-month index on the SOFR curve stands in for the
compounded rate. That drops the two-day payment lag, and nothing else.
"""

import datetime
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

import diffprice as dp

BP = 1e-4
_ATM = ql.nullDouble()
_CALENDAR, _ACT_360, _YEAR = ql.UnitedStates(ql.UnitedStates.SOFR), ql.Actual360(), ql.Period("1Y")


class Peer:
    """A bootstrapped curve, whose ``rates`` can be bumped, and an index on it."""

    def __init__(self, market: dp.Market) -> None:
        self.today = ql.Settings.instance().evaluationDate = _date(market.today())
        source = market.curves["SOFR"]
        quotes = map(ql.SimpleQuote, source.quotes.tolist())
        self.rates = dict(zip(source.labels(), quotes, strict=True))
        helpers = [_rate_helper(label, ql.QuoteHandle(rate)) for label, rate in self.rates.items()]
        curve = ql.PiecewiseLogLinearDiscount(self.today, helpers, ql.Actual365Fixed())
        curve.enableExtrapolation()
        self.curve = ql.YieldTermStructureHandle(curve)
        rules = (2, ql.USDCurrency(), _CALENDAR, ql.ModifiedFollowing, False, _ACT_360)
        self.index = ql.IborIndex("SOFR12M", _YEAR, *rules, self.curve)

    def bermudan_risk(
        self, trade: Any, reversion: float, vols: Sequence[float], rates: Iterable[str]
    ) -> dict[str, float]:
        """Price, DV01 and total vega under `Gsr`, with one recalibration for each bumped quote."""
        ends = (_date(trade.schedule.start), _date(trade.schedule.end))
        rolls = (ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False)
        dates = ql.Schedule(*ends, _YEAR, _CALENDAR, *rolls)
        expiries = [_CALENDAR.advance(date, -2, ql.Days) for date in list(dates)[:-1]]
        side, strike = ql.Swap.Payer if trade.sign > 0 else ql.Swap.Receiver, float(trade.strike)
        swap = ql.VanillaSwap(
            side, float(trade.notional), dates, strike, _ACT_360, dates, self.index, 0.0, _ACT_360
        )
        swaption = ql.Swaption(swap, ql.BermudanExercise(expiries))
        quotes = [ql.SimpleQuote(vol) for vol in vols]
        sigmas = [ql.QuoteHandle(ql.SimpleQuote(0.01)) for _ in expiries]
        model = ql.Gsr(
            self.curve, expiries[:-1], sigmas, [ql.QuoteHandle(ql.SimpleQuote(reversion))]
        )
        engine = ql.Gaussian1dSwaptionEngine(model)
        helpers = [
            self._swaption(expiry, ends[1], quote, strike, self.index)
            for expiry, quote in zip(expiries, quotes, strict=True)
        ]
        for instrument in (swaption, *helpers):
            instrument.setPricingEngine(engine)

        def price() -> float:
            criteria = ql.EndCriteria(1000, 10, 1e-8, 1e-8, 1e-8)
            model.calibrateVolatilitiesIterative(helpers, ql.LevenbergMarquardt(), criteria)
            return swaption.NPV()

        def bumped(quote: Any) -> float:
            level = quote.value()
            quote.setValue(level + BP)
            change = price() - base
            quote.setValue(level)
            return change

        base = price()
        dv01 = sum(bumped(self.rates[label]) for label in rates)
        return {"price": base, "dv01": dv01, "vega": sum(map(bumped, quotes))}

    def g2_rmse_bp(self, vols: dict[tuple[str, str], float], starts: int) -> float:
        """The best of Levenberg-Marquardt fits from QuantLib's default start and others like it."""
        # The G2 engine accrues on the curve's day count and expires on the swap's start, so the
        # swaptions are restated in those terms.
        rules = (0, ql.USDCurrency(), _CALENDAR, ql.ModifiedFollowing, False, ql.Actual365Fixed())
        index = ql.IborIndex("SOFR12M", _YEAR, *rules, self.curve)
        helpers = [
            self._swaption(*map(ql.Period, cell), ql.SimpleQuote(vol * 365 / 360), _ATM, index)
            for cell, vol in vols.items()
        ]
        random, errors = np.random.default_rng(0), []
        for start in range(starts):
            fast, slow, rho = random.uniform([-1, -2, -0.9], [1, -1, 0.0])
            others = (10**fast, 0.01, 10**slow, 0.01, rho) if start else ()
            model = ql.G2(self.curve, *others)
            engine = ql.G2SwaptionEngine(model, 6.0, 32)
            for helper in helpers:
                helper.setPricingEngine(engine)
            try:
                criteria = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8)
                model.calibrate(helpers, ql.LevenbergMarquardt(), criteria)
                # At the money, a normal vol is proportional to the price.
                misses = np.array([helper.calibrationError() for helper in helpers])
            except RuntimeError:
                continue  # From some starts its root finder fails.
            errors.append(math.sqrt(np.mean((misses * list(vols.values())) ** 2)) / BP)
        return min(errors, default=math.nan)

    def _swaption(self, expiry: Any, end: Any, vol: Any, strike: float, index: Any) -> Any:
        legs = (index, _YEAR, index.dayCounter(), index.dayCounter(), self.curve)
        terms = (ql.BlackCalibrationHelper.RelativePriceError, strike, 1.0, ql.Normal)
        return ql.SwaptionHelper(expiry, end, ql.QuoteHandle(vol), *legs, *terms)


def _rate_helper(label: str, rate: Any) -> Any:
    if label == "1D":
        return ql.DepositRateHelper(rate, ql.Sofr())
    return ql.OISRateHelper(2, ql.Period(label), rate, ql.Sofr(), paymentLag=2)


def _date(date: datetime.date) -> Any:
    return ql.Date(date.day, date.month, date.year)
