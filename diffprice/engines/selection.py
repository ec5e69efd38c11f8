"""Which engine prices which model."""

import importlib
from typing import Any

from diffprice.engines.analytic import Analytic
from diffprice.engines.base import Engine
from diffprice.errors import InputError
from diffprice.models.base import Model
from diffprice.models.gaussian import Gaussian
from diffprice.numerics.checks import Times

_CLASSES = {
    "fgt": "FGT",
    "cos": "COS",
    "pde": "PDE",
    "quadrature": "Quadrature",
    "gauss_hermite": "GaussHermite",
    "sgbm": "SGBM",
    "lsm": "LSM",
}


def engines() -> dict[str, type[Engine]]:
    """Engines by the name that the command line uses, in order of preference."""
    found = {}
    for name, class_name in _CLASSES.items():
        try:
            module = importlib.import_module(f"diffprice.engines.{name}")
            found[name] = getattr(module, class_name)
        except (ImportError, AttributeError, SyntaxError):
            continue
    return found


def suitable(dynamics: Any) -> list[Engine]:
    """The engines that price ``dynamics``, with default settings."""
    return [engine for kind in engines().values() if (engine := kind()).supports(dynamics)]


def choose(engine: Engine | None, model: Model, dynamics: Any, times: Times) -> Engine:
    """``engine`` if it suits the model; for None, the fastest that does."""
    if engine is None:
        is_european = times.size <= 1 and isinstance(dynamics, Gaussian)
        return Analytic() if is_european and dynamics.factors <= 2 else suitable(dynamics)[0]
    if not isinstance(engine, Engine):
        raise InputError(f"engine must be an engine such as dp.FGT(), not {engine!r}.")
    if not engine.supports(dynamics):
        names = ", ".join(type(other).__name__ for other in suitable(dynamics))
        raise InputError(
            f"{type(engine).__name__} cannot price {type(model).__name__} with "
            f"{dynamics.factors} factor(s): use one of {names}."
        )
    return engine
