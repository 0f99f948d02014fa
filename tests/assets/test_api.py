"""The Python API."""

import math
import subprocess
import sys
import warnings
from dataclasses import fields
from datetime import date
from random import Random

import pandas as pd
import pytest
from support import terms
from support.compare import assert_same, value
from support.portfolios import Habits, events_frame, random_policies, shuffled

from scaledflow.assets import api
from scaledflow.assets.tables.graph import STEPS

# policy  observed  ends in
#   A      (0, 2]   dead
#   B      (0, 3]   censored
TWO = pd.DataFrame(
    [("B", 3, "censored"), ("A", 0, "active"), ("A", 2, "dead"), ("B", 0, "active")],
    columns=["policy", "time", "state"],
)
TERM = {
    "data": {"layout": "events"},
    "model": {"initial": "active", "transitions": {"active": ["dead"]}},
    "payments": [{"name": "death", "from": "active", "to": "dead", "amount": 100}],
}


def changes(*rows):
    return pd.DataFrame(rows, columns=["policy", "time", "h"])


def test_it_imports_no_dagster():
    code = "import sys, scaledflow.assets.api; sys.exit(any(name.startswith('dagster') for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_valuation_file_in_and_frames_and_warnings_out(tmp_path):
    path, given = tmp_path / "valuation.toml", TWO.copy()
    path.write_text(
        'data = { layout = "events" }\nmodel = { initial = "active", transitions = { active = ["dead"] } }\n'
        'payments = [{ name = "death", from = "active", to = "dead", amount = 100 }]\n'
    )
    with pytest.warns(api.ValuationWarning) as caught:
        results = api.value(given, path)
    assert results.reserves[["policies", "horizon", "reserve"]].to_numpy().tolist() == [[2, 3, 50]]
    assert any("50% of the scaled mass is still in force" in str(warning.message) for warning in caught)
    assert results.portfolio is None
    assert list(tmp_path.iterdir()) == [path]
    pd.testing.assert_frame_equal(given, TWO)


def test_an_own_h_by_hand():
    # A's H is 3 from 1, so active holds 2, and 3/4 of it dies. What H does after an exit counts for nothing.
    results = value(TWO, TERM, h=changes(("A", 2.5, 9), ("A", 1, 3), ("B", 4, 9)))
    assert results.reserves[["horizon", "reserve"]].to_numpy().tolist() == [[3, 150]]


def test_an_own_h_equals_the_same_recorded_factors():
    random, settings = Random(1), terms.settings(horizon=6, landmarks=[0, 2])
    recorded = events_frame(random_policies(random, 150, settings["model"], Habits(ticks=None, same_time=0)))
    previous = recorded.groupby("policy")["state"].shift()
    reinstated = (previous == "free") & (recorded["state"] == "active")
    h = recorded.assign(h=recorded["factor"].mask(reinstated & recorded["factor"].isna(), 1.0)).dropna(subset="h")
    histories = recorded[recorded["state"] != previous].drop(columns="factor")
    own = value(shuffled(random, histories), settings | {"model": terms.model(factor=0.5)}, h=shuffled(random, h))
    assert_same(own, value(recorded, settings))


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (changes(("C", 1, 2)), "names the policy 'C'"),
        (changes(("A", 1, 2), ("A", 1, 3)), "two values"),
        (changes(("A", 1, None)), "no blanks"),
        (changes(("A", 1, -2)), "the factor is -2"),
    ],
)
def test_a_faulty_h_is_refused(h, message):
    with pytest.raises(api.InputError, match=message):
        value(TWO, TERM, h=h)


def test_an_error_that_was_not_computed_is_empty_and_the_bootstrap_fills_it():
    without, resampled = (
        value(TWO, TERM | {"valuation": {"estimators": ["saj", "separable"], "bootstrap": count}}) for count in (0, 20)
    )
    for table in ("reserves", "cash_flows", "occupation"):
        rows = getattr(without, table)
        assert (rows["se"].isna() == (rows["estimator"] == "separable")).all()
        assert getattr(resampled, table)["se"].notna().all()
    saj = without.reserves.iloc[0]
    assert (saj["se"], saj["upper"] - saj["lower"]) == pytest.approx((100 / 8**0.5, 2 * 1.959964 * saj["se"]))


def test_every_exported_table_is_a_frame():
    assert {step.name for step in STEPS if step.exported} <= {field.name for field in fields(api.Results)}


# policy  observed  ends in
#   A      (0, 1]   dead
#   B      (0, 4]   in force     so the force is 1/5, and B has 6 years left
BOOK = pd.DataFrame(
    [("A", "2020-12-31", "2021-12-31", "dead"), ("B", "2020-12-31", None, "active")],
    columns=["policy", "issue", "exit", "status"],
)
ENDOWMENT = {
    "title": "<i>Two</i>",
    "as_of": date(2024, 12, 31),
    "data": {"layout": "census"},
    "model": {"initial": "active", "transitions": {"active": ["dead"]}, "term": 10},
    "payments": [{"name": "<i>maturity</i>", "state": "active", "amount": 1000, "at": 10}],
    "basis": [{"from": "active", "to": "dead", "estimate_by": []}],
    "scenarios": [{"name": "nobody dies", "forces": [{"to": "dead", "times": 0}]}],
    "valuation": {"in_force": True},
}


@pytest.fixture(scope="module")
def book():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", api.ValuationWarning)
        results = api.value(BOOK, ENDOWMENT, previous=date(2023, 12, 31))
    return results, [str(warning.message) for warning in caught]


def test_a_book_and_its_movement_by_hand(book):
    results, now, then = book[0], 1000 * math.exp(-6 / 5), 1000 * math.exp(-7 / 4)
    assert results.totals["present_value"].tolist() == pytest.approx([now, now])
    assert results.basis_effects["derivative"].tolist() == pytest.approx([-6 * now], rel=1e-4)
    assert results.scenarios["reserve"].tolist() == pytest.approx([1000])
    steps = results.movement.set_index("step")["reserve"]
    assert steps[["opening", "closing"]].tolist() == pytest.approx([then, now])
    assert results.experience_by_jump["reserve"].tolist() == pytest.approx([now - 1000 * math.exp(-6 / 4)])
    assert results.backtest is None


def test_a_warning_on_the_view_from_issue_says_so(book):
    _, said = book
    assert any(text.startswith("The projection of 1 policy") for text in said)
    assert {text.split(",")[0] for text in said if "at risk" in text} == {"On the model-free view from issue"}


def test_a_notebook_shows_the_headline_and_draws_every_chart(book):
    results, _ = book
    shown = results._repr_html_()
    assert f"{1000 * math.exp(-6 / 5):.2f}" in shown
    assert "&lt;i&gt;Two" in shown
    assert {"Cash flows by calendar year", "active → dead", "The basis against the histories"} <= set(results.charts)
    for title, chart in results.charts.items():
        drawn = chart._repr_html_()
        assert title in shown
        assert 'class="mark-' in drawn
        assert not any(tag in drawn + shown for tag in ("<i>", "<script", "<style"))


@pytest.mark.parametrize("previous", ["2023-12-31", date(2024, 12, 31)])
def test_a_previous_date_that_is_none_or_not_earlier_is_refused(previous):
    with pytest.raises(api.InputError, match="date"):
        api.value(BOOK, ENDOWMENT, previous=previous)
