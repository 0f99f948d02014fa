"""The part of the page that is about all segments together: what changed, and where the reserve sits."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.charts import kinds as charts
from scaledflow.assets.report.charts.blocks import Figure, PageSection, Row, TableBlock, sensitivity, table
from scaledflow.assets.report.charts.kinds import Band, Series
from scaledflow.assets.report.summary import headline
from scaledflow.assets.report.summary.headline import Summary

Blocks = Iterator[Figure | TableBlock]

_DRAWN = 50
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
    parts = {
        "What changed": (*_movement(summary), *_over_time(summary, earlier), *_actual(run, summary)),
        "Policies in force": _in_force(run, summary),
        "Segments": _segments(summary, segments),
    }
    return [PageSection(title, listed) for title, blocks in parts.items() if (listed := list(blocks))]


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


def _in_force(run: Run, summary: Summary) -> Blocks:
    if summary["scope"] != "in force" or not summary["headline"]["policies"]:
        return
    rows = run.warehouse.records(_BY_STATE)
    if run.settings.basis and summary["segments"] > 1:  # they share the basis, so their errors are not independent
        rows = [row | {"se": None} for row in rows]
    rows.append(summary["headline"] | {"state": "total"})
    note = "Each policy at its completed months. " * (not run.settings.basis) + "The standard errors do not add up."
    yield table("By state", rows, ["state", "policies", "reserve", "se", *_tail(summary)], note, total=True)
    if run.settings.valuation.shifts:
        yield sensitivity(run.warehouse.records(_SHIFTED), "The total", summary["closed"])


def _segments(summary: Summary, rows: Sequence[Row]) -> Blocks:
    if summary["segments"] < 2 or not rows:
        return
    in_force = summary["scope"] == "in force"
    title, source = ("Reserve in force", "portfolio.csv") if in_force else ("Reserve at issue", "reserves.csv")
    largest = "reserves" if in_force else "numbers of policies"
    if len(rows) > 2:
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
        "horizon",
        *["due"] * (not in_force),
        *_tail(summary),
    ]
    note = f"The largest {largest} come first." + " The horizon is each segment's shortest." * in_force
    yield table(f"{title} by segment", rows, columns, note, rest=source)
