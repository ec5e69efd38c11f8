"""The condition U″ = λU′ at the edges of a grid (Schlenkrich, 2019). λ = 0 is the linear one."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.typing import NDArray


def edge_ratios(nodes: NDArray, values: Array, axis: int) -> Float[Array, " 2"]:
    """λ at the low and the high edge of ``axis``, each fitted to ``values`` along that edge."""

    def ratio(nodes: NDArray, lines: Array) -> Array:
        gap, further = np.diff(nodes)
        outer, inner = (lines[1] - lines[0]) / gap, (lines[2] - lines[1]) / further
        slope, curvature = (outer + inner) / 2, 2 * (inner - outer) / (gap + further)
        # Where values are flat the ratio is noise, and a large one would make the edge unstable.
        limit = min(2.0, 1 / abs(gap))
        return jnp.clip(jnp.sum(curvature * slope) / (jnp.sum(slope**2) + 1e-200), -limit, limit)

    lines = lax.stop_gradient(jnp.moveaxis(values, axis, 0))
    return jnp.stack([ratio(nodes[:3], lines[:3]), ratio(nodes[:-4:-1], lines[:-4:-1])])
