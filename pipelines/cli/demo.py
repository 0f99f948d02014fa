"""`scaledflow demo`: simulate a portfolio, value it from its histories alone, and set the truth beside it."""

from pathlib import Path

from scaledflow.assets.report import print_summary
from scaledflow.assets.report.summary.words import amount
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book
from scaledflow.estimators.simulation.truth import true_values
from scaledflow.pipelines.cli.terminal import console, progress, say
from scaledflow.pipelines.cli.valuing import value_with_progress
from scaledflow.pipelines.deployment import Deployment


def demonstrate(folder: Path, policies: int, seed: int, paper: bool) -> None:
    with progress("simulating"):
        portfolio = Deployment.load((write_portfolio if paper else write_mixed_book)(folder, policies, seed))
    summary = value_with_progress(portfolio)["summary"]
    print_summary(summary, console())
    headline, interest = summary["headline"], portfolio.settings.valuation.interest or 0.0
    if paper:
        truth = true_values([0.0, headline["horizon"]], interest).present_value[-1]
    else:
        truth = true_reserve(simulate_book(policies, seed), interest).sum()
    say(f"Estimated reserve {amount(headline['reserve'])}, true value {amount(float(truth))}", "bold")
    say(f"Report: {Path(portfolio.out, 'report.html')}")
