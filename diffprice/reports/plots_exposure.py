"""Plots of a netting set's exposure."""

import numpy as np
from matplotlib.figure import Figure

from diffprice.reports.style import BLUE, GREY, RED, in_money, new_figure, shortened
from diffprice.xva.book_profile import BookProfile
from diffprice.xva.profile import Profile

_MOST_LAYERS = 6


def exposure_plot(profile: Profile) -> Figure:
    """PFE, EE within two standard errors, discounted EE, and ENE below the axis."""
    figure = new_figure(10, 4.2)
    axes, times = figure.subplots(), profile.times
    levels = () if profile.pfe is None else np.atleast_1d(profile.level)
    tails = sorted(zip(levels, np.atleast_2d(profile.pfe), strict=False), key=lambda at: -at[0])
    for rank, (level, pfe) in enumerate(tails):
        axes.plot(times, pfe, color=RED, alpha=0.55**rank, label=f"PFE {100 * level:g}%")
    band = 2 * profile.standard_errors["ee"]
    axes.fill_between(times, profile.ee - band, profile.ee + band, color=BLUE, alpha=0.25)
    axes.plot(times, profile.ee, color=BLUE, label="EE")
    discounted = "discounted EE" + (", risk-neutral" if profile.is_real_world else "")
    axes.plot(times, profile.discounted_ee, "--", color=BLUE, lw=1, label=discounted)
    if profile.ene.any():
        axes.plot(times, -profile.ene, color=GREY, label="−ENE")
    if profile.expected_margin is not None:
        axes.plot(times, profile.expected_margin, ":", color="black", label="initial margin")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(xlabel="years", ylabel="real-world exposure" if profile.is_real_world else "exposure")
    return _finished(figure)


def counterparty_plot(book: BookProfile) -> Figure:
    """EE of the counterparties with the largest EPE and of the rest, stacked up to the total."""
    figure, total = new_figure(10, 4.2), book.total
    largest = sorted(book.counterparties.items(), key=lambda item: -item[1].epe)[:_MOST_LAYERS]
    # Each has the total's dates up to its own end, and some more.
    layers = [
        (shortened(name), np.interp(total.times, profile.times, profile.ee, right=0.0))
        for name, profile in largest
    ]
    if len(book.counterparties) > _MOST_LAYERS:
        layers.append(("all others", total.ee - sum(ee for _, ee in layers)))
    axes = figure.subplots()
    labels, heights = zip(*layers or [("EE", total.ee)], strict=True)
    axes.stackplot(total.times, heights, labels=labels, alpha=0.85)
    axes.set(xlabel="years", ylabel="expected exposure")
    return _finished(figure)


def _finished(figure: Figure) -> Figure:
    (axes,) = figure.axes
    axes.margins(x=0)
    in_money(axes)
    axes.legend(frameon=False, ncols=7, loc="lower center", bbox_to_anchor=(0.5, 1.0))
    return figure
