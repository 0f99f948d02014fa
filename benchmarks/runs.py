"""Whole commands, each into an empty folder, from Parquet to the report with standard errors."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np

from benchmarks import floors
from benchmarks.timing import Timed, line, timed, timed_process
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book

SCALEDFLOW = Path(sys.executable).with_name("scaledflow")


def compare(policies: int, folder: Path) -> Iterator[str]:
    for dated, kind, order in ((False, "spells", "stop"), (True, "dated census", "exit")):
        _run("warming up", write_portfolio(folder / f"warm {kind}", 1000, 1, dated=dated))
        results = []
        for count, most in ((policies, 30), (10 * policies, 8)):
            file = write_portfolio(folder / f"{kind} {count}", count, 1, dated=dated)
            plain = _edited(file, "plain", "in_force = true", "")
            floor = timed("DuckDB loads and sorts", lambda f=file, o=order: floors.load_sorted(_data(f), o), 3)
            results.append(_run(f"`run`, {count:,} policies, {kind}", plain))
            yield line(results[-1], floor, most)
            if dated and count == policies:
                yield line(_run("with `in_force`", file), results[-1]._replace(name="without"), most=3)
        whole, reserve = results[-1], _reserve(plain)
        yield line(whole._replace(peak_gb=None), results[0]._replace(name="a tenth as many"), most=12)
        yield line(_run("in 1,000 segments", _segmented(plain)), whole._replace(name="in one"), most=2)
        if not dated:
            limited = _edited(file, "limited", "[valuation]", '[compute]\nmemory_limit = "1GB"\n[valuation]')
            yield line(_run('with `memory_limit = "1GB"`', limited), whole._replace(name="without"))
            np.testing.assert_allclose(_reserve(limited), reserve, rtol=1e-10)
        shutil.rmtree(file.parent)


def book(policies: int, folder: Path) -> Iterator[str]:
    """Beside the solver of the true reserve, which knows the one contract and its rates, and runs on one thread."""
    _run("warming up", write_mixed_book(folder / "warm", 1000, 1))
    file, simulated, truth = write_mixed_book(folder / "book", policies, 1), simulate_book(policies, 1), []
    solver = timed("the true reserve's solver", lambda: truth.append(true_reserve(simulated).sum()), 1)
    alone = _edited(file, "alone", "[valuation]", "[valuation]\nestimators = []")
    for name, valuation in ((f"`run`, {policies:,} policies, mixed book", file), ("with `estimators = []`", alone)):
        yield line(_run(name, valuation), solver)
        query = "select present_value, se from read_csv(?) where payment = 'total'"
        [(reserve, se)] = duckdb.execute(query, [str(file.with_name("out") / "totals.csv")]).fetchall()
        np.testing.assert_allclose(reserve, truth[0], atol=5 * se)


def cluster(policies: int, folder: Path) -> Iterator[str]:
    file = write_portfolio(folder, policies, 1, dated=True)
    plain = _edited(file, "plain", "in_force = true", "")
    alone, reserve = _run("one process", plain), _reserve(plain)
    sharded = _edited(plain, "sharded", "[valuation]", "[compute]\nworkers = 2\n[valuation]")
    yield line(_run(f"2 Dask workers, {policies:,} policies, dated census", sharded), alone)
    np.testing.assert_allclose(_reserve(sharded), reserve, rtol=1e-10)


def start_up(_: int, folder: Path) -> Iterator[str]:
    def median(name: str, *command: object, fresh: Path | None = None) -> Timed:
        return timed(name, lambda: (fresh and shutil.rmtree(fresh, ignore_errors=True), timed_process(name, command)))

    dagster, demo = median("`import dagster`", sys.executable, "-c", "import dagster"), folder / "demo"
    yield line(median("`scaledflow --help`", SCALEDFLOW, "--help"), dagster, most=0.25)
    yield line(median("`scaledflow demo`, again", SCALEDFLOW, "demo", "--out", demo), dagster, most=4)
    yield line(median("the same into an empty folder", SCALEDFLOW, "demo", "--out", demo, fresh=demo), dagster)


def _run(name: str, file: Path) -> Timed:
    out = file.with_name("out")
    shutil.rmtree(out, ignore_errors=True)
    result = timed_process(name, [SCALEDFLOW, "run", file, "--out", out])
    if (out / "report.html").stat().st_size > 5e6:
        raise RuntimeError(f"{name}: the report is larger than 5 MB")
    return result


def _reserve(file: Path) -> tuple[float, float]:
    query = "select reserve, se from read_csv(?) where time = 0 and state = 'active'"
    return duckdb.execute(query, [str(file.with_name("out") / "reserves.csv")]).fetchall()[0]


def _data(file: Path) -> Path:
    return file.with_name("histories.parquet")


def _edited(file: Path, name: str, old: str, new: str) -> Path:
    edited = file.with_stem(name)
    edited.write_text(file.read_text().replace(old, new))
    return edited


def _segmented(file: Path) -> Path:
    with duckdb.connect() as connection:
        connection.execute("set enable_progress_bar = false")
        branches = connection.read_parquet(str(_data(file))).project("*, 'branch ' || policy % 1000 as branch")
        branches.write_parquet(str(file.with_name("branches.parquet")))
    moved = _edited(file, "segmented", "histories.parquet", "branches.parquet")
    return _edited(moved, "segmented", "[valuation]", '[valuation]\nsegment_by = ["branch"]')
