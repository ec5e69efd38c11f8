"""Which engine prices which model."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, ClassVar

import jax
import numpy as np

import diffprice
from diffprice.engines.analytic import Analytic
from diffprice.engines.base import Engine
from diffprice.errors import InputError
from diffprice.models.base import Model, RateDynamics
from diffprice.runtime.checks import require_type
from diffprice.runtime.shapes import shapes_of


class _Engines(Mapping[str, type[Engine]]):
    """Each loads when it is first asked for: loading all takes longer than a price does."""

    _NAMES: ClassVar[dict[str, str]] = {
        "fgt": "FGT",
        "cos": "COS",
        "pde": "PDE",
        "quadrature": "Quadrature",
        "gauss_hermite": "GaussHermite",
        "sgbm": "SGBM",
        "lsm": "LSM",
    }

    def __getitem__(self, name: str) -> type[Engine]:
        return getattr(diffprice, self._NAMES[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._NAMES)

    def __len__(self) -> int:
        return len(self._NAMES)


ENGINES = _Engines()
"""By the name that the command line uses, in order of preference."""


def suitable(dynamics: Any) -> Iterator[Engine]:
    """The engines that price ``dynamics``, with default settings."""
    return (engine for kind in ENGINES.values() if (engine := kind()).supports(dynamics))


def choose(engine: Engine | None, model: Model, dynamics: Any) -> Engine:
    """``engine`` if it suits the model; for None, the first that does."""
    if engine is None:
        return next(suitable(dynamics))
    require_type("engine", engine, Engine, "dp.FGT()")
    if not engine.supports(dynamics):
        names = ", ".join(type(other).__name__ for other in suitable(dynamics))
        raise InputError(
            f"{type(engine).__name__} cannot price {type(model).__name__} with "
            f"{dynamics.factors} factor(s): use one of {names}."
        )
    return engine


def fastest(dynamics: Any, is_one_date: bool = False) -> Engine:
    """The default engine for a price."""
    return _fastest(*shapes_of(dynamics), is_one_date)


@lru_cache(maxsize=256)
def _fastest(structure: Any, shapes: tuple, is_one_date: bool) -> Engine:
    """Asking whether dynamics follow a protocol is slow, so the answer is kept."""
    dynamics = structure.unflatten(jax.ShapeDtypeStruct(shape, float) for shape in shapes)
    if is_one_date and Analytic().supports(dynamics):
        return Analytic()
    # Its grids are sheared along a swap's exercise boundary, and suit two spots less well.
    if dynamics.factors == 2 and isinstance(dynamics, RateDynamics):
        return ENGINES["cos"]()
    return next(suitable(dynamics))


def dynamics_shapes(model: Model) -> Any:
    """The model's dynamics with shapes for leaves, which is all that planning reads."""
    return _dynamics_shapes(*shapes_of(model))


@lru_cache(maxsize=256)
def _dynamics_shapes(structure: Any, shapes: tuple) -> Any:
    dynamics = structure.unflatten(map(np.zeros, shapes)).example_dynamics()
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), float), dynamics)
