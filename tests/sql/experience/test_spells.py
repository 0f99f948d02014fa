"""From rows to spells: sub-steps, factors and the cut at the valuation date."""

from datetime import date

import pandas as pd
import pytest
from support import terms
from support.contracts import Contract
from support.warehouse import table

from scaledflow.estimators.samples.spells import LAST, NONE

ACTIVE, FREE, LAPSED, DEAD = range(4)


def spells(rows, columns, **more):
    frame = pd.DataFrame(rows, columns=["policy", "time", "state", "factor"])
    return table("spells", frame, terms.settings() | more)[["policy", *columns]].to_numpy().tolist()


def test_jumps_at_one_time_take_sub_steps_in_the_order_of_the_file():
    rows = [
        ("B", 1, "active", None),
        ("A", 1, "free", 0.5),
        ("B", 1, "free", 0.5),
        ("A", 1, "active", None),
        ("B", 2, "censored", None),
        ("A", 0, "active", None),
        ("A", 1, "dead", None),
    ]
    assert spells(rows, ["start_years", "start_step", "stop_years", "stop_step", "state", "target"]) == [
        ["A", 0, 0, 1, 1, ACTIVE, FREE],
        ["A", 1, 1, 1, 2, FREE, ACTIVE],
        ["A", 1, 2, 1, 3, ACTIVE, DEAD],
        ["B", 1, LAST, 2, LAST, FREE, NONE],  # a jump at a late entry only sets the first state
    ]


def test_a_blank_factor_keeps_the_last_one_and_is_one_on_reinstatement():
    states = ["active", "free", "free", "free", "active", "active", "dead"]
    factors = [None, 0.5, None, 0.6, None, 1.1, 9]
    rows = [("A", time, *row) for time, row in enumerate(zip(states, factors, strict=True))]
    assert spells(rows, ["target", "factor", "factor_after"]) == [
        ["A", FREE, 1, 0.5],
        ["A", NONE, 0.5, 0.5],
        ["A", FREE, 0.5, 0.6],
        ["A", ACTIVE, 0.6, 1],
        ["A", ACTIVE, 1, 1.1],
        ["A", DEAD, 1.1, 1.1],  # H carries into an absorbing state unchanged
    ]


def test_an_event_on_the_valuation_date_is_known_and_a_later_one_is_not():
    as_of, after = date(2022, 6, 30), date(2022, 7, 1)
    ends = [(as_of, "dead"), (after, "dead"), (as_of, "censored"), (date(2021, 6, 30), "censored")]
    rows = [(name, date(2020, 6, 30), "active", None) for name in "ABCDE"]
    rows += [(name, *end, None) for name, end in zip("ABCD", ends, strict=True)]
    rows += [("F", as_of, "active", None), ("G", after, "active", 1)]
    assert spells(rows, ["stop_years", "target", "in_force"], as_of=as_of) == [
        ["A", 2, DEAD, False],
        ["B", 2, NONE, True],
        ["C", 2, NONE, True],
        ["D", 1, NONE, False],
        ["E", 2, NONE, True],
        ["F", 0, NONE, True],
    ]


def test_states_that_a_census_enters_at_one_time_follow_the_graph():
    graph = {"active": ["first"], "third": ["dead"], "second": ["third"], "first": ["second"]}
    data = {"layout": "census", "entered": {state: state for state in ("second", "third", "first")}}
    frame = pd.DataFrame([{"first": 1, "second": 1, "third": 1, "duration": 2, "status": "dead"}])
    found = table("spells", frame, {"data": data, "model": {"initial": "active", "transitions": graph}})
    names = [*graph, "dead"]
    assert [names[state] for state in found["target"]] == ["first", "second", "third", "dead"]
    assert found["stop_step"].tolist() == [1, 2, 3, 1]


def test_an_exercise_before_a_late_entry_keeps_the_factor_of_its_own_time():
    settings = terms.settings("census", factor="technical")
    settings["data"]["entered"] = {"free": "free_from"}
    frame = pd.DataFrame([{"entry": 3, "free_from": 1, "duration": 4, "status": "dead"}])
    found = table("spells", frame, settings)[["start_years", "state", "factor"]].to_numpy().tolist()
    assert found == [[3, FREE, pytest.approx(Contract.of(settings).technical_factor(1))]]
