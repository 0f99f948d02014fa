"""The file that `init` writes gives every policy in force a reserve, as it stands."""

import pandas as pd
import pytest
from support.book.random_books import random_book

from scaledflow import value
from scaledflow.assets.guessing.first_file import guess_valuation
from scaledflow.assets.reading import Format
from scaledflow.assets.simulation.simulated_tables import book_frame

pytestmark = pytest.mark.filterwarnings("ignore::scaledflow.assets.api.ValuationWarning")


def first_run(frame, folder, product=None):
    frame.to_csv(folder / "data.csv", index=False)
    (folder / "valuation.toml").write_text(guess_valuation(folder / "data.csv", folder, Format(), product))
    results = value(frame, folder / "valuation.toml")
    assert (results.basis["used"] > 0).all() and results.policy_reserves["reserve"].notna().all()
    return results.policy_reserves


@pytest.mark.parametrize("product", ["term", "endowment", "annuity"])
@pytest.mark.parametrize("without", [[], ["term", "birth", "sum_insured"]], ids=["all columns", "few columns"])
def test_a_census(tmp_path, product, without):
    frame = book_frame(1500, 1).drop(columns=without)
    assert len(first_run(frame, tmp_path, product)) == frame["exit"].isna().sum()


def test_issue_dates_with_durations(tmp_path):
    book = book_frame(1500, 1)
    days = (book["exit"].fillna(pd.Timestamp("2024-12-31")) - book["issue"]).dt.days
    status = book["status"].astype(str).replace("paid_up", "active")
    frame = pd.DataFrame({"issue": book["issue"], "quarters": (days / 91.3125).round(2), "status": status})
    assert len(first_run(frame, tmp_path)) == book["exit"].isna().sum()


def test_events_with_illness(tmp_path):
    frame = random_book(3, tmp_path).frame()
    assert set(first_run(frame, tmp_path, "disability")["policy"]) >= {f"P{n}" for n in range(5)}
