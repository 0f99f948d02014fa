"""Faults in the histories: each kind is named with its row and policy, all at once, or quarantined."""

import re
from datetime import date
from random import Random

import pandas as pd
import pytest
from support import terms
from support.compare import assert_same, value
from support.portfolios import Habits, events_frame, random_policies

from scaledflow.assets.api import InputError

# For each kind of fault, one policy's rows. The last row is the one at fault.
EVENTS = {
    "unknown state": [(0, "active"), (1, "deceased")],
    "missing value": [(0, "active"), (1, None)],
    "time before issue": [(-1, "active")],
    "implausible time": [(0, "active"), (2024, "dead")],
    "negative or non-finite value": [(0, "active"), (1, "free", -0.5)],
    "duplicate row": [(0, "active"), (1, "free", 0.5), (1, "free", 0.5)],
    "event after absorption": [(0, "active"), (1, "dead"), (2, "active")],
    "no stay before it": [(1, "dead")],
    "forbidden jump": [(0, "active"), (1, "free", 0.5), (2, "active")],
    "missing factor": [(0, "active"), (1, "free")],
}
SPELLS = {
    "overlap": [(0, 2, "active", None), (1, 3, "active", "dead")],
    "contradiction": [(0, 1, "active", "free"), (1, 2, "active", "dead")],
    "times out of order": [(2, 1, "active", "dead")],
    "duplicate row": [(0, 1, "active", None), (0, 1, "active", None)],
    "event after absorption": [(0, 1, "active", "dead"), (2, 3, "active", None)],
    "no end": [(0, None, "active", None)],
    "exercise not observed": [(1, 2, "free", "dead")],
}
ISSUE, LATER, LAST = date(2020, 1, 1), date(2021, 1, 1), date(2022, 1, 1)
CENSUS = {
    "time before issue": [(LATER, ISSUE, "dead")],
    "missing value": [(ISSUE, None, "dead")],
    "times out of order": [(ISSUE, LATER, "dead", LAST)],
    "status without its time": [(ISSUE, None, "free")],
    "reused policy number": [(ISSUE, LATER, "dead"), (LAST, None, "active")],
}
LAYOUTS = {
    "events": (EVENTS, ["time", "state", "factor"], "recorded", {}),
    "spells": (SPELLS, ["start", "stop", "from", "to"], "technical", {}),
    "census": (CENSUS, ["issue", "exit", "status", "free_from"], 0.5, {"entered": {"free": "free_from"}}),
}


def faulty(layout):
    faults, columns, factor, data = LAYOUTS[layout]
    rows = [
        {"policy": f"P{n}"} | dict(zip(columns, row, strict=False))
        for n, own in enumerate(faults.values())
        for row in own
    ]
    settings = terms.settings(layout, terms.ONE_WAY, factor) | {"data": {"layout": layout, **data}}
    return pd.DataFrame(rows), settings | ({"as_of": LAST} if layout == "census" else {})


def refusal(frame, settings):
    with pytest.raises(InputError) as refused:
        value(frame, settings)
    return str(refused.value)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_kind_is_listed_at_once_with_its_row_and_policy(layout):
    listed = re.findall(r"\n(.+), in 1 row:\n  .*row (\d+), policy (\w+): .+\n  \w.+", refusal(*faulty(layout)))
    expected, row = [], 0
    for n, (kind, rows) in enumerate(LAYOUTS[layout][0].items()):
        row += len(rows)
        expected.append((kind.capitalize(), str(row), f"P{n}"))
    assert listed == expected


def test_a_common_fault_is_counted_and_shown_a_few_times():
    frame = pd.DataFrame({"policy": range(1500), "duration": 1, "status": "gone"})
    message = refusal(frame, terms.settings("census", factor=1))
    assert "Unknown state, in 1,500 rows" in message
    assert message.count("'gone'") == 3


def test_every_census_row_after_the_first_with_its_number_is_named():
    frame = pd.DataFrame({"policy": list("ABAA"), "duration": [3, 1, 2, 1], "status": "dead"})
    assert re.findall(r"row (\d), policy (\w)", refusal(frame, terms.settings("census", factor=1))) == [
        ("3", "A"),
        ("4", "A"),
    ]


def test_a_size_that_differs_within_a_policy_is_a_reused_number():
    frame = pd.DataFrame({"policy": "A", "time": [0, 1], "state": ["active", "dead"], "size": [1, 2]})
    assert "policy A: its rows differ in size" in refusal(frame, terms.settings(factor=1))


class TestQuarantine:
    BAD, STRICT = faulty("events")
    SETTINGS = STRICT | {"data": {"layout": "events", "on_invalid": "quarantine"}}
    GOOD = events_frame(random_policies(Random(1), 90, STRICT["model"], Habits())).drop(columns=["size", "book"])

    def test_whole_policies_are_set_aside_and_the_rest_valued_as_if_alone(self):
        results = value(pd.concat([self.BAD, self.GOOD], ignore_index=True), self.SETTINGS)
        assert_same(results, value(self.GOOD, self.STRICT))
        assert results.rejected["policy"].tolist() == self.BAD["policy"].tolist()
        assert results.rejected["reason"].notna().all()
        assert results.findings["message"].str.contains(r"10 of 100 policies \(10.0%\) are set aside").any()

    def test_it_fails_above_the_stated_share(self):
        frame = pd.concat([self.BAD, self.GOOD[self.GOOD["policy"] != "all-1"]], ignore_index=True)
        assert "more than max_rejected" in refusal(frame, self.SETTINGS)

    def test_a_row_with_no_policy_number_cannot_be_set_aside(self):
        frame = self.GOOD.assign(policy=self.GOOD["policy"].mask(self.GOOD.index == 1))
        assert "could belong to any policy" in refusal(frame, self.SETTINGS)
