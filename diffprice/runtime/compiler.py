"""Asking XLA for machine code, and turning that code into bytes and back."""

import enum
import hashlib
import importlib
import io
import os
import pickle
import platform
import sys
from functools import cache
from pathlib import Path
from typing import Any

import equinox
import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered

_TRACING_SETTINGS = (
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_random_seed_offset",
    "jax_threefry_partitionable",
)


class Effort(enum.Enum):
    """What a program asks of the compiler."""

    QUICK_COMPILE = enum.auto()
    """No optimisation, which halves the wait and makes the code some five times slower."""

    BALANCED = enum.auto()
    """For one that runs in milliseconds: quick to compile in a hurry, and otherwise optimised."""

    FAST_CODE = enum.auto()


OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,  # The older code generator takes half the time.
    # The first pass would undo `numerics.special.once`, and the second splits each sum in two.
    "xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter",
}

_ON_ONE_THREAD: dict[str, Any] = {
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": f"{OPTIONS['xla_disable_hlo_passes']},cpu-parallel-task-assigner",
}
"""For a short program, where waking another thread takes longer than the work that it gets."""

_unknown_options: set[str] = set()


def setting(name: str) -> Any:
    """One of JAX's settings, as this thread sees it, or None if this release lacks it."""
    return getattr(jax.config, name, None)


def compiled(lowered: Lowered, is_optimised: bool, is_short: bool = False) -> Compiled:
    """With the options that suit it, less any that XLA_FLAGS sets or that this JAX lacks."""
    # Never level 2: there the older code generator of jaxlib 0.10.2 gets some gradients wrong.
    wanted = OPTIONS | {"xla_backend_optimization_level": 1 if is_optimised else 0}
    wanted |= _ON_ONE_THREAD if is_short else {}
    left_out = _unknown_options | {name for name in wanted if name in os.getenv("XLA_FLAGS", "")}
    options: dict[str, Any] = {
        name: value for name, value in wanted.items() if name not in left_out
    }
    if _device().platform != "cpu" or not options:
        return lowered.compile()
    try:
        return lowered.compile(compiler_options=options)
    except jax.errors.JaxRuntimeError as error:
        refused = {name for name in options if name in str(error)}
    _unknown_options.update(refused)
    return compiled(lowered, is_optimised, is_short) if refused else lowered.compile()


def stored(program: Compiled, lowered: Lowered, notes: Any) -> bytes | None:
    """The machine code and ``notes``, or None on a backend that cannot save code."""
    needs_lapack = "@lapack_" in lowered.as_text()
    try:
        return pickle.dumps((serialize(program), needs_lapack, pickle.dumps(notes)))
    except (ValueError, RuntimeError, TypeError, pickle.PicklingError):
        return None


def restored(content: bytes) -> tuple[Compiled, bytes] | None:
    """The inverse of `stored`, or None if XLA will not take the code back.

    The notes stay pickled: opening them imports modules, which another thread may be importing.
    """
    (code, takes, gives), needs_lapack, notes = pickle.loads(content)
    if needs_lapack:
        _load_lapack()
    device = _device()
    try:
        return deserialize_and_load(code, takes, gives, device.client, [device]), notes
    except jax.errors.JaxRuntimeError:
        return None


def key_of(signature: Any) -> str | None:
    """A digest of ``signature``, and of all else that the machine code depends on.

    None if it holds a class from elsewhere, such as a user's model, whose code might change.
    """
    device, content = _device(), io.BytesIO()
    settings = [*map(setting, _TRACING_SETTINGS)]
    machine = device.id, device.device_kind, device.client.platform_version, _processor()
    versions = sys.version, *(module.__version__ for module in (jax, jaxlib, equinox, np))
    pickler = _OwnCodePickler(content)
    pickler.fast = True  # Otherwise the bytes depend on which equal objects are the same object.
    try:
        pickler.dump((signature, repr(settings), machine, versions, os.getenv("XLA_FLAGS")))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return hashlib.sha256(content.getvalue()).hexdigest()


class _OwnCodePickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        package = str(getattr(value, "__module__", "builtins")).partition(".")[0]
        if package not in {"diffprice", "jax", "jaxlib", "equinox", "numpy"}.union(
            sys.stdlib_module_names
        ):
            raise pickle.PicklingError(package)
        return NotImplemented


def _device() -> Any:
    chosen = setting("jax_default_device")
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


@cache
def _processor() -> str:
    """Code is compiled for this processor's instructions, and a home folder may be shared."""
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), None)
    return features or platform.node()


@cache
def _load_lapack() -> None:
    """JAX links LAPACK as it lowers a call to it, which saved code would skip."""
    try:
        importlib.import_module("jaxlib.cpu._lapack").initialize()
    except (ImportError, AttributeError):
        jax.jit(jnp.linalg.cholesky).lower(np.eye(2))
