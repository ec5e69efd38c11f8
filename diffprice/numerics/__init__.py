"""Numerical building blocks with no finance in them. Importing them turns on float64 in JAX."""

import jax

jax.config.update("jax_enable_x64", True)
