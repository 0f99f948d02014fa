"""Validity tables, R's mstate, overlapping files, labels, factors in per cent, and bands of dates."""

from datetime import date

import pandas as pd
import pytest
from support.extracts import AS_OF, LAPSING, LIFE, ON_DEATH, PAID_UP, RECORDED, understood
from support.warehouse import table

from scaledflow.estimators.errors import InputError

VALIDITY = {"layout": "spells", "columns": {"start": "valid_from", "stop": "valid_to", "from": "status"}}
ILLNESS = [
    ("1", "active", 0, 2, "paid_up"),
    ("1", "paid_up", 2, 5, "dead"),
    ("2", "active", 0, 8, None),
    ("3", "active", 0, 3, "dead"),
    ("4", "active", 0, 1, "paid_up"),
    ("4", "paid_up", 1, 6, None),
]
BY_PRODUCT = {"segment_by": ["product"]}


@pytest.mark.parametrize(
    ("end_of_2014", "end_of_2015"),
    [
        ("2014-12-31", "2015-12-31"),
        ("2015-01-01", "2016-01-01"),
        ("2014-12-31 23:59:59", "2015-12-31 23:59:59"),
    ],
)
@pytest.mark.parametrize("still", ["9999-12-31", "", "2099-12-31"])
def test_a_validity_table(end_of_2014, end_of_2015, still):
    rows = f"""policy,valid_from,valid_to,status
        A,2015-01-01,{still},paid_up
        A,2013-01-01,{end_of_2014},active
        B,2013-01-01,{still},active
        C,2013-01-01,{end_of_2015},active
        C,2016-01-01,{still},dead"""
    found = understood(rows, model=PAID_UP, valued=True, **VALIDITY)
    assert (found.reserve, found.in_force) == (pytest.approx(-100 * (2 + 10 + 3) / 3), 2)


def test_a_validity_table_whose_rows_end_a_second_before_the_next():
    rows = """policy,valid_from,valid_to,status
        A,2013-01-01 09:00:00,2015-01-01 14:29:59,active
        A,2015-01-01 14:30:00,2016-01-01 10:10:09,paid_up
        A,2016-01-01 10:10:10,,dead"""
    found = understood(rows, model=PAID_UP, **VALIDITY)
    assert found.spells == [("A", "active", 0, 2, "paid_up"), ("A", "paid_up", 2, 3, "dead")]


def test_a_column_that_may_be_to_is_not_passed_over():
    with pytest.raises(InputError, match="no column 'to'"):
        understood("policy,start,stop,from,to_state 1,0,2,active,dead", layout="spells", as_of=None)


@pytest.mark.parametrize(("yes", "no"), [(1, 0), ("TRUE", "FALSE")])
def test_the_long_layout_of_mstate(yes, no):
    rows = f"""id,from,to,trans,Tstart,Tstop,status
        1,1,2,1,0,2,{yes}
        1,1,3,2,0,2,{no}
        1,2,3,3,2,5,{yes}
        2,1,2,1,0,8,{no}
        2,1,3,2,0,8,{no}
        3,1,2,1,0,3,{no}
        3,1,3,2,0,3,{yes}
        4,1,2,1,0,1,{yes}
        4,1,3,2,0,1,{no}
        4,2,3,3,1,6,{no}"""
    names = {"columns": {"policy": "id", "start": "Tstart", "stop": "Tstop"}}
    states = {"1": "active", "2": "paid_up", "3": "dead"}
    found = understood(rows, layout="spells", model=PAID_UP, as_of=None, states=states, **names)
    assert (found.spells, found.doubts) == (ILLNESS, {})


@pytest.mark.parametrize(
    ("time", "flag"), [("pu", "pu.s"), ("put", "pus"), ("pu_time", "pu"), ("time1", "event1"), ("pu", "went")]
)
def test_the_wide_layout_of_mstate(time, flag):
    rows = f"policy,{time},{flag},srv,srv.s 1,2,1,5,1 2,8,0,8,0 3,3,0,3,1 4,1,1,6,0"
    data = {"columns": {"duration": "srv", "status": "srv.s"}, "states": {"1": "dead", "0": "censored"}}
    data |= {"entered": {"paid_up": time}, "happened": {"paid_up": flag} if flag == "went" else {}}
    found = understood(rows, model=PAID_UP, as_of=None, **data)
    assert (found.spells, found.doubts) == (ILLNESS, {})


def test_a_flag_for_being_in_a_state_now_undoes_no_entry():
    rows = "policy,pu_time,pu,duration,status 1,2,0,5,dead 2,,0,8,censored 3,1,0,4,dead"
    found = understood(rows, model=PAID_UP, as_of=None, entered={"paid_up": "pu_time"})
    assert found.spells[:3] == ILLNESS[:3]


