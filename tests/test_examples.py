"""Each example gives what its pages say, and is within sampling error of the truth where that is known."""

import re
import runpy
import shutil
import tomllib
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from support.book.running import tables

from scaledflow.assets.api import simulate, value
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book
from scaledflow.estimators.simulation.truth import true_values

EXAMPLES = Path(__file__).parents[1] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::scaledflow.assets.api.ValuationWarning")


@pytest.mark.parametrize("name", ["early-retirement", "disability", "with-profit"])
def test_censoring_costs_only_sampling_error(name):
    histories = runpy.run_path(EXAMPLES / name / "simulate.py")["histories"]
    seen, whole = (value(histories(3000, censored), EXAMPLES / name / "valuation.toml") for censored in (True, False))
    estimate, truth = seen.reserves.iloc[0], whole.reserves.iloc[0]
    assert 0 < abs(estimate.reserve - truth.reserve) < 3 * estimate.se


def test_the_free_policy_contract_is_near_its_true_reserve():
    results = value(simulate(5000, seed=1), EXAMPLES / "free-policy" / "valuation.toml")
    at_issue = results.reserves.query("time == 0 and state == 'active'")
    truth = true_values([40.0], 0.02).present_value[0]
    assert f"{truth:,.0f}" in (EXAMPLES / "free-policy" / "README.md").read_text()
    assert (abs(at_issue.reserve - truth) < 4 * at_issue.se.iloc[0]).all()
    assert len(results.variants) == 4


def test_each_stress_of_solvency_ii_falls_on_the_product_that_it_should():
    histories = runpy.run_path(EXAMPLES / "solvency-ii" / "simulate.py")["histories"]
    found = value(histories(1000), EXAMPLES / "solvency-ii" / "valuation.toml").scenarios
    change = found.pivot(index="scenario", columns="segment", values="change")
    assert (change >= 0).all(axis=None) and change.any(axis=1).all()
    page = (EXAMPLES / "solvency-ii" / "README.md").read_text()
    assert [name for name in change.index if f"| {name} |" not in page] == []
    assert change["cover"][["mortality", "catastrophe", "disability", "expenses"]].all()
    assert change["cover"]["longevity"] == 0 < change["savings"]["longevity"]
    assert change["cover"]["lapse up"] > change["savings"]["lapse up"]
    assert change["savings"]["lapse down"] > change["cover"]["lapse down"]


def test_the_walkthrough_gives_the_mixed_book_s_own_file_and_figures(tmp_path):
    page = (EXAMPLES.parent / "docs" / "walkthrough.md").read_text()
    folder = shutil.copytree(EXAMPLES / "mixed-book", tmp_path / "book", ignore=shutil.ignore_patterns("out"))
    runpy.run_path(folder / "simulate.py", run_name="__main__")
    files = (folder / "valuation.toml").read_text() + (folder / "histories.csv").read_text()
    quoted = "".join(re.findall(r"```(?:toml|text)\n(.*?)```", page, re.S)).splitlines()
    assert quoted and [line for line in quoted if line not in files] == []
    with chdir(folder):
        settings = tomllib.loads(Path("valuation.toml").read_text())
        found = tables(pd.read_csv("histories.csv"), settings, "basis", "totals", "policy_reserves")
    figures = [f"| {row.payment} | {row.present_value:,.0f} |" for row in found.totals.itertuples()]
    figures += [f"| {r.cell} | {r.jumps:,} | {r.ratio:.4f} | {r.se:.4f} |" for r in found.basis[:7].itertuples()]
    truth = true_reserve(simulate_book(20_000, 1)).sum()
    figures += [f"{n:,.0f}" for n in (found.totals["se"].iloc[-1], truth, len(found.reserve), found.reserve["6"])]
    assert [figure for figure in figures if figure not in page] == []
