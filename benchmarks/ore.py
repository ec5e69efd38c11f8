"""FGT against the Open Source Risk Engine's LGM grid, at equal error."""

import json
import subprocess
import sys
from collections.abc import Iterator

import diffprice as dp
from benchmarks.fgt import ONE_FACTOR, against, error_bp, priced
from benchmarks.harness import Row, Timing


def run() -> Iterator[Row]:
    command = [sys.executable, "-m", "benchmarks.ore_peer"]
    rows = json.loads(subprocess.check_output(command, input=json.dumps(ONE_FACTOR), text=True))
    grids = {nodes: Timing(price, seconds, seconds) for nodes, price, seconds in rows}
    ours = priced(ONE_FACTOR, dp.FGT())
    for bp, at_least in ((0.1, None), (0.01, 10), (0.001, 10)):
        # If no grid is that accurate, the finest stands in, which understates the ratio.
        nodes = min((n for n in grids if error_bp(grids[n], ONE_FACTOR) <= bp), default=max(grids))
        name = f"hw_1y9y_receiver within {bp} bp: FGT over ORE at {nodes} nodes a deviation"
        yield against(name, ONE_FACTOR, ours, grids[nodes], bp, at_least)
