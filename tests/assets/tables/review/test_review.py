"""Each check speaks of its own doubt alone, and is quiet once that is settled."""

import re
import runpy
import shutil
from datetime import date
from pathlib import Path

import pytest
from support.extracts import LAPSING, LIFE, ON_DEATH, PAID_UP, RECORDED, many, understood

from scaledflow.assets import checking
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.tables.review.review import review
from scaledflow.estimators.errors import InputError

ROOT = Path(__file__).parents[4]
CENSUS, EVENTS, SPELLS = "policy,issue,exit,status ", "policy,time,state ", "policy,start,stop,from,to "
TWO = "A,2013-01-01,,active{0} B,2013-01-01,2020-01-01,dead{0}"
RECENT = CENSUS + many(100, "A{},2014-06-01,,active", "B{},2023-12-20,,active", "C{},2023-12-20,2024-01-10,dead")
MATURING = LIFE | {"transitions": {"active": ["dead", "matured"]}}

# The check, words of its message, the files, and the keywords of `understood`.
DOUBTS = [
    ("read_one_way", "999 under", ["duration,status 999,active 48,dead"], {"time_unit": "months", "as_of": None}),
    ("read_one_way", "2099-12-31 under", [CENSUS + TWO.format("").replace(",,", ",2099-12-31,")], {"as_of": None}),
    (
        "read_one_way",
        'ends = "inclusive"',
        [SPELLS + "A,0,11,active, A,12,23,active,dead"],
        {"layout": "spells", "time_unit": "months", "as_of": None},
    ),
    (
        "entries_are_jumps",
        'zero = "never"',
        ["policy,pu,duration,status A,0,2,dead B,1,3,dead"],
        {"model": PAID_UP, "as_of": None, "entered": {"paid_up": "pu"}},
    ),
    ("every_jump_made", "from 'active' to 'dead'", [CENSUS + many(100, "{},2013-01-01,,active")], {}),
    ("every_jump_made", "to 'dead'", [CENSUS + "A,2013-01-01,,active"], {"more": {"payments": [ON_DEATH]}}),
    (
        "every_jump_made",
        "to 'matured'",
        [CENSUS + TWO.format("")],
        {"model": MATURING, "more": {"payments": [ON_DEATH | {"to": "matured"}]}},
    ),
    (
        "every_jump_made",
        "to 'paid_up'",
        [CENSUS + TWO.format("")],
        {"model": PAID_UP, "more": {"payments": [{"name": "income", "state": "paid_up", "rate": 1}]}},
    ),
    ("old_exits_kept", "observed_from", [RECENT], {}),
    ("none_left_before_observation", "such as B", [CENSUS + TWO.format("")], {"observed_from": date(2022, 1, 1)}),
    (
        "policies_seen_for_some_time",
        "such as B",
        [EVENTS + "A,0,active A,2,dead B,0,active"],
        {"layout": "events", "as_of": None},
    ),
    (
        "policies_seen_for_some_time",
        "3 policies leave at the very time",
        [CENSUS + TWO.format("") + " " + many(3, "{},2013-01-01,2013-01-01,dead")],
        {},
    ),
    (
        "changes_of_state_seen",
        "from 'active' to 'paid_up'",
        [SPELLS + "A,2013-01-01,2014-06-30,active, A,2015-01-01,,paid_up,"],
        {"layout": "spells", "model": PAID_UP},
    ),
    ("ends_have_a_cause", "such as C", [CENSUS + TWO.format("") + " C,2013-01-01,2016-03-01,active"], {}),
    (
        "ends_have_a_cause",
        "last was seen on 2024-12-27",
        ["issue,duration,status 2014-12-31,9.99,active 2013-03-01,7,dead"],
        {"valuation": {"in_force": True}},
    ),
    (
        "exits_have_dates",
        "status 'Lapsed'",
        [CENSUS + TWO.format("") + " C,2013-01-01,,Lapsed"],
        {"states": {"Lapsed": "censored"}},
    ),
    ("exits_have_dates", "dated 2099-12-31", [CENSUS + TWO.format("") + " C,2013-01-01,2099-12-31,dead"], {}),
    (
        "jumps_before_payment_end",
        "'maturity' is paid only before its end",
        [CENSUS + "A,2013-01-01,2023-01-01,matured B,2013-01-01,2016-05-20,dead"],
        {"model": MATURING, "more": {"payments": [ON_DEATH | {"name": "maturity", "to": "matured"}]}},
    ),
    (
        "jumps_before_payment_end",
        "leaves 2 policies",
        ["duration,status,years 5,matured,5 8,matured,8 2,dead,5"],
        {"model": MATURING, "as_of": None, "more": {"payments": [ON_DEATH | {"to": "matured", "end": "years"}]}},
    ),
    (
        "jumps_before_payment_end",
        "leaves 1 policy",
        ["duration,status 3652,matured 3653,matured 300,dead"],
        {"model": MATURING, "as_of": None, "time_unit": "days", "more": {"payments": [ON_DEATH | {"to": "matured"}]}},
    ),
    (
        "entries_are_jumps",
        "happened",
        ["policy,pu,duration,status " + many(3, "{},4,4,dead")],
        {"model": PAID_UP, "as_of": None, "entered": {"paid_up": "pu"}},
    ),
    (
        "numbers_not_reused",
        'numbering = "by file"',
        [EVENTS + "1,2010-01-01,active", EVENTS + "1,2012-01-01,active 1,2014-01-01,dead 2,2012-01-01,active"],
        {"layout": "events"},
    ),
    (
        "no_column_passed_over",
        'layout = "spells"',
        ["policy,time,valid_to,state A,2013-01-01,2013-12-31,active"],
        {"layout": "events"},
    ),
    ("numbers_spelt_alike", "'007'", ["policy,duration,status 007,1,dead 7,2,dead"], {"as_of": None}),
    (
        "rows_not_repeated",
        "twice at one time",
        [EVENTS + "A,2013-01-01,active " + many(2, "A,2021-01-31,lapsed", "A,2021-01-31,active")],
        {"layout": "events", "model": LAPSING},
    ),
    ("rows_not_repeated", "part-2", ["issue,exit,status 2013-01-01,2015-01-01,dead"] * 2, {}),
    (
        "factors_are_shares",
        "per cent",
        ["policy,pu,duration,status,factor A,1,2,dead,35 B,1,2,dead,82"],
        {"model": RECORDED, "as_of": None, "entered": {"paid_up": "pu"}},
    ),
    (
        "factors_are_shares",
        "divide factor by 100",
        ["policy,pu,duration,status,share A,1,2,dead,35 B,1,2,dead,82"],
        {"model": RECORDED | {"factor": "share"}, "as_of": None, "entered": {"paid_up": "pu"}},
    ),
]


