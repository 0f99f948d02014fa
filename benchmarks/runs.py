"""Whole commands, each into an empty folder, from Parquet to the report with standard errors."""

import shutil
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np

from benchmarks import floors
from benchmarks.commands import SCALEDFLOW, edited, segmented, timed_run
from benchmarks.timing import Timed, line, timed, timed_process
from scaledflow.assets.simulation.portfolio_files import write_portfolio


def compare(policies: int, folder: Path) -> Iterator[str]:
    for dated, kind, order in ((False, "spells", "stop"), (True, "dated census", "exit")):
        timed_run("warming up", write_portfolio(folder / f"warm {kind}", 1000, 1, dated=dated))
        results = []
        for count, most in ((policies, 30), (10 * policies, 8)):
            file = write_portfolio(folder / f"{kind} {count}", count, 1, dated=dated)
            plain = edited(file, "plain", "in_force = true", "")
            floor = timed("DuckDB loads and sorts", lambda f=file, o=order: floors.load_sorted(_data(f), o), 3)
            results.append(timed_run(f"`run`, {count:,} policies, {kind}", plain))
            yield line(results[-1], floor, most)
            if dated and count == policies:
                yield line(timed_run("with `in_force`", file), results[-1]._replace(name="without"), most=3)
        whole, reserve = results[-1], _reserve(plain)
        yield line(whole._replace(peak_gb=None), results[0]._replace(name="a tenth as many"), most=12)
        yield line(timed_run("in 1,000 segments", segmented(plain, 1000)), whole._replace(name="in one"), most=2)
        if not dated:
            limited = edited(file, "limited", "[valuation]", '[compute]\nmemory_limit = "1GB"\n[valuation]')
            yield line(timed_run('with `memory_limit = "1GB"`', limited), whole._replace(name="without"))
            np.testing.assert_allclose(_reserve(limited), reserve, rtol=1e-10)
        shutil.rmtree(file.parent)


def start_up(_: int, folder: Path) -> Iterator[str]:
    def median(name: str, *command: object, fresh: Path | None = None) -> Timed:
        seconds = []
        for _ in range(6):  # the first warms
            if fresh:
                shutil.rmtree(fresh, ignore_errors=True)
            seconds.append(timed_process(name, command).seconds)
        return Timed(name, statistics.median(seconds[1:]))

    dagster, demo = median("`import dagster`", sys.executable, "-c", "import dagster"), folder / "demo"
    yield line(median("`scaledflow --help`", SCALEDFLOW, "--help"), dagster, most=0.25)
    yield line(median("`scaledflow demo`, again", SCALEDFLOW, "demo", "--out", demo), dagster, most=4)
    yield line(median("the same into an empty folder", SCALEDFLOW, "demo", "--out", demo, fresh=demo), dagster)


def _reserve(file: Path) -> tuple[float, float]:
    query = "select reserve, se from read_csv(?) where time = 0 and state = 'active'"
    return duckdb.execute(query, [str(file.with_name("out") / "reserves.csv")]).fetchall()[0]


def _data(file: Path) -> Path:
    return file.with_name("histories.parquet")
