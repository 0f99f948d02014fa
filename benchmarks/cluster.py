"""Two Dask workers beside one process, and the share of the work that stays in the run's own process."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.commands import edited, timed_run
from benchmarks.timing import Timed, line
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio

# The workers are the run's children. Their scheduler is a thread of the run, and counts with it.
_ACCOUNTED = """
import json, resource
from scaledflow.pipelines.cli import main

try:
    main()
finally:
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(json.dumps([(each.ru_utime + each.ru_stime, each.ru_maxrss / 1e6) for each in used]))
"""


def compare(policies: int, folder: Path) -> Iterator[str]:
    plain = edited(write_portfolio(folder / "census", policies, 1, dated=True), "plain", "in_force = true", "")
    alone = timed_run("one process", plain)
    yield line(_on_workers(f"2 Dask workers, {policies:,} policies, dated census", plain)[0], alone)
    _check_tables(plain)
    yield from book(policies, folder)


def book(policies: int, folder: Path) -> Iterator[str]:
    small, file = write_mixed_book(folder / "small", policies // 10, 1), write_mixed_book(folder / "book", policies, 1)
    timed_run("warming up", small)
    alone, (_, *fewer) = timed_run("one process", file), _on_workers("a tenth as many", small)
    whole, own, workers = _on_workers(f"2 Dask workers, {policies:,} policies, mixed book", file)
    _check_tables(file)
    yield line(whole, alone)
    yield line(own, Timed(f"all (a worker's peak {workers.peak_gb:.1f} GB)", own.seconds + workers.seconds), most=0.1)
    a_million = 1e6 / (policies - policies // 10)
    more, elsewhere = ((a.seconds - b.seconds) * a_million for a, b in zip((own, workers), fewer, strict=True))
    yield line(Timed("the same for each further million", more), Timed("all", more + elsewhere), most=0.1)


def _on_workers(name: str, file: Path) -> tuple[Timed, Timed, Timed]:
    """The wall time, and the CPU seconds and peak memory of the run's own process and of its workers."""
    sharded, out = edited(file, "sharded", "[valuation]", "[compute]\nworkers = 2\n[valuation]"), _sharded_out(file)
    shutil.rmtree(out, ignore_errors=True)
    # On Linux a child's peak memory starts at its parent's, so a shell stands between.
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", _ACCOUNTED, "run", sharded, "--out", out]
    start, warm = time.perf_counter(), os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, stdout=subprocess.PIPE, env=warm, check=True)
    own, workers = json.loads(done.stdout.splitlines()[-1])
    wall = Timed(name, time.perf_counter() - start)
    return wall, Timed("CPU seconds in the run's own process", *own), Timed("in the workers", *workers)


def _sharded_out(file: Path) -> Path:
    return file.with_name("sharded out")


def _check_tables(file: Path) -> None:
    for table in file.with_name("out").glob("*.csv"):
        ours, theirs = pd.read_csv(_sharded_out(file) / table.name), pd.read_csv(table)
        # A standard error that is 0 is the root of rounding, so it gets an absolute tolerance.
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-10, atol=1e-7, obj=table.stem)
