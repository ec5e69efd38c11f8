"""Gamma as the curve moves from −150 to +50 bp, at 25 step-points (Henrard, 2008, figures 2, 3).

Henrard bumps the curve, and his best rule has a relative error of 0.25%, as a standard deviation.
Here gamma comes from autodiff. His rectangles are erratic because they take the bare maximum of
exercise and hold at each node; these smooth it, which is what a second derivative needs.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.figure import Figure

import diffprice as dp

SHIFTS_BP = np.arange(-150.0, 51.0, 2.0)
STRIKES = np.linspace(0.03, 0.05, 9)
METHODS = {
    "trapezoid": {"rule": "trapezoid"},
    "semi-analytical trapezoid": {"rule": "trapezoid", "explicit_first": True},
    "parabola": {"rule": "simpson"},
    "semi-analytical parabola": {"rule": "simpson", "explicit_first": True},
    "rectangle, smoothed": {"rule": "rectangle"},
}


def gammas(engine: Any) -> dict[str, Array]:
    """Profiles for the 1y × 9y receiver at 4%, and for nine of different strikes and maturities."""
    model = dp.HullWhite(reversion=0.03, sigma=0.01)

    def price(shift: Array, strike: Array, notional: Array) -> Array:
        market = dp.Market.from_curves(dp.Curve.flat(0.04 + shift))
        trade = dp.BermudanSwaption.from_times(range(1, 11), strike, "receiver", notional)
        return dp.price(trade, model, market, engine)

    def profile(terms: tuple[Array, Array]) -> Array:
        gamma = jax.jacfwd(jax.jacfwd(price))
        return jax.lax.map(lambda shift: gamma(shift, *terms), 1e-4 * SHIFTS_BP)

    # A swap that ends early has no notional after that, so that all share one compilation.
    periods = np.array([9, 5, 6, 7, 8, 9, 8, 7, 6, 5])
    terms = jnp.append(0.04, STRIKES), 1.0 * (np.arange(9) < periods[:, None])
    found = jax.jit(lambda terms: jax.lax.map(profile, terms))(terms)
    return {"One swaption": found[0], "Nine swaptions": found[1:].sum(axis=0)}


def main() -> None:
    exact = gammas(dp.FGT())
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    columns = dict(zip(exact, figure.subplots(2, 2, sharex=True).T, strict=True))
    print(f"{'deviation of the relative error':>31}", *(f"{title:>15}" for title in columns))
    for name, settings in METHODS.items():
        found = gammas(dp.Quadrature(points=101, explicit_last=True, **settings))
        errors = {title: 100 * (found[title] / exact[title] - 1) for title in columns}
        print(f"{name:>31}", *(f"{error.std():14.3f}%" for error in errors.values()))
        for title, (top, bottom) in columns.items():
            top.plot(SHIFTS_BP, found[title], linewidth=1, label=name)
            bottom.plot(SHIFTS_BP, errors[title], linewidth=1)

    for title, (top, bottom) in columns.items():
        top.set(title=title, ylabel="gamma, per unit of rate²")
        bottom.set(xlabel="parallel shift, bp", ylabel="relative error, %")
    figure.axes[0].legend(frameon=False)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/henrard_gamma.png", dpi=150)


if __name__ == "__main__":
    main()
