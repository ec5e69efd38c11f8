"""Backward induction by Fourier-cosine series."""

from diffprice.engines.cos.engine import COS

__all__ = ["COS"]
