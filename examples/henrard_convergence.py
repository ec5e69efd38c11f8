"""How the quadrature rules converge on a 1y × 9y Bermudan receiver (Henrard, 2008, figure 1).

His p step-points make a grid of 4p + 1 nodes. The last exercise is explicit throughout, and the
semi-analytical rules take the first exercise's swap in closed form too.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import diffprice as dp

STEP_POINTS = np.array([10, 25, 50, 100])
METHODS = {
    "rectangle": ("rectangle", False, "C0.-"),
    "trapezoid": ("trapezoid", False, "C1.-"),
    "semi-analytical trapezoid": ("trapezoid", True, "C1.--"),
    "parabola": ("simpson", False, "C2.-"),
    "semi-analytical parabola": ("simpson", True, "C2.--"),
    "cubic spline": ("spline", False, "C3.-"),
}


def main() -> None:
    market = dp.Market.from_curves(dp.Curve.flat(0.04))
    model = dp.HullWhite(reversion=0.03, sigma=0.01)
    trade = dp.BermudanSwaption.from_times(range(1, 11), strike=0.04, side="receiver")
    converged = 1e4 * float(dp.price(trade, model, market, dp.FGT(accuracy=2)))

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    print(f"{'error in bp, by step-points':>28}", *(f"{count:>9}" for count in STEP_POINTS))
    for name, (rule, explicit_first, style) in METHODS.items():
        engines = (
            dp.Quadrature(
                rule=rule, points=4 * count + 1, explicit_first=explicit_first, explicit_last=True
            )
            for count in STEP_POINTS
        )
        prices = 1e4 * np.array([dp.price(trade, model, market, engine) for engine in engines])
        print(f"{name:>28}", *(f"{error:9.5f}" for error in prices - converged))
        left.semilogx(STEP_POINTS, prices, style, label=name)
        right.loglog(STEP_POINTS, np.abs(prices - converged), style)

    left.axhline(converged, color="grey", linewidth=0.8, zorder=0)
    left.set(ylabel="price, bp", title="Price")
    right.set(ylabel="absolute error, bp", title="Error")
    for axes in (left, right):
        axes.set_xlabel("step-points")
        axes.set_xticks(STEP_POINTS, STEP_POINTS)
        axes.set_xticks([], minor=True)
    left.legend(frameon=False)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/henrard_convergence.png", dpi=150)


if __name__ == "__main__":
    main()