@pytest.mark.parametrize(("check", "words", "files", "keywords"), DOUBTS, ids=[doubt[0] for doubt in DOUBTS])
def test_a_doubt_is_named(check, words, files, keywords):
    doubts = understood(*files, **keywords).doubts
    assert list(doubts) == [check]
    assert words in doubts[check]


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("Sum insured", "size"),
        ("FaceAmount", "size"),
        ("sum_assured_gbp", "size"),
        ("SA", "size"),
        ("annual_pension", "size"),
        ("INIT_POLS_IF", "count"),
        ("death_flag", "status"),
        ("policy_count", "count"),
        ("NoOfPolicies", "count"),
        ("Paid-up factor", "factor"),
        ("exit_reason", "status"),
    ],
)
def test_a_column_that_is_passed_over(header, kind):
    rows = f"policy,issue,exit,status,{header}\n" + TWO.format(",2").replace(" ", "\n")
    assert f"'{header}' looks like a {kind}" in understood(rows).doubts["no_column_passed_over"]
    assert understood(rows, accept=[header]).doubts == {}


def test_a_size_is_found_under_a_header_with_its_unit():
    rows = "issue,exit,status,Size (EUR)\n2013-03-01,,active,1\n2013-03-01,2020-03-01,dead,3"
    found = understood(rows, valued=True, more={"payments": [ON_DEATH]})
    assert (found.reserve, found.doubts) == (pytest.approx(750), {})
    assert "'Size (EUR)'" in found.notes


