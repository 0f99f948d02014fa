"""The basis: the rates observed and those used, how well they fit, and which of them matter."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median_high

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.charts import kinds as charts
from scaledflow.assets.report.charts.blocks import Blocks, Figure, Row, table
from scaledflow.assets.report.charts.curves import largest
from scaledflow.assets.report.charts.kinds import Band, Series
from scaledflow.assets.report.summary.headline import Summary, money
from scaledflow.assets.report.summary.words import arrow, clipped, counted, rate
from scaledflow.estimators.reserves.jackknife import Z_95

_ENTRIES, _CELLS, _LISTED = 24, 60, 10
_NONE_SEEN = -math.log(0.025)  # at this Poisson mean, a count of 0 is at the edge of a 95% interval

# A ratio times the mean base of its cell is a force.
_RATES = """
    with cells as (select *, row_number() over (order by rowid) - 1 as number from basis),
    weighted as (select cell as number, fsum(weight * exposure) as years from exposures group by cell)
    select
        "from", "to", cell, exposure, jumps, ratio, se, used, actual / nullif(years, 0) as observed,
        used * expected / nullif(years, 0) as fitted
    from cells left join weighted using (number) order by number
"""
_EFFECTS = """
    from basis_effects where derivative <> 0 and {column} is not null order by abs({column}) desc, rowid limit ?
"""
_BY_YEAR = """
    select
        "from", "to", sum(jumps) as jumps,
        list("group"::int order by rowid) as years, list(deviations order by rowid) as deviations
    from basis_fit where "by" = ? group by all having count(*) > 1 order by min(rowid)
"""
_BY_GROUP = """
    from basis_fit where "by" = ? and ratio is not null
    qualify count(*) over (partition by "from", "to") > 1 order by rowid
