"""Backward induction by finite differences."""

from diffprice.engines.pde.engine import PDE

__all__ = ["PDE"]
