"""Equity and hybrid models. The short rate comes from the market's curve."""

from diffprice.models.equity.base import EquityModel
from diffprice.models.equity.black_scholes import BlackScholes, BlackScholesHullWhite
from diffprice.models.equity.heston import Heston, HestonHullWhite

__all__ = ["BlackScholes", "BlackScholesHullWhite", "EquityModel", "Heston", "HestonHullWhite"]
