import tomllib
from datetime import date

import pytest

from scaledflow.assets.guessing.first_file import guess_valuation
from scaledflow.assets.reading import Format
from scaledflow.estimators.errors import InputError


@pytest.fixture
def guess(tmp_path):
    def from_text(text, **form):
        (tmp_path / "it's.csv").write_text(text, encoding="utf-8")
        written = guess_valuation(tmp_path / "it's.csv", tmp_path / "valuations", Format(**form))
        return tomllib.loads(written), written

    return from_text


def test_a_census_with_its_own_words(guess):
    valuation, text = guess(
        "Extract of March\n"
        "PolNo;Risk state;InceptionDate;Paid up on;Termination date;Cause;Factor\n"
        "1;Smoker;13.01.2010;;;In force;\n"
        "2;Smoker;01.02.2011;01.02.2015;;Paid up;0,5\n"
        "3;Other;01.03.2012;01.03.2016;01.03.2020;Death;0,4\n"
        "4;Other;01.04.2013;;01.04.2019;Surrender;\n"
    )
    assert valuation["as_of"] == date(2020, 3, 1)
    assert valuation["data"] == {
        "path": "../it's.csv",
        "layout": "census",
        "columns": {
            "policy": "PolNo",
            "issue": "InceptionDate",
            "exit": "Termination date",
            "status": "Cause",
            "factor": "Factor",
        },
        "states": {"In force": "active"},
        "entered": {"Paid up": "Paid up on"},
    }
    assert valuation["model"] == {
        "initial": "active",
        "term": 15,
        "scaled_states": ["Paid up"],
        "factor": "recorded",
        "transitions": {"active": ["Death", "Paid up", "Surrender"], "Paid up": ["Death"]},
    }
    for line in text.splitlines():
        if line.startswith(("as_of", "layout", "status", "initial", "active", '"In force"', "horizon")):
            assert "# GUESS: " in line


def test_durations_are_measured_against_the_span_of_issue_dates(guess):
    valuation, _ = guess("issue.date,duration,cause\n2000-01-01,41,in-force\n2010-01-01,0.5,death\n")
    assert (valuation["data"]["time_unit"], valuation["valuation"]["horizon"]) == ("quarters", 10)
    assert valuation["as_of"] == date(2010, 4, 1)


def test_events_in_any_order(guess):
    valuation, _ = guess('id,months,event\nA,30,"de""ad"\nA,0,well\nA,12,ill\nB,0,WELL\nB,9,censored\nC,0,well\n')
    assert (valuation["data"]["layout"], valuation["data"]["time_unit"]) == ("events", "months")
    assert valuation["model"] == {"initial": "well", "transitions": {"well": ["ill"], "ill": ['de"ad']}}


def test_spells(guess):
    valuation, _ = guess("contract,t0,t1,old_state,new_state\n1,0,2,a,b\n1,2,3,b,NA\n2,0,4,a,c\n")
    assert valuation["data"]["layout"] == "spells"
    columns = {"policy": "contract", "start": "t0", "stop": "t1", "from": "old_state", "to": "new_state"}
    assert valuation["data"]["columns"] == columns
    assert valuation["model"]["transitions"] == {"a": ["b", "c"]}


def test_the_order_of_day_and_month_is_left_to_the_user(guess):
    text = "policy,issue,exit,status\nA,01/02/2015,03/04/2019,dead\nB,05/06/2016,,active\n"
    valuation, written = guess(text)
    assert "date_format" not in valuation["data"]
    assert '# date_format = "day first"\n# date_format = "month first"' in written
    assert guess(text, date_format="month first")[0]["data"]["date_format"] == "month first"


def test_a_file_that_holds_no_histories_is_refused(guess):
    with pytest.raises(InputError, match="no column looks like the status"):
        guess("maturity,rate\n1,0.03\n2,0.04\n")


def test_birth_and_maturity_are_no_events(guess):
    valuation, _ = guess(
        "Policy,Born,Issue,Changed,Left,Status,Maturity date\n"
        "1,1970-01-01,2010-01-01,,,In force,2035-01-01\n"
        "2,1971-01-01,2011-01-01,2015-01-01,,Paid up,2036-01-01\n"
        "3,1972-01-01,2012-01-01,2016-01-01,2020-01-01,Death,2037-01-01\n"
        "Total,,,,,,\n"
    )
    assert (valuation["data"]["columns"]["exit"], valuation["data"]["entered"]) == ("Left", {"Paid up": "Changed"})
