"""The reports say what the tables hold."""

import math
import re
import subprocess
import sys
import zipfile

import duckdb
import pytest
from support.reports import cells, first_screen, layers, printed, sheet

from scaledflow.assets.report import workbook
from scaledflow.assets.report.summary import distrust, headline
from scaledflow.assets.report.summary.words import amount
from scaledflow.assets.simulation.portfolio_files import write_portfolio

AT_ISSUE = "from reserves where time = 0 and state = 'active' and estimator = 'saj'"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.81449, "0.8145"),
        (0.000012344, "0.00001234"),
        (219.0989, "219.10"),
        (-12_345_678_901.2, "-12,345,678,901"),
        (-0.0, "0"),
        (3e40, "3.000e+40"),
        (math.inf, "not finite"),
    ],
)
def test_amounts_are_readable_at_any_size(value, text):
    assert amount(value) == text


def test_the_headline_at_issue_is_the_first_estimators_reserve(at_issue):
    [(reserve, lower, upper)] = at_issue.rows(f"select reserve, lower, upper {AT_ISSUE}")
    for text in first_screen(at_issue), printed(at_issue):
        assert f"{reserve:,.0f}" in text
        assert f"{lower:,.0f} to {upper:,.0f}" in text
        assert "-100,000 due at issue" in text
        assert "40 years" in text
        assert "Stops short" in text
    assert cells(at_issue, "By payment")[-1][-1] == f"{reserve:,.0f}"
    assert sheet(at_issue, "summary")[4][:2] == ["Reserve at issue, for one policy", pytest.approx(reserve, rel=1e-15)]


def test_the_headline_in_force_is_the_sum_over_policies_of_reserve_and_tail(in_force):
    [(policies, reserve, tail)] = in_force.rows("select count(*), sum(reserve), sum(tail) from policy_reserves")
    errors = [se for (se,) in in_force.rows("select se from portfolio_errors where state is null")]
    head = in_force.summary["headline"]
    assert len(errors) > 1
    assert (head["reserve"], head["tail"], head["se"]) == pytest.approx((reserve, tail, math.hypot(*errors)))
    for text in first_screen(in_force), printed(in_force):
        assert f"Reserve and tail for {policies} policies in force" in text
        assert f"{reserve + tail:,.0f}" in text
        assert f"A reserve of {reserve:,.0f}" in text
        assert f"a tail of {tail:,.0f}" in text
        assert "Stops short of the contract's end" in text
    assert cells(in_force, "By state")[-1][-1] == f"{reserve + tail:,.0f}"
    assert ["Reserve and tail", pytest.approx(reserve + tail), ""] in sheet(in_force, "summary")
    assert [row[4] for row in cells(in_force, "Sensitivity to interest") if row[0] == "none"] == [
        f"{reserve + tail:,.0f}"
    ]


def test_landmarks_have_their_cash_flows_and_run_off(in_force):
    [(whole,)] = in_force.rows("select sum(reserve + tail) from policy_reserves")
    for title in "The reserve by payment", "The figures by calendar year":
        assert cells(in_force, title)[-1][-1] == f"{whole:,.0f}"
    held = sum(line["value"][0] for line in layers(in_force, "Policies in force"))
    assert held == pytest.approx(in_force.summary["headline"]["policies"])


def test_the_first_screen_shows_each_doubt_once(in_force):
    failed = {finding["check"] for finding in in_force.summary["findings"]}
    assert {"estimates_reach_contract_end", "samples_not_thin", "risk_sets_not_thin"} <= failed
    shown = {doubt.check for doubt in distrust.distinct_doubts(in_force.summary)}
    assert {check for check in shown if "thin" in check} == {"samples_not_thin"}
    assert first_screen(in_force).count("only the tail values the rest") == 1
    assert all(f"<code>{check}</code>" in in_force.html for check in failed)


def test_the_movement_and_the_actual_cash_flow_are_summed_over_segments(in_force):
    steps = dict(in_force.rows("select step, sum(reserve) from movement group by step"))
    shown = cells(in_force, "The steps of the movement")
    assert (shown[0][0], shown[-1][0]) == ("opening", "closing")
    assert {row[0]: row[2] for row in shown} == {step: f"{value:z,.0f}" for step, value in steps.items()}
    whole = dict(in_force.rows("select step, sum(reserve + tail) from movement group by step"))
    assert f"{whole['closing'] - whole['opening']:+,.0f}" in first_screen(in_force)
    [totals] = in_force.rows("select sum(actual), sum(expected) from actual_expected where payment = 'total'")
    assert cells(in_force, "Actual against expected")[-1][:3] == ["total", *(f"{value:,.0f}" for value in totals)]


