"""The gamma that sits on a smile's quoted strikes, where no derivative nearby can see it.

A smile is linear between its quotes, in the strike's offset from the forward. When a move of the
forward carries an option's offset over a quote, its vol leaves the line that the Greeks assumed.
"""

import numpy as np

from diffprice.calibration.defaults import Sourced
from diffprice.greeks.measure import Desk, Measured
from diffprice.market.vols import VolSurface
from diffprice.runtime.checks import Numbers
from diffprice.runtime.stencils import Stencil


def smile_gamma(start: Sourced, end: Measured, desk: Desk) -> float:
    """The price of ``end``, on ``desk``, less that with each smile straight as at ``start``."""
    if start.staged.outcome is None:
        return 0.0
    first, last = start.staged.outcome.quotes, end.sourced.staged.outcome.quotes
    before, after = first.strike - first.forward, last.strike - last.forward

    def is_crossed(surface: VolSurface) -> bool:
        nodes = surface.layout.spreads[0] if surface.layout.smile.size else np.zeros(0)
        return bool(np.any(np.searchsorted(nodes, before) != np.searchsorted(nodes, after)))

    straight = {
        index: _Straight.assemble(vols.quotes, vols.layout, vols.type, vols.shift, before)
        for index, vols in desk.market.vols.items()
        if is_crossed(vols)
    }
    if not straight:
        return 0.0
    smooth = Desk(desk.market.having(vols=desk.market.vols | straight))
    return end.price - smooth.revalue(end)


class _Straight(VolSurface):
    """For each option of a basket, the piece of the smile at its offset runs on both ways."""

    offsets: Numbers

    def smiles(
        self, expiry: Numbers, length: Numbers, at_the_money: bool
    ) -> tuple[Numbers, Stencil]:
        nodes, vols = super().smiles(expiry, length, at_the_money)
        offsets = self.offsets.take(np.arange(np.size(expiry)), mode="clip")
        piece = np.searchsorted(nodes, np.reshape(offsets, (-1, 1)))
        # Beyond the outer quotes a piece has one end, and is flat.
        low, high = np.maximum(piece - 1, 0), np.minimum(piece, nodes.size - 1)
        share = (nodes - nodes[low]) / np.where(high > low, nodes[high] - nodes[low], np.inf)

        def weighted(end: np.ndarray, weight: np.ndarray) -> Stencil:
            positions, weights = vols.at((np.arange(len(end))[:, None], end))
            return Stencil(positions.repeat(nodes.size, axis=1), weights * weight[..., None])

        return nodes, weighted(low, 1 - share).plus(weighted(high, share))
