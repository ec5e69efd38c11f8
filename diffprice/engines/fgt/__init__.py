"""Backward induction by the fast Gauss transform (Yamakami and Takeuchi, 2022)."""

from diffprice.engines.fgt.engine import FGT

__all__ = ["FGT"]
