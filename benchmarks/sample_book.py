"""A seeded book of SOFR trades of 1 to 30 years."""

import datetime
from typing import Any

import numpy as np

import diffprice as dp

_MIX = {dp.BermudanSwaption: 0.7, dp.EuropeanSwaption: 0.1, dp.CancellableSwap: 0.1, dp.Swap: 0.1}


def random_book(count: int, today: datetime.date = datetime.date(2026, 6, 30)) -> dict[str, Any]:
    """Trades by id. Each starts on its own day, so that few share a schedule."""
    random, kinds = np.random.default_rng(0), list(_MIX)
    book = {}
    for number in range(count):
        kind = kinds[random.choice(len(kinds), p=list(_MIX.values()))]
        start = today + datetime.timedelta(days=int(random.integers(30, 3 * 365)))
        start = start.replace(day=min(start.day, 28))
        years = int(random.integers(2 if kind is dp.CancellableSwap else 1, 31))
        book[f"T{number}"] = kind(
            index="SOFR",
            side=str(random.choice(["payer", "receiver"])),
            notional=1e6 * random.integers(1, 100),
            strike=random.uniform(0.03, 0.05),
            start=start,
            end=start.replace(year=start.year + years),
        )
    return book
