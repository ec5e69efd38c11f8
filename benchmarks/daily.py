"""A user's day, from cold, beside QuantLib's bump-and-recalibrate job."""

import compileall
import datetime
import os
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import diffprice
from benchmarks.calibration import MARKET, TRADE, quantlib_job
from benchmarks.harness import Row, duration, timed
from diffprice.runtime.processes import MOST_PROCESSES

_IMPORTS = "import jax, equinox, QuantLib, typer, pydantic; jax.numpy.ones(1)"
_WEEK = """
import sys, diffprice as dp
for path in sys.argv[1:]:
    market = dp.read_market(path)
    for years in (2, 4, 7, 9, 12, 14, 17, 19, 22, 24, 27, 29):
        terms = dict(index="SOFR", side="payer", notional=1e7, strike=0.037, start="1Y")
        dp.risk(dp.BermudanSwaption(**terms, end=f"{years + 1}Y"), dp.HullWhite(0.03), market)
"""


def later_market(folder: Path, weeks: int) -> Path:
    """A copy of the market, that many weeks on, with other quotes."""
    copy = Path(
        shutil.copytree(MARKET.parent, folder / f"week{weeks}", copy_function=shutil.copyfile)
    )
    copy.chmod(0o700)
    text = MARKET.read_text()
    date = re.search(r"date = (\S+)", text)[1]
    moved = datetime.date.fromisoformat(date) + datetime.timedelta(weeks=weeks)
    (copy / MARKET.name).write_text(text.replace(date, str(moved)))
    quotes = (copy / "sofr.csv").read_text()
    scaled = re.sub(r"\d+\.\d+", lambda rate: f"{float(rate[0]) * (1 + 0.004 * weeks):.6f}", quotes)
    (copy / "sofr.csv").write_text(scaled)
    return copy / MARKET.name


def seconds(cache: Path | str, *command: str | Path) -> float:
    started = time.perf_counter()
    subprocess.check_output(command, env=os.environ | {"DIFFPRICE_CACHE": str(cache)})
    return time.perf_counter() - started


def _book(folder: Path, program: Path, markets: list[Path], job: float) -> list[Row]:
    """The cache is filled by a small book on one day, and the large one is run on another."""
    random, times = np.random.default_rng(0), []
    for count, market in zip((1_000, 10_000), markets, strict=False):
        rows = ["id,type,index,side,notional,strike,start,end"]
        for number in range(count):
            start, years = random.integers(3, 13), random.integers(2, 26)
            side, strike = random.choice(["payer", "receiver"]), random.uniform(3, 5)
            terms = f"{side},10000000,{strike:.3f}%,{start}M,{start + 12 * years}M"
            rows.append(f"T{number},bermudan_swaption,SOFR,{terms}")
        (book := folder / "book.csv").write_text("\n".join(rows))
        options = "--market", market, "--out", folder / "risk.csv"
        times.append(seconds(folder / "Hull-White", program, "book", book, *options))
    label = "diffprice book, 10,000 Bermudans of 2 to 25 years on a new day: QuantLib jobs"
    detail = f"{duration(times[1])}; the first 1,000 took {duration(times[0])}"
    largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    count = min(os.cpu_count() or 1, MOST_PROCESSES)
    bound = f"{count} processes, if each were as large as the largest of this module"
    return [
        Row(label, times[1] / job, detail, at_most=25),
        Row("Its peak memory, GB, at most", count * largest, bound, at_most=4),
    ]


def run(with_book: bool = True) -> Iterator[Row]:
    compileall.compile_dir(Path(diffprice.__file__).parent, quiet=1)  # As an install does.
    program, job = Path(sys.executable).with_name("diffprice"), quantlib_job().warm
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        markets = [later_market(folder, weeks) for weeks in range(1, 6)]
        (longer := folder / "longer.toml").write_text(
            TRADE.read_text()
            .replace("2026-10-02", "2026-11-16")
            .replace("2035-10-02", "2036-11-16")
        )
        (g2 := folder / "g2.toml").write_text('[model]\ntype = "g2"\n')

        for label, model, most in (("Hull-White", (), 4), ("G2++", ("--model", g2), 10)):
            cache = folder / label
            first = seconds(cache, program, "price", TRADE, "--market", MARKET, *model)
            detail = f"{duration(first)}; one job is {duration(job)}"
            yield Row(
                f"First diffprice price, {label}: QuantLib jobs", first / job, detail, None, most
            )
            pairs = [
                (
                    seconds(cache, program, "price", longer, "--market", market, *model),
                    seconds("off", sys.executable, "-c", _IMPORTS),
                )
                for market in markets
            ]
            ours, imports = map(statistics.median, zip(*pairs, strict=True))
            yield Row(
                f"Another trade on another day, {label}: over a process that only imports",
                ours / imports,
                f"{duration(ours)} against {duration(imports)}",
                at_most=None if model else 1.35,
            )

        week = seconds("off", sys.executable, "-c", _WEEK, *markets)
        books = _book(folder, program, markets, job) if with_book else []
    label = "12 Bermudans of 2 to 29 years on 5 days, from cold: times faster than 60 jobs"
    yield Row(label, 60 * job / week, duration(week), at_least=4)
    yield from books
    usage = timed(lambda: subprocess.check_output([program, "--help"]))
    yield Row("diffprice --help, s", usage.warm, "no JAX")
