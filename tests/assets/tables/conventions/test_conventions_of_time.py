"""However an extract writes its times, it gives the spells that the plain form gives."""

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from support.extracts import LAPSING, LIFE, ON_DEATH, PAID_UP, many, understood

from scaledflow.estimators.errors import InputError

CENSUS = "policy,issue,exit,status A,2013-01-01,{},active B,2013-01-01,2020-01-01,dead"
MATURING = LIFE | {"transitions": {"active": ["dead", "matured"]}}
AT_TEN = {"payments": [ON_DEATH, {"name": "maturity", "state": "active", "at": 10, "amount": 1000}]}
MONTHLY = {"name": "premium", "state": "active", "amount": -100, "per_year": 12, "in_advance": True, "end": 10}


@pytest.mark.parametrize("far", ["2099-12-31", "2100-01-01", "2079-06-06", "2999-12-31", "9999-12-31", "1899-12-30"])
def test_a_far_exit_is_an_open_end(far):
    found = understood(CENSUS.format(far))
    assert (found.spells, found.doubts) == (understood(CENSUS.format("")).spells, {})


@pytest.mark.parametrize("never", ["2099-12-31", "2999-12-31", "9999-12-31", "0", "1900-01-01"])
def test_a_far_time_of_entry_is_never(never):
    rows = "policy,issue,pu,exit,status A,2013-01-01,{0},2020-01-01,dead B,2013-01-01,2015-01-01,,paid_up"
    found = understood(rows.format(never), model=PAID_UP, entered={"paid_up": "pu"})
    assert found.spells[:2] == [("A", "active", 0, 7, "dead"), ("B", "active", 0, 2, "paid_up")]


def test_zero_among_day_numbers_is_no_exit():
    found = understood("policy,issue,exit,status A,41334,42430,dead B,41334,0,active")
    assert (found.spells[0], found.in_force) == (("A", "active", 0, 3, "dead"), 1)


@pytest.mark.parametrize("never", [0, -1, 99, 999, 9999])
def test_a_number_for_never(never):
    rows = f"policy,pu,duration,status A,{never},2,dead B,1,3,dead C,{never},10,censored"
    found = understood(rows, model=PAID_UP, entered={"paid_up": "pu"}, as_of=None)
    assert [spell[0] for spell in found.spells if spell[4] == "paid_up"] == ["B"]
    assert "never" in (found.doubts["read_one_way"] if never == 0 else found.notes)


def test_zero_may_be_said_to_mean_at_issue():
    rows = "policy,pu,duration,status A,0,2,dead B,1,3,dead C,0,10,censored"
    found = understood(rows, model=PAID_UP, entered={"paid_up": "pu"}, as_of=None, zero="issue")
    assert ([spell[0] for spell in found.spells if spell[4] == "paid_up"], found.doubts) == (["A", "B", "C"], {})


def test_rows_that_end_the_day_before_the_next_leave_no_gap():
    rows = """policy,start,stop,from,to
        A,2013-01-01,2013-12-31,active,
        A,2014-01-01,2014-01-01,active,dead
        B,2013-01-01,2013-12-31,active,
        B,2014-01-01,,active,"""
    found = understood(rows, layout="spells", valued=True, more={"payments": [ON_DEATH]})
    assert found.reserve == pytest.approx(500)
    assert 'ends = "inclusive"' in found.doubts["read_one_way"]
    stated = understood(rows, layout="spells", ends="inclusive")
    assert (stated.spells, stated.doubts) == (found.spells, {})
    assert understood(rows, layout="spells", ends="exclusive").spells != found.spells


@pytest.mark.parametrize("to", ["paid_up", ""])
def test_a_jump_between_inclusive_rows_is_on_the_first_day_of_the_new_state(to):
    rows = f"policy,start,stop,from,to A,2013-01-01,2014-12-31,active,{to} A,2015-01-01,,paid_up,"
    assert understood(rows, layout="spells", model=PAID_UP).spells[0] == ("A", "active", 0, 2, "paid_up")


