"""`diffprice price` from a cold process, with an empty compilation cache and with a full one."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, timed
from diffprice.io import demo


def run() -> Iterator[Row]:
    program = Path(sys.executable).with_name("diffprice")
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"DIFFPRICE_CACHE": cache}

        def launch(*arguments: str | Path) -> bytes:
            return subprocess.check_output([program, *arguments], env=settings)

        price = timed(lambda: launch("price", demo.TRADE, "--market", demo.MARKET), seconds=8)
        usage = timed(lambda: launch("--help"))
    yield Row(
        "diffprice price, first run, s", price.first, "calibration and all Greeks", at_most=20
    )
    yield Row("diffprice price, repeated, s", price.warm, "from the cache", at_most=4)
    yield Row("first over repeated", price.first / price.warm, "", at_least=3)
    yield Row("diffprice --help, s", usage.warm, "no JAX")
