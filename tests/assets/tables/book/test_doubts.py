"""Terms that have a value for every policy, and are likely to be slips."""

from datetime import date

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow import InputError

POLICIES = census("policy, issue, exit, status, term", "A, 2020-12-31, , active, 5", "B, 2020-12-31, , active, 8")


@pytest.mark.parametrize(
    ("times", "falls_due"),
    [
        ({"at": "term"}, True),
        ({"at": 7}, True),
        ({"at": "term", "in_advance": True}, False),
        ({"at": "term + 1"}, False),
        ({"per_year": 1, "start": 7}, True),
        ({"per_year": 1, "start": 7.5}, False),
        ({"per_year": 1, "start": 7.5, "in_advance": True}, True),
    ],
)
def test_a_payment_that_is_due_to_nobody(times, falls_due):
    settings = changed(ONE_LIFE, payments=[{"name": "sum", "state": "active", "amount": 1, **times}])
    valued = tables(POLICIES, settings, "policy_reserves")
    assert any(valued.reserve.values()) == falls_due
    assert ("'sum' falls due for no policy" in valued.warning("within_a_term")) != falls_due


def test_a_window_that_never_opens():
    settings = changed(ONE_LIFE, basis=[ONE_LIFE["basis"][0] | {"start": "term", "end": "term - 2"}])
    assert "possible for no policy" in tables(POLICIES, settings, "basis").warning("within_a_term")


def test_a_study_after_the_valuation_date_is_refused():
    with pytest.raises(InputError, match="study starts on or after as_of"):
        tables(POLICIES, changed(ONE_LIFE, valuation={"study": [date(2025, 1, 1), date(2026, 1, 1)]}), "plan")


@pytest.mark.parametrize("has_entry", [False, True])
def test_a_bonus_that_the_basis_leaves_out(has_entry):
    events = census(
        "policy, time, state, factor, term",
        "A, 2020-12-31, active, 1, 9",
        "A, 2021-12-31, active, 1.1, 9",
        "A, 2024-12-31, censored, , 9",
    )
    basis = ONE_LIFE["basis"] + [{"from": "active", "to": "active", "estimate_by": []}] * has_entry
    settings = changed(ONE_LIFE, data={"layout": "events"}, model={"factor": "recorded"}, basis=basis)
    warning = tables(events, settings, "basis").warning("growth_has_entry")
    assert ("1 change of factor within 'active'" in warning) != has_entry