def test_months_counted_inclusively():
    rows = "policy,start,stop,from,to " + many(3, "{},0,11,active,", "{},12,24,active,dead")
    found = understood(rows, layout="spells", time_unit="months", as_of=None)
    assert sum(stop - start for _, _, start, stop, _ in found.spells) == 6


def test_a_maturity_on_the_last_day_of_cover_is_paid():
    rows = """policy,issue,exit,status
        A,2013-01-01,2022-12-31,matured
        B,2012-07-15,2022-07-14,matured
        C,2013-01-01,2016-05-20,dead"""
    found = understood(rows, model=MATURING, valued=True, more=AT_TEN)
    assert found.reserve == pytest.approx(1000)
    assert 'last_day = ["matured"]' in found.doubts["cover_reaches_anniversary"]
    assert understood(rows, model=MATURING, more=AT_TEN, last_day=["matured"]).doubts == {}


@pytest.mark.parametrize(("unit", "one", "other"), [("days", 3651, 3652), ("years", 9.997, 9.9959)])
def test_the_last_day_of_cover_among_numbers(unit, one, other):
    rows, keywords = f"duration,status {one},STATE {other},STATE", {"time_unit": unit, "as_of": None, "more": AT_TEN}
    found = understood(rows.replace("STATE", "matured"), model=MATURING, **keywords)
    assert [spell[3] for spell in found.spells] == [10, 10]
    assert 'last_day = ["matured"]' in found.doubts["cover_reaches_anniversary"]
    found = understood(rows.replace("STATE", "censored") + " 2,dead", **keywords)
    assert 'add "censored" to last_day' in found.doubts["cover_reaches_anniversary"]


def test_the_day_before_the_term_among_numbers():
    maturity = {"name": "maturity", "state": "active", "at": "term", "amount": 1000}
    keywords = {"model": LIFE | {"term": "term"}, "as_of": None, "more": {"payments": [maturity]}}
    found = understood("duration,status,term 3651,censored,10 9,dead,5", time_unit="days", **keywords)
    assert found.spells[0][3:] == (10, "end of term")
    found = understood("duration,status,term 9.997,censored,10 1,dead,5", **keywords)
    assert 'add "censored" to last_day' in found.doubts["cover_reaches_anniversary"]


@pytest.mark.parametrize("status", ["ended", "censored"])
def test_other_exits_on_the_eve_of_a_payment_are_only_named(status):
    model = LIFE | {"transitions": {"active": ["dead", "ended"]}}
    rows = f"policy,issue,exit,status A,2013-01-01,2022-12-31,{status} B,2012-07-15,2022-07-14,{status}"
    found = understood(rows, model=model, more=AT_TEN)
    assert f'add "{status}" to last_day' in found.doubts["cover_reaches_anniversary"]
    assert found.spells[0][3] < 10
    assert [spell[3] for spell in understood(rows, model=model, more=AT_TEN, last_day=[status]).spells] == [10, 10]


def test_an_exit_after_two_months_as_a_spreadsheet_writes_it_pays_one_more_premium():
    found = understood("duration,status 0.166666666666667,dead", as_of=None, valued=True, more={"payments": [MONTHLY]})
    assert (found.reserve, found.doubts) == (pytest.approx(-100), {})


@pytest.mark.parametrize("rounded", [np.float32, *(lambda years, n=n: years.round(n) for n in (2, 3, 4, 6, 9))])
def test_rounded_months_are_whole(rounded):
    months = np.array([1, 2, 7, 14, 26, 101, 119])
    frame = pd.DataFrame({"policy": range(7), "duration": rounded(months / 12), "status": "dead"})
    assert [spell[3] for spell in understood(frame, as_of=None).spells] == list(months / 12)


def test_rounded_months_among_other_times():
    times = [0.1667, 1.0833, 2.4167, 0.4123, 3.1675]
    found = understood(pd.DataFrame({"duration": times, "status": "dead"}), as_of=None)
    assert [spell[3] for spell in found.spells] == [2 / 12, 13 / 12, 29 / 12, 0.4123, 3.1675]
    assert "four decimals" in found.notes


