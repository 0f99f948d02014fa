"""The reports of a book on a basis say what its tables hold."""

import hashlib
import math
import re
from datetime import UTC, date, datetime

import pytest
from support.reports import cells, first_screen, layers, printed, sheet

from scaledflow.assets.config.placeholder import placeholder_mark
from scaledflow.assets.report.book.timeline import Timeline
from scaledflow.assets.tables.graph import STEPS

PAYMENTS = [
    {"name": "premium", "state": "active", "rate": -0.05},
    {"name": "maturity", "state": "active", "amount": 1, "at": 10},
    {"name": "commission", "state": "active", "rate": 0.01},
    {"name": "upkeep", "state": "active", "rate": 7, "scaled": False},
]


def certain(folder, as_of="2024-12-31", step=1, top=""):
    """Two policies of size 1,000 that never leave, issued on 2020-12-31 for ten years. There is no interest."""
    (folder / "h.csv").write_text(
        "policy,issue,exit,status,size\nA,2020-12-31,,active,1000\nB,2020-12-31,,active,1000\n"
    )
    payments = (", ".join(f"{key} = {value!r}".lower() for key, value in payment.items()) for payment in PAYMENTS)
    (folder / "v.toml").write_text(f"""
        {top}
        as_of = {as_of}
        data = {{ path = "h.csv", layout = "census" }}
        model = {{ initial = "active", transitions = {{ active = ["dead"] }}, term = 10 }}
        payments = [{", ".join(f"{{ {payment} }}" for payment in payments)}]
        basis = [{{ from = "active", to = "dead", force = 0 }}]
        valuation = {{ in_force = true, estimators = [], step = {step} }}
    """)
    return folder / "v.toml"


def number(text):
    return float(text.replace(",", ""))


