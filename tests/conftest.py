"""Tests spend their time compiling, so they ask XLA to optimise less."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest

QUICK_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"


def _is_understood(flags):
    # XLA aborts the process on a flag that its version lacks.
    probe = [sys.executable, "-c", "import jax; jax.devices()"]
    run = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True)
    return run.returncode == 0


if "XLA_FLAGS" not in os.environ:
    for flags in (QUICK_FLAGS, QUICK_FLAGS.split()[0]):
        if _is_understood(flags):
            os.environ["XLA_FLAGS"] = flags
            break

os.environ.setdefault("DIFFPRICE_CACHE", "off")


@pytest.fixture(autouse=True)
def _room_to_compile():
    """Linux allows a process 65,530 memory maps, and each compiled kernel keeps some."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        sys.modules["jax"].clear_caches()
        gc.collect()
