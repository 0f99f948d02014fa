"""python -m benchmarks.coverage [--books N] [--coarse]: how often a book's 95% interval holds its true reserve.

For docs/risk.md. Some books share a run, to spread its fixed cost: each is a segment with cells of its own, so its
figures are those that it would have alone.
"""

import argparse
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Run
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.simulated_tables import book_frame
from scaledflow.assets.tables.graph import called_for
from scaledflow.estimators.reserves.jackknife import Z_95
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book

POLICIES, BOOKS_A_RUN = 5_000, 25
_ESTIMATES = """
    select segment::int as seed, sum(reserve) as reserve, any_value(errors.se) as se
    from portfolio join (from portfolio_errors where state is null) as errors using (segment) group by 1 order by 1
"""


def estimates(seeds: range, is_coarse: bool, policies: int = POLICIES) -> pd.DataFrame:
    """Each book's reserve and standard error. A coarse basis has one cell for each jump."""
    frame = pd.concat([book_frame(policies, seed).assign(book=seed) for seed in seeds], ignore_index=True)
    with TemporaryDirectory() as name:
        folder = Path(name)
        given = tomllib.loads(write_mixed_book(folder, 1, 1).read_text(encoding="utf-8"))
        given["valuation"] |= {"estimators": [], "shifts": [], "segment_by": ["book"]}
        for entry in given["basis"]:
            entry["estimate_by"].insert(0, "book")
            if is_coarse:
                entry |= {"estimate_by": ["book"], "bands": {}}
        valuation = Valuation(parse(Settings, given), folder, frame=frame.drop(columns="policy"))
        with Run(valuation, None, folder / "scratch") as run:
            for step in called_for(run.settings):
                run.build(step)
                if step.name == "portfolio":
                    break
            return run.warehouse.execute(_ESTIMATES).df().set_index("seed")


def summary(found: pd.DataFrame) -> str:
    """The errors are shares of the true reserve."""
    error, se = found["reserve"] / found["truth"] - 1, found["se"] / found["truth"]
    covered = (error.abs() <= Z_95 * se).mean()
    return f"| {len(found):,} | {covered:.1%} | {error.mean():+.3%} | {error.std():.3%} | {se.mean():.3%} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage")
    parser.add_argument("--books", type=int, default=1000, help="their seeds count from 1")
    parser.add_argument("--coarse", action="store_true", help="one cell for each jump, in place of the true bands")
    arguments, found = parser.parse_args(), []
    print(
        "| Books so far | Covered | Mean error | Its standard deviation | Mean standard error |\n|--:|--:|--:|--:|--:|"
    )
    for first in range(1, arguments.books + 1, BOOKS_A_RUN):
        seeds = range(first, min(first + BOOKS_A_RUN, arguments.books + 1))
        truth = [true_reserve(simulate_book(POLICIES, seed)).sum() for seed in seeds]
        found.append(estimates(seeds, arguments.coarse).assign(truth=truth))
        print(summary(pd.concat(found)), flush=True)


if __name__ == "__main__":
    main()
