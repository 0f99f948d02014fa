"""From the histories alone to the true values of the simulated portfolios."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from support.book.running import changed, tables

from scaledflow import simulate
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book
from scaledflow.estimators.simulation.truth import true_values

pytestmark = pytest.mark.slow


def test_a_mixed_book_of_400_000_is_within_half_a_percent(tmp_path, monkeypatch):
    settings = tomllib.loads(write_mixed_book(tmp_path, 400_000, 1).read_text())
    monkeypatch.chdir(tmp_path)
    total = tables(pd.read_parquet("histories.parquet"), settings, "totals").totals.iloc[-1]
    truth = true_reserve(simulate_book(400_000, 1)).sum()
    assert abs(total["present_value"] - truth) < min(0.005 * truth, 4 * total["se"])


def paper_on(edges, folder):
    settings = tomllib.loads(write_portfolio(folder, 1, 1).read_text())
    by_duration = {"estimate_by": ["duration"], "bands": {"duration": edges}}
    basis = [{"from": j, "to": k} | by_duration for j, ks in settings["model"]["transitions"].items() for k in ks]
    return tables(simulate(50_000), changed(settings, basis=basis), "basis_from_issue")


def test_narrow_bands_of_duration_give_saj_and_the_truth_although_the_model_is_not_markov(tmp_path):
    valued = paper_on([month / 12 for month in range(1, 480)], tmp_path)
    found = valued.basis_from_issue[1:]
    se = (found["upper"] - found["lower"]) / 3.92
    assert (np.abs(found["basis"] - found["saj"]) < 0.2 * se).all()
    assert (np.abs(found["basis"] - true_values(found["time"]).accumulated) < 4 * se).all()
    assert not valued.warning("basis_agrees_with_saj")


def test_saj_finds_out_a_basis_that_is_too_coarse(tmp_path):
    assert "beyond chance" in paper_on([35], tmp_path).warning("basis_agrees_with_saj")
