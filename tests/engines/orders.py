"""Measuring an engine's order of convergence."""

import numpy as np

import diffprice as dp
from tests.cases import BERMUDANS, BP, build


def price(name, engine):
    return float(dp.price(*build(BERMUDANS[name]), engine))


def error_bp(name, engine):
    return abs(price(name, engine) - BERMUDANS[name]["expected"]["price"]) / BP


def order_against_reference(name, coarse, fine, refinement=2):
    return np.log(error_bp(name, coarse) / error_bp(name, fine)) / np.log(refinement)


def order_of_differences(prices):
    """From three runs, each twice as fine as the last, in a size that alone varies."""
    coarse, fine = np.diff(prices)
    return np.log2(coarse / fine)
