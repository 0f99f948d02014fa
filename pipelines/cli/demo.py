"""`scaledflow demo`: simulate a portfolio, value it from its histories alone, and set the truth beside it."""

from collections.abc import Callable
from pathlib import Path

from scaledflow.assets.engine.machine import installed_code
from scaledflow.assets.engine.step import digest
from scaledflow.assets.report import print_summary
from scaledflow.assets.report.summary.words import amount
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.assets.storage import safe_write
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book
from scaledflow.estimators.simulation.truth import true_values
from scaledflow.pipelines.cli.terminal import console, progress, say
from scaledflow.pipelines.cli.valuing import value_with_progress
from scaledflow.pipelines.deployment import Deployment

TRUTH = ".true-value"


def demonstrate(folder: Path, policies: int, seed: int, paper: bool) -> None:
    with progress("simulating"):
        portfolio = Deployment.load((write_portfolio if paper else write_mixed_book)(folder, policies, seed))
    summary = value_with_progress(portfolio)["summary"]
    print_summary(summary, console())
    headline, interest = summary["headline"], portfolio.settings.valuation.interest or 0.0

    def solve() -> float:
        if paper:
            return float(true_values([0.0, headline["horizon"]], interest).present_value[-1])
        return float(true_reserve(simulate_book(policies, seed), interest).sum())

    truth = _kept(folder, solve, digest(installed_code(), policies, seed, paper, interest, headline["horizon"]))
    say(f"Estimated reserve {amount(headline['reserve'])}, true value {amount(truth)}", "bold")
    say(f"Report: {Path(portfolio.out, 'report.html')}")


def _kept(folder: Path, solve: Callable[[], float], recipe: str) -> float:
    """Like the histories and the tables, the true value serves again while nothing behind it has changed."""
    if safe_write.claim(folder, [TRUTH]) != {recipe}:
        truth = solve()
        safe_write.write(folder, {TRUTH: lambda path: path.write_text(f"{truth!r}\n", encoding="utf-8")}, recipe)
    return float((folder / TRUTH).read_text(encoding="utf-8"))
