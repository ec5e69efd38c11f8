"""Exposure to the writer of a Heston Bermudan put, by Feng's three routes (2017, table 3.2).

Each engine supplies the option's hold values, on the same simulated paths. The reference CVA is
0.0927.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import diffprice as dp


def main() -> None:
    market = dp.Market.from_curves(dp.Curve.flat(0.04))
    model = dp.Heston(
        spot=100.0,
        variance=0.0348,
        reversion=1.15,
        long_variance=0.0348,
        vol_of_variance=0.39,
        rho=-0.64,
    )
    trade = dp.EquityOption("put", strike=100.0, exercise=np.arange(1, 11) / 10)
    credit = dp.Credit.flat(hazard=0.03, recovery=0.0)
    dates = np.arange(1, 21) / 20

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for engine, style in ((dp.COS(), "-"), (dp.PDE(), "--"), (dp.SGBM(), ":")):
        name = type(engine).__name__
        profile = dp.exposure(
            [trade], model, market, engine=engine, dates=dates, level=0.975, credit=credit
        )
        print(f"{name:>4}: EPE {profile.epe:.3f}, PFE {profile.max_pfe:.2f}, CVA {profile.cva:.4f}")
        left.plot(profile.times, profile.ee, style, label=name)
        right.plot(profile.times, profile.pfe, style, label=name)

    left.set(xlabel="years", title="Expected exposure")
    right.set(xlabel="years", title="Potential future exposure, 97.5%")
    left.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/heston_exposure.png", dpi=150)


if __name__ == "__main__":
    main()
