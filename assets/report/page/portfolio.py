"""The part of the page that is about all segments together: what changed, and where the reserve sits."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.book import outlook, rates, risk
from scaledflow.assets.report.charts import kinds as charts
from scaledflow.assets.report.charts.blocks import (
    Blocks,
    Figure,
    PageSection,
    Row,
    TableBlock,
    filled,
    sensitivity,
    table,
)
from scaledflow.assets.report.charts.kinds import Band, Series
from scaledflow.assets.report.summary import headline
from scaledflow.assets.report.summary.headline import Summary

_DRAWN = 50
_SHORTEST = " The horizon is each segment's shortest."
_NOTES = {
    "The basis": "How often policies jump from one state to another: what the histories show, and what is assumed.",
    "Which rates matter": "Of those that are estimated from the histories.",
}
_DATES = {"type": "temporal", "title": "Valuation date", "scale": {"type": "utc", "padding": 40}}
_ACTUAL = """
    select payment, fsum(actual) as actual, fsum(expected) as expected, fsum(difference) as difference
    from actual_expected group by payment order by payment = 'total', min(rowid)
"""
_BY_STATE = """
    select
        portfolio.state, sum(policies)::bigint as policies, fsum(reserve) as reserve, fsum(tail) as tail,
        case when count(se) = count(*) then sqrt(fsum(se * se)) end as se
    from portfolio join states on portfolio.state = states.name
    group by portfolio.state, states.state order by states.state
"""
_SHIFTED = """
    select
        shift, fsum(reserve) as reserve, fsum(change) as change,
        fsum(tail) as tail, fsum(total_change) as total_change
    from sensitivity where scope = 'in force' group by shift order by shift
