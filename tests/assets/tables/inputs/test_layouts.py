"""One portfolio gives one result, however its rows are written."""

from dataclasses import replace
from datetime import date
from random import Random

import pandas as pd
import pytest
from support import terms
from support.compare import assert_same, value
from support.portfolios import Habits, census_frame, dated, events_frame, random_books, shuffled, spells_frame, split

ENTERED = {"free_ill": "both_from", "ill": "ill_from", "free": "free_from"}
OPTIONS = {"segment_by": ["book"], "landmarks": [0, 1.5], "horizon": 6, "interest": 0.02}
SETTINGS = terms.settings(**OPTIONS)


def with_data(settings, **data):
    return settings | {"data": data}


@pytest.fixture(scope="module")
def policies():
    return random_books(Random(1), 2, SETTINGS["model"], Habits(same_time=0.3), 150)


@pytest.fixture(scope="module")
def plain(policies):
    return value(events_frame(policies), SETTINGS)


def test_shuffling_rows_changes_nothing(policies, plain):
    results = value(shuffled(Random(2), events_frame(policies)), SETTINGS)
    pd.testing.assert_frame_equal(results.reserves, plain.reserves, rtol=1e-12)
    pd.testing.assert_frame_equal(results.hazards, plain.hazards, check_exact=True)


@pytest.mark.parametrize(("layout", "write"), [("events", events_frame), ("spells", spells_frame)])
def test_splitting_spells_changes_nothing(policies, plain, layout, write):
    frame = shuffled(Random(2), write(split(Random(3), policies, SETTINGS["model"])))
    assert_same(value(frame, with_data(SETTINGS, layout=layout)), plain)


@pytest.mark.parametrize(("unit", "per_year"), [("months", 12), pytest.param("days", 365.25, marks=pytest.mark.slow)])
def test_time_units(policies, plain, unit, per_year):
    frame = events_frame(policies)
    results = value(frame.assign(time=frame["time"] * per_year), with_data(SETTINGS, layout="events", time_unit=unit))
    assert_same(results, plain)


def test_their_own_headers_and_labels(policies, plain):
    frame = events_frame(policies).replace({"state": {"free": "Paid up", "censored": "End"}})
    columns, states = {"policy": "No", "size": "Sum"}, {"Paid up": "free", "End": "censored"}
    settings = with_data(SETTINGS, layout="events", columns=columns, states=states)
    assert_same(value(frame.rename(columns=columns), settings), plain)


@pytest.mark.parametrize(
    ("factor", "as_of"), [("recorded", date(2021, 2, 28)), pytest.param("technical", None, marks=pytest.mark.slow)]
)
def test_the_three_layouts_agree(factor, as_of):
    random, settings = Random(4), terms.settings("events", terms.CHAIN, factor, **OPTIONS) | {"as_of": as_of}
    policies = random_books(random, 2, settings["model"], replace(Habits(), gaps=0, bonuses=0), 150)
    policies = dated(random, policies) if as_of else policies
    events = value(events_frame(policies), settings)
    assert_same(value(spells_frame(policies), with_data(settings, layout="spells")), events)
    assert_same(value(census_frame(policies, ENTERED), with_data(settings, layout="census", entered=ENTERED)), events)


def test_an_open_history_with_numeric_times_ends_at_its_last_row():
    # policy  observed  ends in
    #   A      (0, 1]   free, open    so only B is at risk in free at 2
    #   B      (0, 2]   dead, from free since 1
    rows = [("B", 2, "dead"), ("A", 1, "free"), ("B", 0, "active"), ("A", 0, "active"), ("B", 1, "free")]
    results = value(pd.DataFrame(rows, columns=["policy", "time", "state"]), terms.settings(factor=0.5))
    assert results.occupation.query("time == 2").set_index("state")["scaled"]["dead"] == 1 / 2
