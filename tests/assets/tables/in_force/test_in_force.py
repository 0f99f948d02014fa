"""The policies in force at the valuation date, and the portfolio's total."""

from datetime import date
from random import Random

import pandas as pd
import pytest
from support import layouts, terms
from support.compare import differences, value
from support.portfolios import (
    FROM_ISSUE,
    Habits,
    census_frame,
    dated,
    events_frame,
    random_books,
    random_policies,
    shuffled,
)
from support.valuation import Reference, standard_error

OPTIONS = {"segment_by": ["book"], "horizon": 5, "interest": 0.02, "tail": "technical", "in_force": True}
SETTINGS = terms.settings(**OPTIONS, shifts=[0.01]) | {"as_of": date(2020, 12, 31)}


@pytest.fixture(scope="module")
def frame():
    random = Random(1)
    return shuffled(
        random, events_frame(dated(random, random_policies(random, 70, SETTINGS["model"], Habits(censoring=0.1))))
    )


@pytest.fixture(scope="module")
def results(frame):
    return value(frame, SETTINGS)


def totals(reference):
    sums = {}
    for policy, step, valued in reference.in_force():
        sums[step.state] = sums.get(step.state, 0) + policy.size * step.factor * valued.reserve
    return sums


def test_each_policy_is_valued_at_its_completed_months():
    # policy  size  issued       ends            so at 12 months A, B and C are in the sample,
    #   A      1    2018-01-31   dead at 1.5     and a third of it dies; at 35 months nobody is
    #   B      2    2018-01-31   in force, 35 months exactly
    #   C      5    2019-12-01   in force, 12 months and 30 days: censored before A's death
    frame = pd.DataFrame({"policy": list("CAB"), "size": [5, 1, 2], "status": ["active", "dead", "active"]})
    frame["issue"] = [date(2019, 12, 1), date(2018, 1, 31), date(2018, 1, 31)]
    frame["exit"] = [None, date(2019, 7, 31), None]
    settings = terms.settings("census", factor=1, in_force=True) | {"as_of": date(2020, 12, 31)}
    results = value(frame, settings | {"payments": [{"name": "death", "from": "active", "to": "dead", "amount": 90}]})
    assert results.policy_reserves[["policy", "duration", "horizon", "reserve"]].to_numpy().tolist() == [
        ["B", 35 / 12, 35 / 12, 0],
        ["C", 1, 35 / 12, pytest.approx(5 * 90 / 3)],
    ]
    assert results.findings["message"].str.contains("1 of the policies in force, of size 2 in all").any()


def test_every_figure_equals_the_reference(frame, results):
    assert set(results.portfolio["state"]) == {"active", "free", "dead"}
    assert differences(results, frame, SETTINGS, errors=False) == []


def test_the_error_of_the_total_equals_numerical_derivatives(frame, results):
    expected = totals(Reference(layouts.read(frame, SETTINGS), SETTINGS, derivatives=True))
    errors = results.portfolio.set_index("state")["se"].to_dict()
    assert errors == pytest.approx({state: standard_error(total) for state, total in expected.items()}, rel=1e-7)


def test_a_shift_of_interest_equals_a_valuation_at_that_interest(frame, results):
    reference = Reference(layouts.read(frame, SETTINGS), SETTINGS, shift=0.01)
    shifted = results.sensitivity.query("shift == 0.01").set_index(["scope", "state"])["reserve"]
    assert shifted["in force"].to_dict() == pytest.approx(totals(reference))
    assert shifted["landmark", "active"] == pytest.approx(reference.value().reserve)


@pytest.mark.parametrize("books", [2, pytest.param(30, marks=pytest.mark.slow)])
def test_a_census_with_several_times_of_entry(books):
    random, entered = Random(2), {"free": "free_from", "ill": "ill_from", "free_ill": "both_from"}
    settings = terms.settings("census", terms.CHAIN, "technical", **OPTIONS) | {"as_of": date(2020, 2, 29)}
    settings["data"]["entered"] = entered
    frame = census_frame(dated(random, random_books(random, books, settings["model"], Habits(gaps=0), 30)), entered)
    frame.loc[frame["status"].isin(terms.CHAIN) & (frame.index % 2 == 0), "exit"] = None
    assert differences(value(frame, settings), frame, settings) == []


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["separable", "forward"])
def test_the_first_estimator_values_the_policies(estimator):
    random, settings = (
        Random(3),
        terms.settings(**OPTIONS, estimators=[estimator, "saj"]) | {"as_of": SETTINGS["as_of"]},
    )
    settings["forward"] = {"force": {"active": 0.02, "free": 0.05}}
    frame = events_frame(dated(random, random_books(random, 8, settings["model"], FROM_ISSUE, 25)))
    assert differences(value(frame, settings), frame, settings) == []


def test_mass_left_unobserved_after_a_landmark_is_reported():
    # policy  active    then ill   so of those active at 1, half are ill from 3 with nobody there to watch,
    #   A     (0, 2]    (2, 3]     while from issue C keeps the state under observation
    #   B     (0, 5]
    #   C     (0, 0.5]  (0.5, 5]
    stays = [("A", 0, 2, "active", "ill"), ("A", 2, 3, "ill", None), ("B", 0, 5, "active", None)]
    stays += [("C", 0, 0.5, "active", "ill"), ("C", 0.5, 5, "ill", None)]
    contract = {
        "data": {"layout": "spells"},
        "model": {"initial": "active", "transitions": {"active": ["ill"], "ill": ["dead"]}},
        "valuation": {"landmarks": [1]},
    }
    found = value(pd.DataFrame(stays, columns=["policy", "start", "stop", "from", "to"]), contract).findings
    messages = found.set_index("check").message
    assert "up to 50% in that at 1 years" in messages["landmark_mass_observed"]
    assert "all_mass_observed" not in messages
