"""Interpolation of −log P(0, t), which is zero at t = 0 and linear beyond the last pillar."""

from types import ModuleType
from typing import Any

INTERPOLATIONS = ("log_linear", "log_cubic")


def interpolate(xp: ModuleType, pillars: Any, values: Any, times: Any, interpolation: str) -> Any:
    """The function through ``values`` [..., pillar], at ``times``. ``xp`` is NumPy or JAX's.

    ``log_cubic`` is the natural cubic spline, whose forward rates are smooth.
    """
    knots = xp.concatenate([xp.zeros(1), pillars])
    values = xp.concatenate([xp.zeros_like(values[..., :1]), values], axis=-1)
    lengths = xp.diff(knots)
    slopes = xp.diff(values) / lengths
    piece = xp.sum(xp.asarray(times)[..., None] > pillars[:-1], axis=-1)
    offset = times - knots[piece]
    linear = values[..., piece] + slopes[..., piece] * offset
    if interpolation == "log_linear" or pillars.size == 1:
        return linear
    curvatures = _curvatures(xp, lengths, slopes)
    left, right, length = curvatures[..., piece], curvatures[..., piece + 1], lengths[piece]
    inside = xp.where(offset < length, offset, length)
    bend = left * (2 * length - inside) + right * (length + inside)
    beyond = (offset - inside) * left * length / 6
    return linear - inside * (length - inside) * bend / (6 * length) + beyond


def _curvatures(xp: ModuleType, lengths: Any, slopes: Any) -> Any:
    """Second derivatives at the knots, with zero at both ends."""
    coupling = xp.diag(lengths[1:-1], 1)
    system = xp.diag(2 * (lengths[:-1] + lengths[1:])) + coupling + coupling.T
    inner = xp.linalg.solve(system, 6 * xp.diff(slopes).T).T
    end = xp.zeros_like(slopes[..., :1])
    return xp.concatenate([end, inner, end], axis=-1)
