"""Paths of a model's state. Paths are the last axis, along which XLA vectorises."""

from diffprice.models.simulation.heston import (
    quadratic_exponential,
    regressors,
    relative_volatility,
)
from diffprice.models.simulation.paths import Paths, can_simulate, path_steps, simulate
from diffprice.models.simulation.steps import GaussianStep, States, Step

__all__ = [
    "GaussianStep",
    "Paths",
    "States",
    "Step",
    "can_simulate",
    "path_steps",
    "quadratic_exponential",
    "regressors",
    "relative_volatility",
    "simulate",
]
