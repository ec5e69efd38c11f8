"""Error against time for FGT with and without grid rotation (Yamakami and Takeuchi, 2022).

The trade is their five-year quarterly Bermudan, under their two fits, on flat curves.
"""

import timeit
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import diffprice as dp

FITS = {
    "2018: ρ = −0.99": (
        dp.G2([0.764924667, 0.352480535], [0.064510503, 0.043555081], -0.988465395),
        0.03,
        0.030564,
    ),
    "2019: ρ = −0.90": (
        dp.G2([1.557180934, 0.080090711], [0.010574543, 0.008692398], -0.900422625),
        0.016,
        0.015875,
    ),
}


def measured(*inputs: Any) -> tuple[float, float]:
    """The price, and the warm time in milliseconds."""
    price = float(dp.price(*inputs))
    return price, 1e3 * min(timeit.repeat(lambda: dp.price(*inputs), number=1, repeat=3))


figure = Figure(figsize=(9, 4), layout="constrained")
for axes, (title, fit) in zip(figure.subplots(1, 2, sharey=True), FITS.items(), strict=True):
    model, rate, strike = fit
    trade = dp.BermudanSwaption.from_times(np.arange(1, 21) / 4, strike, "payer")
    inputs = (trade, model, dp.Market.from_curves(dp.Curve.flat(rate)))
    converged = float(dp.price(*inputs, dp.FGT(3)))
    for rotate, label in ((True, "rotated"), (False, "unrotated")):
        engines = [dp.FGT(accuracy, rotate=rotate) for accuracy in (0.4, 0.7, 1.0, 1.7)]
        prices, times = np.transpose([measured(*inputs, engine) for engine in engines])
        axes.loglog(times, 1e4 * np.abs(prices - converged), "o-", label=label)
    axes.set(title=title, xlabel="time, ms", ylabel="error, bp")
    axes.label_outer()
    axes.grid(alpha=0.3)
    axes.legend()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/yamakami_rotation.png", dpi=130)
print("Wrote output/yamakami_rotation.png")
