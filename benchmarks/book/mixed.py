"""The mixed book, whose policies each have their own terms, beside a kernel written for its one contract."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.book import floor as book_floor
from benchmarks.book import steps
from benchmarks.commands import edited, timed_run
from benchmarks.timing import Timed, line, timed, timed_warm
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.machine import cores
from scaledflow.assets.engine.run import Run
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.tables.book.projection import projection
from scaledflow.assets.tables.book.scenarios import scenarios
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import Book, simulate_book

CHECKED = 20_000  # histories: the true reserve takes far longer than the floor

# What each changes, how, and the most projections that it may cost. The last two should cost far less than one.
SCENARIOS = (
    ("a force", 'forces = [{ to = "dead", times = 1.15 }]', 1),
    ("interest alone", "shift = 0.01", None),
    ("an amount alone", 'payments = [{ name = "expenses", times = 1.1 }]', None),
)


def compare(policies: int, folder: Path) -> Iterator[str]:
    file, (floor, reserve) = write_mixed_book(folder / "book", policies, 1), _floor(policies)
    warm = _warmed(folder)
    list(_parts(warm, floor))

    alone = edited(file, "alone", "[valuation]", "[valuation]\nestimators = []")
    for name, valuation in ((f"`run`, {policies:,} policies, mixed book", file), ("with `estimators = []`", alone)):
        yield line(timed_run(name, valuation), floor, most=6, under_gb=2)
        _check_total(valuation, reserve)
    yield from _parts(alone, floor)


def ten_times(policies: int, folder: Path) -> Iterator[str]:
    _warmed(folder)
    tenth = timed_run("a tenth as many", write_mixed_book(folder / "tenth", policies, 1))
    file = write_mixed_book(folder / "book", 10 * policies, 1)
    yield line(timed_run(f"`run`, {10 * policies:,} policies, mixed book", file), tenth, most=12, under_gb=6)
    _check_total(file, book_floor.reserves(book_floor.in_force(simulate_book(10 * policies, 1)), cores()).sum())


def _warmed(folder: Path) -> Path:
    file = write_mixed_book(folder / "warm", 1000, 1)
    timed_run("warming up", file)
    return file


def _floor(policies: int) -> tuple[Timed, float]:
    """Its time on all cores, from arrays of ages and durations, and the book's reserve."""
    book, threads = simulate_book(policies, 1), cores()
    held = book_floor.in_force(book)
    reserves = book_floor.reserves(held, threads)
    _check_floor(book, reserves)
    return timed("the kernel for its one contract", lambda: book_floor.reserves(held, threads)), reserves.sum()


def _check_floor(book: Book, reserves: Floats) -> None:
    """To the projection's precision: 2e-4 of each policy's gross present value."""
    first = Book(**{name: column[:CHECKED] for name, column in vars(book).items()})
    truth, outgo = (true_reserve(each)[first.in_force] for each in (first, replace(first, premium=0 * first.premium)))
    np.testing.assert_array_less(np.abs(reserves[: len(truth)] - truth), 2e-4 * (2 * outgo - truth))


def _check_total(file: Path, reserve: float) -> None:
    """A run estimates the rates that the floor knows, so they agree only within its error."""
    query = "select present_value, se from read_csv(?) where payment = 'total'"
    [(total, se)] = duckdb.execute(query, [str(file.with_name("out") / "totals.csv")]).fetchall()
    np.testing.assert_allclose(total, reserve, atol=5 * se)


def _parts(file: Path, floor: Timed) -> Iterator[str]:
    """The projection and the scenarios, in the warehouse that a run of the file has left."""
    with steps.opened(file) as run:
        steps.build(run, projection)
        one, found = steps.timed_projection("the projection alone", run)
        np.testing.assert_allclose(found.reserves.sum(), run.warehouse.value("select sum(reserve) from projected"))
        yield line(one, floor, most=2)
        yield line(steps.timed_step("the step `projection`, with shifts and derivatives", run, projection), floor)
        for what, change, most in SCENARIOS:
            stressed = edited(file, "stressed", "[valuation]", f'[[scenarios]]\nname = "{what}"\n{change}\n[valuation]')
            yield line(_scenario(what, run, stressed), one._replace(name="one projection"), most)


def _scenario(what: str, run: Run, file: Path) -> Timed:
    """What the file's scenario adds to the steps `projection` and `scenarios`, on the run's tables."""

    def both() -> None:
        projection.build(run)
        if run.settings.scenarios:
            scenarios.build(run)

    plain, stressed, times = run.settings, Valuation.load(file).settings, []
    for run.settings in (plain, stressed) * 3:  # in turns, since the difference may be small
        times.append(timed_warm(what, both, enough=1e-9).seconds)
    if not run.warehouse.value("select change from scenarios"):
        raise RuntimeError(f"The scenario that changes {what} left the reserve as it was")
    run.settings = plain
    return Timed(f"a scenario that changes {what}", min(times[1::2]) - min(times[::2]))
