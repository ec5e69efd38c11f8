"""Tests spend their time compiling, so they ask XLA to optimise less."""

import os
import subprocess
import sys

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