@pytest.mark.parametrize("times", [[0.167, 10], [0.17, 1.17, 10]])
def test_few_rounded_months(times):
    found = understood(pd.DataFrame({"duration": times, "status": "dead"}), as_of=None)
    assert found.spells[0][3] == 2 / 12
    assert "whole_months" in found.doubts["read_one_way"]


def test_times_that_are_no_months_stay_as_they_are():
    times = [0.17, 0.4, 1.08, 2.33, 3.61]
    found = understood(pd.DataFrame({"duration": times, "status": "dead"}), as_of=None)
    assert ([spell[3] for spell in found.spells], found.doubts) == (times, {})


@pytest.mark.parametrize("zone", ["Europe/Copenhagen", "America/New_York", "Asia/Tokyo", "Australia/Sydney"])
@pytest.mark.parametrize("stored", ["in its zone", "in UTC", "as text"])
def test_local_midnights_keep_their_day(zone, stored):
    def midnights(*days):
        local = pd.to_datetime(pd.Series(days)).dt.tz_localize(zone)
        utc = local.dt.tz_convert("UTC")
        return {"in its zone": local, "in UTC": utc, "as text": utc.dt.strftime("%Y-%m-%dT%H:%M:%SZ")}[stored]

    times = {"issue": midnights("2013-03-01", "2013-07-01"), "exit": midnights("2025-01-01", "2020-01-01")}
    found = understood(pd.DataFrame({"policy": ["A", "B"], **times, "status": "dead"}))
    assert (found.in_force, found.spells[1]) == (1, ("B", "active", 0, 6.5, "dead"))


def test_day_numbers_from_1904():
    rows = "policy,issue,exit,status A,39872,40968,dead B,44180,,active"
    assert '"excel 1904"' in understood(rows).doubts["day_numbers_fit"]
    found = understood(rows, date_format="excel 1904")
    plain = understood("policy,issue,exit,status A,2013-03-01,2016-03-01,dead B,2024-12-16,,active")
    assert (found.spells, found.doubts) == (plain.spells, {})


def test_a_workbook_says_that_it_counts_from_1904(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"date_1904": True}) as book:
        sheet = book.add_worksheet()
        for n, row in enumerate([("issue", "exit", "status"), (39872, 40968, "dead"), (44180, None, "active")]):
            sheet.write_row(n, 0, row)
    found = understood(path=str(tmp_path / "book.xlsx"))
    plain = understood("issue,exit,status 2013-03-01,2016-03-01,dead 2024-12-16,,active")
    assert (found.spells, found.doubts) == (plain.spells, {})


@pytest.mark.parametrize("unit", ["years", "days"])
@pytest.mark.parametrize("written", [lambda days: days, lambda days: days.astype(str)])
def test_a_duration_carries_its_own_unit(unit, written):
    frame = pd.DataFrame({"duration": written(pd.to_timedelta([1461, 2922], "D")), "status": "dead"})
    assert [spell[3] for spell in understood(frame, as_of=None, time_unit=unit).spells] == pytest.approx([4, 8])


@pytest.mark.parametrize(
    ("layout", "header", "rows"),
    [
        ("events", "policy,time,state", ["A,2013-01-01,active", "A,2015-06-01,lapsed", "A,2015-06-01,active"]),
        (
            "spells",
            "policy,start,stop,from",
            ["A,2013-01-01,2015-06-01,active", "A,2015-06-01,2015-06-01,lapsed", "A,2015-06-01,,active"],
        ),
    ],
)
def test_a_file_sorted_newest_first(layout, header, rows):
    oldest, newest = (understood(" ".join([header, *rows[::way]]), layout=layout, model=LAPSING) for way in (1, -1))
    assert (newest.spells, oldest.doubts) == (oldest.spells, {})
    assert newest.spells[-1][1] == "active"


def test_observed_from_needs_dates():
    with pytest.raises(InputError, match="needs dates"):
        understood("duration,status 2,dead", as_of=None, observed_from="2020-01-01")
