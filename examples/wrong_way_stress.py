"""A wrong-way stress test of a Bermudan put whose writer's credit moves with the spot.

The set-up is Feng's (2017, chapter 4): six months, ten exercise dates and a 10% credit spread.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import diffprice as dp

STYLES = {"I": "-", "II": "--"}


def main() -> None:
    market = dp.Market.from_curves(dp.Curve.flat(0.004))
    model = dp.BlackScholes(spot=100.0, sigma=0.2)
    trade = dp.EquityOption("put", strike=100.0, exercise=np.arange(1, 11) / 20)
    credit = dp.Credit.flat(hazard=0.1, recovery=0.0)

    figure = Figure(figsize=(10, 7), layout="constrained")
    (by_slope, by_rho), (boundary, shortfall) = figure.subplots(2, 2)
    slopes, rhos = np.linspace(-0.6, 0.6, 13), np.linspace(-1.0, 1.0, 11)
    for axes, values, intensities in (
        (by_slope, slopes, [dp.DF(slope) for slope in slopes]),
        (by_rho, rhos, [dp.HWJ(5.0, 0.02, 0.2, rho=rho) for rho in rhos]),
    ):
        risks = [dp.wrong_way(trade, model, market, credit, each) for each in intensities]
        for ratios, policy in zip(np.array([risk.ratio for risk in risks]).T, STYLES, strict=True):
            axes.plot(values, ratios, "k" + STYLES[policy], label=f"policy {policy}")
        axes.axhline(1, color="grey", linewidth=0.5)

    for slope, colour in ((0.0, "C0"), (-0.6, "C3")):
        risk = dp.wrong_way(trade, model, market, credit, dp.DF(slope))
        print(f"DF, slope {slope:g}\n{risk}\n")
        spots, losses = risk.boundaries(), risk.cva_at_risk(drift=0.006)
        for policy, style in STYLES.items():
            label = f"slope {slope:g}, policy {policy}"
            boundary.plot(spots[policy], style, color=colour, label=label)
            shortfall.plot(losses.loc[policy, "shortfall"], style, color=colour, label=label)

    by_slope.set(xlabel="slope of the intensity in log-spot", title="Wrong-way ratio, DF")
    by_rho.set(xlabel="correlation of intensity and spot", title="Wrong-way ratio, HWJ")
    boundary.set(xlabel="years", title="Exercise boundary, DF (policy I's coincide)")
    shortfall.set(xlabel="years", title="Expected shortfall of CVA(t) − CVA(0) at 97.5%, DF")
    by_slope.legend()
    boundary.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/wrong_way_stress.png", dpi=150)


if __name__ == "__main__":
    main()
