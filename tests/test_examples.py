"""Each example's estimate from censored histories is within sampling error of the same policies seen in full."""

import runpy
from pathlib import Path

import pytest

from scaledflow.assets.api import simulate, value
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
