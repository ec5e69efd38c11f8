"""Bermudan swaption prices, Greeks, exposure and CVA by automatic differentiation.

The public names are listed in ``__init__.pyi`` and load on first use, which turns on
``jax_enable_x64``.
"""

import importlib as _importlib
import sys as _sys
import typing as _typing

import lazy_loader as _lazy_loader

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def _enable_float64() -> None:
    _importlib.import_module("diffprice.numerics")


def __getattr__(name: str) -> _typing.Any:
    value = globals()[name] = _load(name)
    _enable_float64()
    return value


if "jax" in _sys.modules:
    _enable_float64()