def test_older_policies_enter_late_at_observed_from():
    """Nobody of 2014 is seen in their first year, so half of those at risk die in it, and not a third."""
    keywords = {"valued": True, "valuation": {"horizon": 1}, "more": {"payments": [ON_DEATH]}}
    found = understood(RECENT, observed_from=date(2024, 1, 1), **keywords)
    assert (found.reserve, found.in_force, found.doubts) == (pytest.approx(500), 200, {})


@pytest.mark.parametrize(("start", "checks"), [(date(2018, 12, 31), ["old_exits_kept"]), (date(2023, 12, 31), [])])
def test_a_study_must_not_begin_long_before_the_exits(start, checks):
    valuation = {"estimators": [], "in_force": True, "study": [start, date(2024, 12, 31)]}
    basis = [{"from": "active", "to": "dead", "estimate_by": []}]
    assert list(understood(RECENT, valuation=valuation, more={"basis": basis}).doubts) == checks


@pytest.mark.parametrize(("day", "checks"), [("2024-{:02}-15", ["old_exits_kept"]), ("2024-06-01", [])])
def test_one_year_of_issue_with_only_last_year_s_exits_unless_they_fall_on_one_day(day, checks):
    exits = "".join(f"D{month},2010-06-01,{day.format(month)},dead " for month in range(1, 13))
    assert list(understood(CENSUS + exits + many(80, "A{},2010-06-01,,active")).doubts) == checks


def test_numbers_by_file_are_policies_of_their_own():
    files = EVENTS + "1,2010-01-01,active", EVENTS + "1,2012-01-01,active 1,2014-01-01,dead"
    found = understood(*files, layout="events", numbering="by file")
    assert (found.spells[1], found.in_force, found.doubts) == (("2:1", "active", 0, 2, "dead"), 1, {})


def test_a_history_that_goes_on_in_the_next_file_is_no_doubt():
    files = EVENTS + "1,2010-01-01,active 2,2010-01-01,active", EVENTS + "1,2014-01-01,dead"
    assert understood(*files, layout="events").doubts == {}


def test_a_check_may_be_accepted_by_its_name():
    assert understood(RECENT, accept=["old_exits_kept"]).doubts == {}


def test_check_run_and_the_report_all_show_a_doubt(scaledflow):
    Path("a.csv").write_text("duration,status,Face amount\n1,dead,5\n2,active,7\n")
    Path("v.toml").write_text(
        'data = { path = "a.csv", layout = "census" }\n'
        'model = { initial = "active", transitions = { active = ["dead"] } }\n'
        'payments = [{ name = "premium", state = "active", rate = -1, end = 2 }]\n'
    )
    said = scaledflow("check v.toml"), scaledflow("run v.toml --out out"), Path("out/report.html").read_text()
    assert all("looks like a size" in " ".join(text.split()) for text in said)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*/simulate.py")), ids=lambda script: script.parent.name)
def test_an_example_raises_no_doubt(script, tmp_path, monkeypatch):
    folder = shutil.copytree(script.parent, tmp_path / "example", ignore=shutil.ignore_patterns("out"))
    monkeypatch.chdir(folder)
    runpy.run_path(folder / "simulate.py", run_name="__main__")
    _, findings = checking.check(Valuation.load(folder / "valuation.toml"), lambda *_: None)
    assert [finding for finding in findings if finding.check in review.checks] == []


def test_the_manual_lists_every_check():
    page = (ROOT / "docs" / "review.md").read_text(encoding="utf-8")
    assert set(review.checks) <= set(re.findall(r"`(\w+)`", page))


def test_observation_cannot_begin_after_the_valuation_date():
    with pytest.raises(InputError, match="observed_from is after"):
        understood(RECENT, observed_from=date(2025, 1, 1))


def test_an_exit_without_a_date_is_set_aside_and_not_taken_for_a_far_one():
    rows = EVENTS + many(20, "A{},2014-06-01,active") + " B,2014-06-01,active B,,dead"
    assert len(understood(rows, layout="events", on_invalid="quarantine").spells) == 20
