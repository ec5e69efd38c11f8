"""QuantLib as an independent reference for dated trades, on flat curves."""

import datetime
from contextlib import contextmanager

import numpy as np
import QuantLib as ql

import diffprice as dp

TODAY = datetime.date(2025, 9, 30)
DISCOUNT, PROJECTION = 0.03, 0.034
REVERSION, SIGMA = 0.03, 0.01
MODEL = dp.HullWhite(REVERSION, SIGMA)


def day(date):
    return ql.DateParser.parseISO(str(date))


@contextmanager
def evaluation_date(date=TODAY):
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, day(date)
    try:
        yield
    finally:
        settings.evaluationDate = before
        ql.IndexManager.instance().clearHistories()


def flat(rate, date=TODAY):
    return ql.YieldTermStructureHandle(ql.FlatForward(day(date), rate, ql.Actual365Fixed()))


def market(date=TODAY, fixings=None, projection=PROJECTION):
    curves = dp.Curve.flat(DISCOUNT), dp.Curve.flat(projection)
    return dp.Market.from_curves(*curves, date=date, fixings=fixings)


def schedule(start, end, tenor, calendar=None, roll=ql.ModifiedFollowing, **options):
    rule = options.get("rule", ql.DateGeneration.Backward)
    calendar, end_of_month = calendar or ql.TARGET(), options.get("end_of_month", False)
    return ql.Schedule(
        day(start), day(end), ql.Period(tenor), calendar, roll, roll, rule, end_of_month
    )


def history(index, start, end=TODAY):
    """Made-up fixings before ``end``, added to the QuantLib index too."""
    dates = index.fixingCalendar().businessDayList(day(start), day(end) - 1)
    rates = [0.03 + 0.002 * np.sin(count) for count in range(len(dates))]
    index.addFixings(dates, rates)
    return {date.ISO(): rate for date, rate in zip(dates, rates, strict=True)}


def coupon_values(coupons):
    """Each coupon's present value on the flat curves, with nothing to compile."""
    interest = np.expm1(PROJECTION * (coupons.end - coupons.start))
    return (coupons.amount + coupons.notional * interest) * np.exp(-DISCOUNT * coupons.pay)


def exercise_values(trade, on=None):
    """The present value of what each exercise delivers."""
    rights = trade.resolve(on or market()).rights
    return rights.entered @ coupon_values(rights.coupons)


def gsr(curve):
    quotes = ([ql.QuoteHandle(ql.SimpleQuote(value))] for value in (SIGMA, REVERSION))
    return ql.Gsr(curve, [], *quotes, 30.0)