"""
_MISFITS = """select message from findings where "check" = 'basis_fits' order by stake desc, rowid limit ?"""
_GAPS = "from basis_fit where ratio is not null order by abs(deviations) desc, rowid limit ?"


def observed_and_fitted(run: Run) -> Blocks:
    rows, entries = [_with_interval(row) for row in run.warehouse.records(_RATES)], defaultdict(list)
    for row in rows:
        entries[row["from"], row["to"]].append(row)
    for cells, section in zip(entries.values(), run.settings.basis, strict=True):
        if not section.has_base and section.times is None:  # the ratio is the rate, also where nobody was at risk
            for row in cells:
                row["fitted"] = row["used"]
    drawn = sorted(entries, key=lambda name: -sum(row["jumps"] for row in entries[name]))[:_ENTRIES]
    for (name, cells), section in zip(entries.items(), run.settings.basis, strict=True):
        if name in drawn and (kept := _most_exposed(cells)):
            note = f"{counted(sum(row['jumps'] for row in cells), 'jump')} observed."
            if len(kept) < len(cells):
                note += f" Only the {len(kept)} of {len(cells):,} cells with the most years at risk are drawn."
            if (top := _top(kept)) < max(row["upper"] or 0 for row in kept):
                kept = [row | {"upper": row["upper"] and min(row["upper"], top)} for row in kept]
                note += f" Intervals are cut off at {rate(top)}."
            yield Figure(cells[0]["jump"], note, charts.rates(kept, clipped(" / ".join(section.estimate_by or ()), 50)))
    note = "A rate is a force: jumps for each year at risk, weighted as its entry says. Used is the ratio to the base."
    if len(drawn) < len(entries):
        note += f" Only the {_ENTRIES} most frequent of {len(entries):,} jumps have a chart."
    columns = ["jump", "cell", "exposure", "jumps", "observed", "rate_interval", "fitted", "used"]
    yield table("Each cell of the basis", rows, columns, note, rest="basis.csv", wide=True)


def effects(run: Run, summary: Summary) -> Blocks:
    def leading(column: str) -> list[Row]:
        rows = run.warehouse.records(_EFFECTS.format(column=column), [_LISTED])
        return [row | {"jump": arrow(row), "label": arrow(row, row["cell"])} for row in rows]

    moving, unsure = leading("ten_percent_more"), leading("variance_share")
    if moving:
        chart = charts.bars(moving, "label", "ten_percent_more", money(summary))
        yield Figure("If a rate were a tenth higher", "The change in the reserve, for each cell alone.", chart)
    if unsure:
        chart = charts.bars(unsure, "label", "variance_share", "Share of the variance", percent=True)
        yield Figure("Where the error comes from", "More experience would help most in these cells.", chart)
    if rows := list({(row["jump"], row["cell"]): row for row in (*unsure, *moving)}.values()):
        columns = [
            "jump",
            "cell",
            "jumps",
            "used",
            "derivative",
            "ten_percent_more",
            *["variance_share"] * bool(unsure),
        ]
        note = "The derivative is that of the reserve in the ratio used. Every cell is in basis_effects.csv."
        yield table("The cells that matter most", rows, columns, note, wide=True)


def verdict(run: Run) -> str:
    """A sentence for each jump whose gap is beyond chance."""
    said = [clipped(message, 700) for (message,) in run.warehouse.execute(_MISFITS, [_LISTED]).fetchall()]
    return " ".join(said) or "In no year, band of size or segment is the gap both beyond chance and a tenth or more."


def misfits(run: Run) -> Blocks:
    for by in ("calendar year", "year of issue"):
        if curves := run.warehouse.records(_BY_YEAR, [by]):
            kept, note = largest(curves, lambda curve: curve["jumps"], "basis_fit")
            drawn = [Series(arrow(curve), curve["years"], curve["deviations"], n) for n, curve in enumerate(kept)]
            ends = [min(line.x[0] for line in drawn), max(line.x[-1] for line in drawn)]
            chance = Band("chance alone, about 95%", ends, [-Z_95] * 2, [Z_95] * 2, charts.GREY, 0.12)
            x = charts.WHOLE_YEARS | {"title": by.capitalize()}
            chart = charts.lines(drawn, "Standard deviations", [chance], x=x, strokeWidth=1.3)
            yield Figure(f"Jumps by {by}, against the basis", f"Above 0 there were more than it expects.{note}", chart)
    for by in ("size", "segment"):
        if rows := [row | {"jump": arrow(row), by: row["group"]} for row in run.warehouse.records(_BY_GROUP, [by])]:
            columns, note = ["jump", by, "jumps", "ratio", "deviations"], "The ratio is actual over expected."
            yield table(f"Jumps by {by}, against the basis", rows, columns, note, rest="basis_fit.csv", wide=True)
    if rows := [row | {"jump": arrow(row)} for row in run.warehouse.records(_GAPS, [_LISTED])]:
        note = (
            f"Of {run.warehouse.value('select count(*) from basis_fit'):,} groups in basis_fit.csv. By chance alone "
            "one in twenty is 2 standard deviations off, and one in 400 is 3."
        )
        columns = ["jump", "by", "group", "jumps", "ratio", "deviations"]
        yield table("The groups furthest from the basis", rows, columns, note, wide=True)


def _with_interval(row: Row) -> Row:
    """On the scale of logarithms, so that it stays above 0 with few jumps."""
    lower = upper = None
    if row["observed"] and row["ratio"]:
        width = math.exp(Z_95 * row["se"] / row["ratio"])
        lower, upper = row["observed"] / width, row["observed"] * width
    elif row["exposure"] and not row["jumps"]:
        lower, upper = 0.0, _NONE_SEEN / row["exposure"]
    return row | {"jump": arrow(row), "lower": lower, "upper": upper}


def _top(cells: Sequence[Row]) -> float:
    """Of a chart, so that the interval of one thin cell does not flatten the rest."""
    rates = [row[name] or 0.0 for row in cells for name in ("observed", "fitted")]
    return float(max(2 * max(rates), median_high(row["upper"] or 0.0 for row in cells))) or math.inf


def _most_exposed(cells: Sequence[Row]) -> list[Row]:
    if not any(row["exposure"] for row in cells):
        return []
    return [cells[n] for n in sorted(sorted(range(len(cells)), key=lambda n: -cells[n]["exposure"])[:_CELLS])]
