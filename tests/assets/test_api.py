"""The Python API."""

import subprocess
import sys
from random import Random

import pandas as pd
import pytest
from support import terms
from support.compare import assert_same, value
from support.portfolios import Habits, events_frame, random_policies, shuffled

from scaledflow.assets import api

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