"""


def sections(run: Run, summary: Summary, earlier: Sequence[Summary], segments: Sequence[Row]) -> list[PageSection]:
    parts: dict[str, Iterable[Figure | TableBlock]]
    notes = _NOTES | {"How well the basis fits": rates.verdict(run)}
    if not headline.is_projection(summary):
        head = summary["headline"]
        has_outlook = summary["scope"] == "in force" and head["policies"] and headline.total(head) is not None
        held = (*outlook.payments(run, summary), *outlook.run_off(run, summary)) if has_outlook else ()
        parts = {
            "What changed": (*_movement(summary), *_over_time(summary, earlier), *_actual(run, summary)),
            "Policies in force": (*_by_state(run, summary), *held, *_shifted(run, summary)),
            "Cash flows to come": outlook.cash_flows(run, summary) if has_outlook else (),
            "Segments": _segments(summary, segments),
        }
        if run.settings.basis:
            parts |= {"The basis": rates.observed_and_fitted(run), "How well the basis fits": rates.misfits(run)}
        return filled(parts, notes)
    moved = (
        *_movement(summary),
        *risk.experience_by_jump(run, summary),
        *_actual(run, summary),
        *_over_time(summary, earlier),
    )
    parts = {
        "The reserve": (*outlook.payments(run, summary), *_by_state(run, summary), *_segments(summary, segments)),
        "Cash flows to come": outlook.cash_flows(run, summary),
        "Run-off": outlook.run_off(run, summary) if summary["headline"]["policies"] else (),
        "The basis": rates.observed_and_fitted(run),
        "Which rates matter": rates.effects(run, summary),
        "What would move it": (*risk.scenarios(run, summary), *_shifted(run, summary)),
        "What changed": moved,
        "Back-test": risk.backtest(run, summary),
        "How well the basis fits": rates.misfits(run),
    }
    return filled(parts, notes)


def _tail(summary: Summary) -> list[str]:
    return ["tail"] if summary["closed"] else []


def _title(summary: Summary) -> str:
    return "Reserve and tail" if summary["closed"] else "Reserve"


def _movement(summary: Summary) -> Blocks:
    if moved := summary["movement"]:
        chart = charts.waterfall([row | {"reserve": headline.total(row)} for row in moved["steps"]], _title(summary))
        columns = ["step", "policies", "reserve", *_tail(summary)]
        yield Figure(f"Movement since {moved['since']}", "The axis spans the movement, and need not start at 0.", chart)
        yield table("The steps of the movement", moved["steps"], columns, "They add up to the closing.", total=True)


def _over_time(summary: Summary, earlier: Sequence[Summary]) -> Blocks:
    dated = headline.over_time(summary, earlier)
    if len(dated) < 2:
        return
    dates = [int(datetime.fromisoformat(f"{other['as_of']}T00:00Z").timestamp()) * 1000 for other in dated]
    heads = [other["headline"] for other in dated]
    reserve, lower, upper = (
        [headline.total(head | {"reserve": head[name]}) for head in heads] for name in ("reserve", "lower", "upper")
    )
    x = _DATES | {"axis": {"format": "%Y-%m-%d", "values": dates[:: -math.ceil(len(dates) / 4)], "grid": False}}
    line, band = Series(f"reserve {summary['scope']}", dates, reserve), Band("95% interval", dates, lower, upper)
    chart = charts.lines([line], _title(summary), [band], x=x, zero=False, point=len(dates) < 60)
    note = "As published at each date, with the settings of that run."
    if left_out := len(earlier) + 1 - len(dated):
        note += f" Left out: {left_out:,} whose headline is not a figure of this kind."
    yield Figure("The reserve over all dates", note, chart)


def _actual(run: Run, summary: Summary) -> Blocks:
    if summary["movement"] and run.warehouse.has("actual_expected") and (rows := run.warehouse.records(_ACTUAL)):
        note = f"The period's cash flows of the policies in force on {summary['movement']['since']}, undiscounted."
        yield table("Actual against expected", rows, rows[0], note, rest="actual_expected.csv", total=True)


def _by_state(run: Run, summary: Summary) -> Blocks:
    if summary["scope"] != "in force" or not summary["headline"]["policies"]:
        return
    rows = [*run.warehouse.records(_BY_STATE), summary["headline"] | {"state": "total"}]
    columns, note = ["state", "policies", "reserve", "se", *_tail(summary)], "The standard errors do not add up."
    if not headline.is_projection(summary):
        note = f"Each policy at its completed months. {note}"
    elif summary["segments"] > 1 or not summary["headline"]["se"]:  # segments share the basis, so errors do not pool
        columns, note = columns[:3], ""
    yield table("By state", rows, columns, note, total=True)


def _shifted(run: Run, summary: Summary) -> Blocks:
    if summary["scope"] == "in force" and summary["headline"]["policies"] and run.settings.valuation.shifts:
        yield sensitivity(run.warehouse.records(_SHIFTED), "The total", summary["closed"])


def _segments(summary: Summary, rows: Sequence[Row]) -> Blocks:
    if summary["segments"] < 2 or not rows:
        return
    in_force, projected = summary["scope"] == "in force", headline.is_projection(summary)
    title, source = ("Reserve in force", "portfolio.csv") if in_force else ("Reserve at issue", "reserves.csv")
    largest = "reserves" if in_force else "numbers of policies"
    if len(rows) > (6 if projected else 2):
        note = f" Only the {_DRAWN} of {len(rows):,} with the largest {largest} are drawn." * (len(rows) > _DRAWN)
        drawn = sorted(rows[:_DRAWN], key=lambda row: -(row["reserve"] or 0))
        chart = charts.intervals(drawn, "segment", title if in_force else f"For one {summary['per']}")
        yield Figure(title, f"With 95% intervals.{note}", chart, wide=True)
    columns = [
        "segment",
        "policies",
        "reserve",
        "se",
        "interval",
        *["horizon"] * (not projected),
        *["due"] * (not in_force),
        *_tail(summary),
    ]
    note = f"The largest {largest} come first."
    if in_force:
        note += " They share one basis, so their errors move together." if projected else _SHORTEST
    yield table(f"{title} by segment", rows, columns, note, rest=source)