def test_the_split_by_hand(report, tmp_path):
    # Six years are left, on a size of 2,000 and two policies.
    reported = report(certain(tmp_path), tmp_path / "out")
    expected = {"benefits": 2000, "expenses": 6 * (20 + 14), "premiums": -600, "reserve": 1604, "sum_insured": 2000}
    assert {name: reported.summary["headline"][name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert [row[0] for row in cells(reported, "The figures by calendar year")] == [
        *map(str, range(2025, 2031)),
        "total",
    ]
    assert "at 0% interest. The last contract ends in 6 years" in first_screen(reported)
    assert "Every rate is taken as given" in first_screen(reported)
    assert "placeholder" not in first_screen(reported)


def test_a_valuation_within_a_year_starts_with_the_rest_of_it(report, tmp_path):
    reported = report(certain(tmp_path, as_of="2024-09-30", step=0.25), tmp_path / "out")
    premiums = {row[0]: number(row[3]) for row in cells(reported, "The figures by calendar year")}
    assert [premiums[year] for year in ("2024", "2025", "2029")] == pytest.approx([-25, -100, -100])
    dates = [row[0] for row in cells(reported, "Run-off and future reserves")]
    assert dates[:3] == ["2024-09-30", "2024-12-31", "2025-12-31"]


@pytest.mark.parametrize(("start", "step"), [(date(2024, 6, 30), 1), (date(2024, 6, 15), 1 / 12)])
def test_years_that_are_no_calendar_years_are_not_called_so(start, step):
    timeline = Timeline.of(start, step, 10)
    assert (timeline.name, timeline.label(timeline.ends[0])) == ("year", str(start.replace(year=2025)))
    assert "not calendar years" in timeline.note


def test_from_the_first_of_january_a_period_has_the_year_that_it_fills():
    timeline = Timeline.of(date(2008, 1, 1), 1, 4)
    assert list(map(timeline.label, timeline.ends)) == ["2008", "2009", "2010", "2011"]
    assert "1 January counts in the year before" in timeline.note


def test_the_placeholder_is_named_until_it_is_edited(report, tmp_path):
    file = certain(tmp_path, top=f'placeholder = "{placeholder_mark(PAYMENTS)}"')
    reported = report(file, tmp_path / "out")
    for text in first_screen(reported), printed(reported), str(sheet(reported, "summary")):
        assert "still the placeholder" in text
    file.write_text(file.read_text().replace("-0.05", "-0.06"))
    assert "placeholder" not in first_screen(report(file, tmp_path / "edited"))


def test_the_first_screen_says_how_much_how_sure_and_what_changed(on_basis):
    values = dict(on_basis.rows("select payment, present_value from totals"))
    [(lower, upper)] = on_basis.rows("select lower, upper from totals where payment = 'total'")
    [(insured,)] = on_basis.rows("select sum(size * factor) from policy_reserves")
    steps = dict(on_basis.rows("select step, sum(reserve) from movement group by step"))
    benefits = values["death benefit"] + values["maturity benefit"] + values["surrender value"]
    for text in first_screen(on_basis), printed(on_basis):
        assert f"{values['total']:,.0f} EUR" in text
        for name, value in ("Benefits", benefits), ("Expenses", values["expenses"]), ("Premiums", values["premium"]):
            assert re.search(rf"{name}\D+?{value:,.0f}", text)
        assert f"{insured:,.0f} EUR" in text
        assert f"{lower:,.0f} to {upper:,.0f}" in text
        assert f"{steps['closing'] - steps['opening']:+,.0f}" in text
        assert not re.search(r"\bmass\b|saj", text.partition("model-free")[0])
    file = on_basis.folder.parent / "valuation.toml"
    day, digest = re.search(r"Run on (\S+) from valuation.toml, SHA-256 (\w+)", first_screen(on_basis)).groups()
    assert (datetime.now(UTC).date() - date.fromisoformat(day)).days in (0, 1)
    assert hashlib.sha256(file.read_bytes()).hexdigest().startswith(digest)


def test_the_outlook_is_summed_over_segments(on_basis):
    query = "select sum(amount) from projection where payment = 'total' group by time order by time"
    *years, whole = cells(on_basis, "The figures by calendar year")
    assert [number(row[-2]) for row in years] == pytest.approx([net for (net,) in on_basis.rows(query)], abs=0.51)
    assert number(whole[-1]) == pytest.approx(on_basis.summary["headline"]["reserve"], abs=0.51)
    reserves = on_basis.rows("select sum(reserve) from future_reserves group by time order by time")
    assert layers(on_basis, "The reserve at future dates")[0]["value"] == pytest.approx([r for (r,) in reserves])
    assert sum(line["value"][0] for line in layers(on_basis, "Policies in force")) == pytest.approx(
        on_basis.summary["headline"]["policies"]
    )


def test_a_rate_without_a_base_is_its_ratio(on_basis):
    query = """select cell, ratio, se from basis where "from" = 'active' and "to" = 'surrender' order by rowid"""
    shown = [row for row in cells(on_basis, "Each cell of the basis") if row[0] == "active → surrender"]
    for row, (cell, ratio, se) in zip(shown, on_basis.rows(query), strict=True):
        rates = [number(text) / 100 for text in re.findall(r"([\d.]+)%", " ".join(row[4:7]))]
        width = math.exp(1.96 * se / ratio)
        assert (row[1], rates) == (cell, pytest.approx([ratio, ratio / width, ratio * width, ratio], rel=6e-3))


@pytest.mark.parametrize(
    ("title", "column", "query"),
    [
        ("Scenarios", 2, "select scenario, sum(change) from scenarios group by all"),
        ("The back-test by payment", 3, "select payment, sum(difference) from backtest group by all"),
        ("Actual against expected", 2, "select payment, sum(expected) from actual_expected group by all"),
        ("The steps of the movement", 2, "select step, sum(reserve) from movement group by all"),
        ("The reserve by payment", 2, "select payment, present_value from totals"),
    ],
)
def test_a_table_of_the_page_is_that_of_the_warehouse(on_basis, title, column, query):
    shown = {row[0]: number(row[column]) for row in cells(on_basis, title)}
    assert shown == pytest.approx(dict(on_basis.rows(query)), abs=0.51)


def test_the_back_test_draws_what_is_paid_apart_from_what_is_received(on_basis):
    sums = "select sum(actual), sum(expected) from backtest where payment"
    [paid], [received] = on_basis.rows(f"{sums} not in ('premium', 'total')"), on_basis.rows(f"{sums} = 'premium'")
    drawn = [line["value"][-1] for line in layers(on_basis, "Accumulated, actual against expected")]
    assert drawn == pytest.approx([*paid, -received[0], -received[1]])


def test_the_jumps_add_up_to_the_step_experience(on_basis):
    [(whole,)] = on_basis.rows("select sum(reserve) from movement where step = 'experience'")
    *jumps, total = cells(on_basis, "The step &#39;experience&#39; by jump")
    assert (len(jumps), number(total[1])) == (4, pytest.approx(whole, abs=0.51))


def test_the_cell_with_most_of_the_error_leads(on_basis):
    query = "select cell, derivative, variance_share from basis_effects order by variance_share desc limit 1"
    [(cell, derivative, share)], first = on_basis.rows(query), cells(on_basis, "The cells that matter most")[0]
    assert (first[1], number(first[4]), first[6]) == (cell, pytest.approx(derivative, abs=0.51), f"{share:.1%}")


@pytest.mark.parametrize("by", ["size", "segment"])
def test_the_fit_is_shown_for_every_group(on_basis, by):
    stored = on_basis.rows(f"""select "group", actual / expected from basis_fit where "by" = '{by}' order by rowid""")
    shown = cells(on_basis, f"Jumps by {by}, against the basis")
    assert [(row[1], row[3]) for row in shown] == [(group, f"{ratio:.0%}") for group, ratio in stored]


def test_every_result_is_a_sheet(on_basis):
    built = {name for (name,) in on_basis.rows("select asset from builds")}
    exported = {step.name for step in STEPS if step.exported} & built
    assert exported >= {"basis", "basis_effects", "basis_fit", "basis_from_issue", "backtest", "experience_by_jump"}
    for table in exported:
        header, *rows = sheet(on_basis, table)
        assert header == [name for name, *_ in on_basis.rows(f"describe {table}")]
        assert [(len(rows),)] == on_basis.rows(f"select count(*) from {table}")
    names = [row[0] for row in sheet(on_basis, "summary")]
    assert names[names.index("Sheet") + 1] == "totals"
    assert names.index("projection") < names.index("cash_flows")
    stated = {row[0]: row[1] for row in sheet(on_basis, "summary")}
    parts = sum(stated[name] for name in ("Benefits", "Expenses", "Premiums"))
    assert parts == pytest.approx(on_basis.summary["headline"]["reserve"])
