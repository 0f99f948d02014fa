"""`scaledflow demo`: simulate a portfolio, value it from its histories alone, and set the truth beside it."""

from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from threading import Thread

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
    interest = portfolio.settings.valuation.interest or 0.0
    recipe = digest(installed_code(), policies, seed, paper, interest)
    book_value = None
    if not (paper or _is_kept(folder, recipe)):
        book_value = _meanwhile(lambda: float(true_reserve(simulate_book(policies, seed), interest).sum()))
    summary = value_with_progress(portfolio)["summary"]
    headline = summary["headline"]
    with progress("solving the true value"):
        if paper:
            recipe = digest(recipe, headline["horizon"])
            if not _is_kept(folder, recipe):
                _keep(folder, float(true_values([0.0, headline["horizon"]], interest).present_value[-1]), recipe)
        elif book_value:
            _keep(folder, book_value.result(), recipe)
    truth = float((folder / TRUTH).read_text(encoding="utf-8"))
    print_summary(summary, console())
    say(f"Estimated reserve {amount(headline['reserve'])}, true value {amount(truth)}", "bold")
    say(f"Report: {Path(portfolio.out, 'report.html')}")


def _is_kept(folder: Path, recipe: str) -> bool:
    """Like the histories and the tables, the true value serves again while nothing behind it has changed."""
    return safe_write.claim(folder, [TRUTH]) == {recipe}


def _keep(folder: Path, truth: float, recipe: str) -> None:
    safe_write.write(folder, {TRUTH: lambda path: path.write_text(f"{truth!r}\n", encoding="utf-8")}, recipe)


def _meanwhile(solve: Callable[[], float]) -> Future[float]:
    """A run starts on one core, and leaves room for this. Unlike a pool's thread, it does not hold up an interrupt."""
    found = Future[float]()

    def work() -> None:
        try:
            found.set_result(solve())
        except BaseException as error:
            found.set_exception(error)

    Thread(target=work, daemon=True).start()
    return found
