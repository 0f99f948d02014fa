"""A basis or a scenario that cannot be meant is refused, with the remedy."""

import tomllib
from datetime import date

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow import InputError

POLICIES = census("policy, issue, exit, status, term", "A, 2020-12-31, , active, 10")
DEATH = {"from": "active", "to": "dead"}


def refusal(**sections):
    with pytest.raises(InputError) as raised:
        tables(POLICIES, changed(ONE_LIFE, **sections), "totals", "scenarios")
    return str(raised.value)


def test_the_entry_offered_for_a_missing_jump_can_be_pasted():
    model = {"transitions": {"active": ["dead", 'said "no"']}}
    said = refusal(model=model)
    basis = ONE_LIFE["basis"] + tomllib.loads(said[said.index("\n") :])["basis"]
    assert list(tables(POLICIES, changed(ONE_LIFE, model=model, basis=basis), "basis").basis["to"]) == [
        "dead",
        'said "no"',
    ]


@pytest.mark.parametrize(
    ("entries", "complaint"),
    [
        ([{"force": 1}, {"force": 2}], "has two [[basis]] entries"),
        ([{}], "give a table, force or probability, or estimate_by"),
        ([{"force": 1, "probability": 0.1}], "give only one"),
        ([{"force": -1}], "force is -1"),
        ([{"probability": 5}], "from 0 to 1"),
        ([{"force": 1, "to": "daed"}], "Did you mean 'dead'?"),
        ([{"force": 1, "to": "active"}], 'needs factor = "recorded"'),
        ([{"force": 1, "full_credibility": 10}], "Add estimate_by"),
        ([{"force": "attained_age"}], "no column age or birth"),
        ([{"estimate_by": ["duration"]}], "needs the edges of its bands"),
        ([{"estimate_by": ["duration"], "bands": {"duration": [2, 1]}}], "must rise"),
        ([{"estimate_by": ["trem"]}], "Did you mean 'term'?"),
    ],
)
def test_a_basis(entries, complaint):
    assert complaint in refusal(basis=[DEATH | entry for entry in entries])


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"forces": [{"to": "active", "times": 2}]}, "no such jump"),
        ({"forces": [{"to": "dead", "times": -2}]}, "times is negative"),
        ({"payments": [{"name": "maturty", "times": 2}]}, "Did you mean 'maturity'?"),
        ({"at_once": {"to": "dead", "share": 40}}, "share"),
        ({"shift": 0.01, "curve": "up.csv"}, "either shift or curve"),
    ],
)
def test_a_scenario(keys, complaint):
    assert complaint in refusal(scenarios=[{"name": "stress"} | keys])


@pytest.mark.parametrize(
    ("sections", "complaint"),
    [
        ({"basis": []}, "[[basis]]"),
        ({"valuation": {"estimators": ["cmaj"]}}, "[[basis]]"),
        ({"valuation": {"backtest": date(2025, 1, 1)}}, "before the valuation date"),
        ({"valuation": {"study": [date(2020, 1, 1), date(2010, 1, 1)]}}, "a first date and a later one"),
    ],
)
def test_a_setting_that_does_not_go_with_a_book(sections, complaint):
    assert complaint in refusal(**sections)
