"""Tests spend their time compiling, so all but those marked `shipped` optimise less."""

import gc
import importlib
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest


def _is_understood(flags):
    # XLA aborts the process on a flag that its version lacks.
    probe = [sys.executable, "-c", "import jax; jax.devices()"]
    run = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True)
    return run.returncode == 0


def pytest_configure(config):
    os.environ.setdefault("DIFFPRICE_CACHE", "off")
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    gc.set_threshold(200_000, 50, 100)  # JAX's caches hold millions of objects, slow to scan.
    if "XLA_FLAGS" not in os.environ and config.option.markexpr != "shipped":
        # The long tests run enough paths to need vector code.
        level = f"--xla_backend_optimization_level={int(config.option.markexpr == 'long')}"
        quicker = f"{level} --xla_cpu_use_fusion_emitters=false"
        os.environ["XLA_FLAGS"] = quicker if _is_understood(quicker) else level


@pytest.fixture(autouse=True)
def _room_to_compile():
    """Linux allows a process 65,530 memory maps, and each compiled kernel keeps some."""
    started = time.monotonic()
    yield
    # Counting them takes longer than most tests do, and a quick test has compiled next to nothing.
    maps = Path("/proc/self/maps")
    is_slow = time.monotonic() - started > 0.2
    if is_slow and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        importlib.import_module("diffprice.runtime.programs").Program.release_memory()
        gc.collect()
