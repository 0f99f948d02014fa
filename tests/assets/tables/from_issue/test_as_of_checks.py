"""Histories that do not fit the valuation date, and other input that would give a plausible but empty figure."""

from datetime import date, timedelta

import pandas as pd
import pytest
from support import terms
from support.compare import value

END = date(2020, 12, 31)
# A death a week up to the end, and as many policies in force.
EXITS = [END - timedelta(weeks=n) for n in range(30)]
BOOK = pd.DataFrame({"issue": date(2019, 1, 1), "exit": EXITS + [None] * 30, "status": ["dead"] * 30 + ["active"] * 30})
SETTINGS = terms.settings("census", factor=1, in_force=True) | {"as_of": END}
UNDATED = pd.DataFrame({"duration": [1, 2], "status": "dead"})


@pytest.mark.parametrize(
    ("frame", "changes", "check", "message"),
    [
        (BOOK, {"as_of": date(2021, 12, 31)}, "histories_reach_as_of", "No jump is recorded in about the last 365"),
        (UNDATED, {"valuation": {}}, "histories_reach_as_of", "have no dates"),
        (BOOK.fillna({"exit": END - timedelta(1)}), {}, "none_lost_before_as_of", "For 30 of the 60 policies"),
        (BOOK.assign(size=0), {}, "has_weight", "Every size is 0"),
        (BOOK, {"payments": []}, "has_payments", "no payments"),
    ],
    ids=["stale extract", "no dates", "censored a day early", "no sizes", "no payments"],
)
def test_it_is_said(frame, changes, check, message):
    assert message in value(frame, SETTINGS | changes).findings.set_index("check").message[check]


@pytest.mark.parametrize("as_of", [END, date(2020, 11, 30), date(2021, 1, 31)])
def test_an_extract_that_fits_is_not_doubted(as_of):
    assert not value(BOOK, SETTINGS | {"as_of": as_of}).findings["check"].str.endswith("as_of").any()
