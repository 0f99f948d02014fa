"""The mixed book, whose policies each have their own terms."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.commands import edited, timed_run
from benchmarks.timing import line, timed
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book


def compare(policies: int, folder: Path) -> Iterator[str]:
    """Beside the solver of the true reserve, which knows the one contract and its rates, and runs on one thread."""
    timed_run("warming up", write_mixed_book(folder / "warm", 1000, 1))
    file, simulated, truth = write_mixed_book(folder / "book", policies, 1), simulate_book(policies, 1), []
    solver = timed("the true reserve's solver", lambda: truth.append(true_reserve(simulated).sum()), 1)
    alone = edited(file, "alone", "[valuation]", "[valuation]\nestimators = []")
    for name, valuation in ((f"`run`, {policies:,} policies, mixed book", file), ("with `estimators = []`", alone)):
        yield line(timed_run(name, valuation), solver)
        query = "select present_value, se from read_csv(?) where payment = 'total'"
        [(reserve, se)] = duckdb.execute(query, [str(file.with_name("out") / "totals.csv")]).fetchall()
        np.testing.assert_allclose(reserve, truth[0], atol=5 * se)
