"""What `init` writes for an extract with conventions of its own gives the spells that the extract means."""

import tomllib

import pytest
from support.extracts import understood

from scaledflow.assets.guessing.first_file import guess_valuation
from scaledflow.assets.reading import Format


@pytest.fixture
def guessed(tmp_path):
    def from_rows(rows):
        (tmp_path / "part-1").write_text("\n".join(row.strip() for row in rows.split("\n" if "\n" in rows else " ")))
        valuation = tomllib.loads(guess_valuation(tmp_path / "part-1", tmp_path, Format()))
        return valuation, understood(rows, as_of=None, more=valuation)

    return from_rows


@pytest.mark.parametrize(
    ("header", "event", "none"),
    [("status", 1, 0), ("status", 2, 1), ("event", "TRUE", "FALSE"), ("died", 1, 0), ("censored", 0, 1)],
)
def test_a_code_for_the_event(guessed, header, event, none):
    """The event is the commoner, and has the longest time."""
    _, found = guessed(f"time,sex,{header} 9,f,{event} 2,m,{event} 3,f,{none}")
    assert [target is not None for *_, target in found.spells] == [True, True, False]


def test_the_code_of_those_with_no_exit_is_in_force(guessed):
    _, found = guessed("issue,exit,status 2013-01-01,,1 2013-01-01,2020-01-01,0 2014-01-01,2021-01-01,0")
    assert found.in_force == 1


def test_a_validity_table(guessed):
    valuation, found = guessed(
        "policy,valid_from,valid_to,status A,2013-01-01,2014-12-31,active A,2015-01-01,2099-12-31,paid_up "
        "B,2013-01-01,2099-12-31,active C,2013-01-01,2013-12-31,active C,2014-01-01,2015-12-31,paid_up "
        "C,2016-01-01,2099-12-31,dead"
    )
    assert valuation["model"]["transitions"] == {"active": ["paid_up"], "paid_up": ["dead"]}
    assert (found.spells[0], valuation["valuation"]["horizon"]) == (("A", "active", 0, 2, "paid_up"), 2)


@pytest.mark.parametrize(("expiry", "layout"), [("2015-01-01", "spells"), ("2033-01-01", "events")])
def test_an_expiry_is_that_of_a_row_only_if_it_varies(guessed, expiry, layout):
    valuation, found = guessed(
        f"policy,eff_date,exp_date,status A,2013-01-01,{expiry},active A,2015-01-01,2033-01-01,dead "
        "B,2013-01-01,2033-01-01,active"
    )
    assert (valuation["data"]["layout"], found.spells[0]) == (layout, ("A", "active", 0, 2, "dead"))


def test_day_numbers_under_other_headers(guessed):
    _, found = guessed("PolNo,Start,End,status A,41275,42005,dead B,41275,0,active C,41640,0,active")
    assert (found.spells[0], found.in_force) == (("A", "active", 0, 2, "dead"), 2)


def test_the_long_layout_of_mstate(guessed):
    _, found = guessed(
        "id,from,to,trans,Tstart,Tstop,time,status 1,1,2,1,0,2,2,1 1,1,3,2,0,2,2,0 1,2,3,3,2,5,3,1 "
        "2,1,2,1,0,8,8,0 2,1,3,2,0,8,8,0"
    )
    assert found.spells == [("1", "1", 0, 2, "2"), ("1", "2", 2, 5, "3"), ("2", "1", 0, 8, None)]


def test_the_wide_layout_of_mstate(guessed):
    _, found = guessed("id,rel,rel.s,srv,srv.s 1,2,1,5,1 2,8,0,8,0")
    assert found.spells == [("1", "active", 0, 2, "rel"), ("1", "rel", 2, 5, "dead"), ("2", "active", 0, 8, None)]


def test_model_points_with_a_size_in_euros(guessed):
    valuation, found = guessed("policy_count,duration,status,Size (EUR)\n4,2,dead,10\n6,10,active,20")
    assert (len(found.spells), valuation["data"]["columns"]["size"], found.doubts) == (10, "Size (EUR)", {})


@pytest.mark.parametrize("never", ["0", "9999-12-31", "2099-12-31"])
def test_a_value_for_never_and_factors_in_per_cent(guessed, never):
    valuation, found = guessed(
        f"policy,issue,changed,exit,status,factor A,2010-01-01,{never},{never},active,100 "
        f"B,2011-01-01,2015-01-01,{never},paid_up,40 C,2012-01-01,2016-01-01,2020-01-01,dead,55"
    )
    assert (valuation["data"]["entered"], valuation["data"]["factor_unit"]) == ({"paid_up": "changed"}, "per cent")
    assert (valuation["model"]["scaled_states"], found.in_force, found.doubts) == (["paid_up"], 2, {})