def test_a_chart_holds_its_table(at_issue):
    drawn = {layer["name"]: layer["value"] for layer in layers(at_issue, "Accumulated total") if "name" in layer}
    query = "select estimator, list(accumulated order by time) from cash_flows where payment = 'total' group by all"
    assert drawn == {name: pytest.approx(values, rel=1e-7) for name, values in at_issue.rows(query)}


def test_the_diagram_counts_every_jump(in_force):
    counts = re.findall('class="count".*>(.*)</text>', in_force.html)
    assert [(sum(map(int, counts)),)] == in_force.rows("select sum(jumps) from profile")


@pytest.mark.parametrize("table", ["reserves", "cash_flows", "policy_reserves", "portfolio", "movement"])
def test_a_sheet_is_its_table(in_force, table):
    header, *rows = sheet(in_force, table)
    assert header == [name for name, *_ in in_force.rows(f"describe {table}")]
    for row, stored in zip(rows, in_force.rows(f"from {table}"), strict=True):
        assert row == [pytest.approx(v, rel=1e-15) if isinstance(v, float) else "" if v is None else v for v in stored]


def test_a_long_table_is_not_cut_in_silence(report, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "ROW_LIMIT", 100)
    monkeypatch.setattr(workbook, "PREVIEW", 10)
    reported = report(write_portfolio(tmp_path, 50, seed=1), tmp_path / "out")
    (notice, *_), _, *rows = sheet(reported, "cash_flows")
    assert len(rows) == 10
    assert "only the first 10 of 205 rows" in notice
    assert "cash_flows.csv" in notice
    assert ["cash_flows", 205, notice] in sheet(reported, "summary")


def test_hostile_labels_stay_text_in_the_workbook_and_the_terminal(hostile, labels):
    assert {row[0] for row in sheet(hostile, "reserves")[1:]} == set(labels)
    assert sheet(hostile, "rejected")[1][2] == "=1+1"
    with zipfile.ZipFile(hostile.folder / "report.xlsx") as book:
        assert not any(re.search(b"<f>|<hyperlink", book.read(name)) for name in book.namelist())
    assert labels[0] in printed(hostile)
    assert labels[3] in printed(hostile)


def test_hostile_labels_of_a_basis_stay_text_in_the_workbook(hostile_book, labels):
    assert {row[2] for row in sheet(hostile_book, "basis")[1:]} == set(labels)
    with zipfile.ZipFile(hostile_book.folder / "report.xlsx") as book:
        assert not any(re.search(b"<f>|<hyperlink", book.read(name)) for name in book.namelist())


def test_a_policy_set_aside_leads_every_report(hostile):
    for text in first_screen(hostile), printed(hostile), str(sheet(hostile, "summary")):
        assert "1 of 19 policies (5.3%) are set aside" in text


def test_an_unstable_2daj_is_on_the_first_screen(report, tmp_path):
    file = write_portfolio(tmp_path, 1500, seed=1, dated=True)
    text = file.read_text().replace('["saj"]', '["saj", "2daj"]').replace("in_force = true", "")
    file.write_text(text.replace("histories.parquet", "unsized.parquet"))
    histories = duckdb.read_parquet(str(tmp_path / "histories.parquet"))
    histories.project("* exclude (size)").write_parquet(str(tmp_path / "unsized.parquet"))
    reported = report(file, tmp_path / "out")
    assert re.search('class="grave">2daj.*separable', first_screen(reported))
    assert "separable" in printed(reported)


def test_a_reserve_at_issue_is_not_compared_with_a_total_in_force(in_force):
    now = in_force.summary | {"movement": None}
    before = now | {"as_of": "2020-12-31", "headline": now["headline"] | {"reserve": now["headline"]["reserve"] - 5e4}}
    assert headline.what_changed(now, [before])[:2] == ("Change since 2020-12-31", "+50,000")
    assert headline.what_changed(now, [before | {"scope": "at issue"}]) is None


def test_printing_a_summary_needs_no_heavy_import():
    heavy = "{'numpy', 'duckdb', 'pandas', 'jinja2', 'dagster'}"
    code = f"import sys, scaledflow.assets.report; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
