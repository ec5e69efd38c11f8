"""The stochastic grid bundling method."""

from diffprice.engines.sgbm.engine import SGBM

__all__ = ["SGBM"]
