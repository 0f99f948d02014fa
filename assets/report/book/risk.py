"""What would move a projected reserve, what did, and whether an earlier projection came true."""

from itertools import accumulate

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.book.timeline import Timeline
from scaledflow.assets.report.charts import kinds as charts
from scaledflow.assets.report.charts.blocks import Blocks, Figure, Row, table
from scaledflow.assets.report.charts.kinds import Series
from scaledflow.assets.report.summary.headline import Summary, money
from scaledflow.assets.report.summary.words import arrow, decimals

_DRAWN = 20
_SCENARIOS = """
    select scenario, fsum(reserve) as reserve, fsum(change) as change from scenarios group by all order by min(rowid)
"""
_EXPERIENCE = 'select "from", "to", fsum(reserve) as change from experience_by_jump group by all order by min(rowid)'
_BACKTEST = """
    select {key}, fsum(actual) as actual, fsum(expected) as expected, fsum(difference) as difference
    from backtest where {where} group by 1 order by {order}
"""
_ONE_WAY = """
    payment <> 'total'
    and payment in (select payment from backtest group by all having sum(actual + expected) {sign} 0)
"""


def scenarios(run: Run, summary: Summary) -> Blocks:
    if not run.settings.scenarios:
        return
    whole, rows = abs(summary["headline"]["reserve"]), run.warehouse.records(_SCENARIOS)
    drawn = sorted(sorted(rows, key=lambda row: -abs(row["change"]))[:_DRAWN], key=lambda row: -row["change"])
    note = f" Only the {_DRAWN} largest of {len(rows)} are drawn." * (len(rows) > _DRAWN)
    chart = charts.bars(drawn, "scenario", "change", money(summary))
    yield Figure("The change under each scenario", f"Each stands alone, and they do not add up.{note}", chart)
    rows = [row | {"of_the_reserve": row["change"] / whole if whole else None} for row in rows]
    yield table("Scenarios", rows, rows[0], "The same basis, with no new fit. Each segment is in scenarios.csv.")


def experience_by_jump(run: Run, summary: Summary) -> Blocks:
    rows: list[Row] = [row | {"jump": arrow(row)} for row in run.warehouse.records(_EXPERIENCE)]
    if rows:
        rows.append({"jump": "total", "change": sum(row["change"] for row in rows)})
        note, places = (
            "Each jump takes its new rates in turn, in this order.",
            decimals([summary["headline"]["reserve"]]),
        )
        yield table("The step 'experience' by jump", rows, ["jump", "change"], note, total=True, places=places)


def backtest(run: Run, summary: Summary) -> Blocks:
    since, until = run.settings.valuation.backtest, run.settings.as_of
    if not (since and until):
        return
    timeline = Timeline.of(since, *run.warehouse.execute("select min(time), max(time) from backtest").fetchone())

    def summed(key: str, where: str, order: str) -> list[Row]:
        rows = run.warehouse.records(_BACKTEST.format(key=key, where=where, order=order))
        return [row | {"ratio": row["actual"] / row["expected"] if row["expected"] else None} for row in rows]

    columns = ["actual", "expected", "difference"]
    payments = summed("payment", "true", "payment = 'total', min(rowid)")
    by_period = f"{timeline.period_in_sql} as period"
    periods = summed(by_period, "payment = 'total'", "period")
    ends = [min(end, (until - since).days / 365.25) for end in timeline.ends]
    places = timeline.places([0, *ends])
    drawn: list[Series] = []
    for way, sign in ("paid", ">"), ("received", "<"):  # apart, since a small gap looks huge beside their net
        rows = summed(by_period, _ONE_WAY.format(sign=sign), "period")
        for side in columns[:2] if rows else ():
            sums = accumulate((row[side] if way == "paid" else -row[side] for row in rows), initial=0.0)
            drawn.append(Series(f"{way}, {side}", places[: len(rows) + 1], list(sums), len(drawn)))
    chart = charts.lines(drawn, money(summary), x=timeline.axis, point=len(ends) < 20)
    note = f"The policies in force on {since}, projected on what was known then. Undiscounted."
    if drawn:
        yield Figure("Accumulated, actual against expected", note, chart)
    for row, end in zip(periods, timeline.ends, strict=True):
        row["period_to"] = str(min(timeline.day(end), until))
    yield table("The back-test by period", periods, ["period_to", *columns], "Benefits less premiums, undiscounted.")
    payments[-1]["ratio"] = None  # that of a difference says little
    note = f"From {since} to {until}, undiscounted. Each segment and period is in backtest.csv."
    yield table("The back-test by payment", payments, ["payment", *columns, "ratio"], note, total=True, wide=True)
