"""Algebra on matrices of one or two factors, written out so that XLA fuses it."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def product(left: Array, right: Array) -> Array:
    """left @ right, over any leading axes."""
    return jnp.sum(left[..., :, :, None] * right[..., None, :, :], axis=-2)


def sandwich(outer: Array, inner: Array) -> Array:
    """outer @ inner @ outer.T: a covariance in other coordinates."""
    return product(product(outer, inner), outer.T)


def invert(matrix: Array) -> Array:
    if matrix.shape == (1, 1):
        return 1 / matrix
    adjugate = matrix[::-1, ::-1].T * np.array([[1.0, -1.0], [-1.0, 1.0]])
    return adjugate / jnp.sum(matrix[0] * adjugate[:, 0])
