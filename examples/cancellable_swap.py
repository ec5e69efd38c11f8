"""The 20-year cancellable swap of Schlenkrich's lecture (2019), and its fair strike.

Bank A pays 3% a year on EUR 100 million against six-month Euribor, from 31 October 2019 to
31 October 2039, and may end the deal after 10, 11, 12, ... years. The quotes are illustrative.
"""

from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import diffprice as dp

TODAY = "2019-10-29"
ESTR = {"1D": 0.020, "1Y": 0.021, "2Y": 0.022, "5Y": 0.024, "10Y": 0.026, "20Y": 0.027}
EURIBOR = {"6M": 0.0225, "2Y": 0.024, "5Y": 0.026, "10Y": 0.028, "15Y": 0.0288, "20Y": 0.029}
DEAL: dict[str, Any] = {
    "index": "EURIBOR6M",
    "side": "payer",
    "notional": 100e6,
    "start": "2019-10-31",
    "end": "2039-10-31",
}


def plain(strike: float) -> dp.Swap:
    return dp.Swap(**DEAL, strike=strike)


def cancellable(strike: float) -> dp.CancellableSwap:
    return dp.CancellableSwap(**DEAL, strike=strike, first_exercise="2029-10-31")


def main() -> None:
    curves = {
        "ESTR": dp.ParCurve("ESTR", TODAY, ESTR),
        "EURIBOR6M": dp.ParCurve("EURIBOR6M", TODAY, EURIBOR),
    }
    market = dp.Market(curves, discount_curve="ESTR").solved()
    model = dp.HullWhite(reversion=0.03, sigma=0.008)

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    strikes = np.linspace(0.02, 0.045, 26)
    for name, build in (("swap", plain), ("cancellable swap", cancellable)):
        value = dp.price(build(0.03), model, market)
        fair = dp.fair_strike(build(0.03), model, market)
        print(f"{name:>16}: EUR {value:>10,.0f} at 3%, fair strike {fair:.4%}")
        values = np.array([dp.price(build(strike), model, market) for strike in strikes])
        (line,) = axes.plot(100 * strikes, values / 1e6, label=f"{name}, fair at {fair:.2%}")
        axes.plot(100 * fair, 0, "o", color=line.get_color())

    slopes = jax.grad(dp.fair_strike, argnums=1)(cancellable(0.03), model, market)
    print(f"The fair strike rises by {slopes.sigma:.2f} bp for each basis point of sigma.")

    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set(xlabel="fixed rate paid, %", ylabel="value to bank A, EUR million")
    axes.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/cancellable_swap.png", dpi=150)


if __name__ == "__main__":
    main()