def test_files_that_overlap_count_once():
    day = "A,2021-01-31,lapsed A,2021-01-31,active"
    files = f"policy,time,state A,2013-01-01,active B,2013-01-01,active {day}", f"policy,time,state {day}"
    on_lapse = {"payments": [ON_DEATH | {"to": "lapsed"}]}
    found = understood(*files, layout="events", model=LAPSING, valued=True, more=on_lapse)
    assert found.reserve == pytest.approx(500)
    assert "2 rows repeat" in found.doubts["read_one_way"]


@pytest.mark.parametrize(
    "second", ["policy,time,state 1001.0,3,dead", {"policy": [1001.0], "time": 3, "state": "dead"}]
)
def test_1001_is_1001_point_0(second):
    second = pd.DataFrame(second) if isinstance(second, dict) else second
    found = understood("policy,time,state 1001,0,active", second, layout="events", as_of=None)
    assert found.spells == [("1001", "active", 0, 3, "dead")]


def test_parts_of_a_policy_keep_their_numbers():
    found = understood("policy,duration,status 7,1,dead 7.0,2,dead 7.1,3,dead", as_of=None)
    assert [spell[0] for spell in found.spells] == ["7", "7.0", "7.1"]


@pytest.mark.parametrize(("label", "twin"), [("Term plus", "Term\xa0plus"), ("Term", "TERM"), ("10", "10.0")])
def test_two_spellings_are_one_segment(label, twin):
    rows = f"duration,status,product\n1,dead,{label}\n2,dead,{twin}\n3,dead,{label}"
    found = understood(rows, as_of=None, valuation=BY_PRODUCT)
    assert found.segments == [label]
    assert 'labels = "loose"' in found.doubts["read_one_way"]
    assert len(understood(rows, as_of=None, valuation=BY_PRODUCT, labels="exact").segments) == 2


def test_a_segment_has_its_terms_however_the_data_spell_it():
    terms = {"segments": [{"where": {"product": "Term plus"}, "payments": [{"name": "premium", "rate": -5}]}]}
    rows = "duration,status,product\n2,dead,Term\xa0plus"
    found = understood(rows, as_of=None, valuation=BY_PRODUCT, more=terms, valued=True)
    assert (found.segments, found.reserve) == (["Term plus"], pytest.approx(-10))


def test_states_match_however_they_are_spelt():
    rows = "duration,status\n1,1.0\n2,In\xa0Force\n3,DEAD"
    found = understood(rows, as_of=None, states={"1": "dead", "in force": "active"})
    assert [spell[4] for spell in found.spells] == ["dead", None, "dead"]


def test_a_formula_sees_through_spellings():
    rows = "duration,status,product 1,dead,Term 2,dead,term 3,dead,other"
    payments = {"payments": [ON_DEATH | {"amount": "300 * (product == 'term')"}]}
    assert understood(rows, as_of=None, valued=True, more=payments).reserve == pytest.approx(200)


@pytest.mark.parametrize(("header", "data"), [("factor", {"factor_unit": "per cent"}), ("Factor (%)", {})])
def test_factors_in_per_cent(header, data):
    rows = f"policy,pu,duration,status,{header}\nA,1,2,dead,35\nB,1,2,dead,85"
    payments = {"payments": [ON_DEATH | {"from": "paid_up"}]}
    found = understood(rows, model=RECORDED, as_of=None, entered={"paid_up": "pu"}, valued=True, more=payments, **data)
    assert (found.reserve, found.doubts) == (pytest.approx(600), {})


@pytest.mark.parametrize(
    ("layout", "rows"),
    [
        ("census", "issue,exit,status 2013-12-31,,active 2014-01-01,2020-01-01,dead"),
        ("census", "issue,duration,status 31.12.2013,4,active 01.01.2014,6,dead"),
        ("events", "policy,time,state A,2013-12-31,active A,2015-01-01,dead B,2014-01-01,active"),
    ],
)
def test_bands_take_dates(layout, rows):
    found = understood(rows, layout=layout, valuation={"segment_by": ["issue"], "bands": {"issue": [date(2014, 1, 1)]}})
    assert found.segments == ["before 2014-01-01", "2014-01-01 and later"]


def test_the_bands_of_a_basis_take_dates():
    frame = pd.DataFrame({"issue": ["2013-01-01", "2014-01-01"], "duration": [4, 5], "status": "dead"})
    entry = {"from": "active", "to": "dead", "estimate_by": ["issue"], "bands": {"issue": [date(2014, 1, 1)]}}
    basis = table("basis", frame, {"as_of": AS_OF, "data": {"layout": "census"}, "model": LIFE, "basis": [entry]})
    assert dict(zip(basis["cell"], basis["used"], strict=True)) == pytest.approx(
        {"before 2014-01-01": 1 / 4, "2014-01-01 and later": 1 / 5}
    )


def test_a_jump_with_0_under_delta_did_not_happen():
    rows = "policy,start,stop,from,to,delta A,0,2,active,dead,1 B,0,9,active,dead,0"
    assert [spell[4] for spell in understood(rows, layout="spells", as_of=None).spells] == ["dead", None]
