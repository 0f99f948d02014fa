"""What the reserve of the policies in force is made of, and what lies ahead."""

from collections import defaultdict

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.book.timeline import Timeline
from scaledflow.assets.report.charts import kinds as charts
from scaledflow.assets.report.charts.blocks import Blocks, Figure, Row, table
from scaledflow.assets.report.charts.curves import bars_of, largest, weight
from scaledflow.assets.report.charts.kinds import Series
from scaledflow.assets.report.summary.book import KINDS, KINDS_NOTE, by_payment
from scaledflow.assets.report.summary.headline import Summary, is_projection, money, total

_FLOWS = """
    select payment, {period} as period, fsum(amount) as amount from projection
    where $segment is null or segment = $segment group by all order by min(rowid)
"""
_BY_KIND = """
    select kind, {period} as period, fsum(amount), fsum(present_value)
    from projection
    join (select unnest($segments) as segment, unnest($payments) as payment, unnest($kinds) as kind)
        using (segment, payment)
    group by all
"""
_AT_ENDS = """
    select {key} as name, {period} as period, fsum({value}) as amount from {table}
    where {at_ends} group by all order by min(rowid)
"""
_TO_HORIZON = " Each policy counts only as far as its estimate reaches."


def ahead(run: Run) -> Timeline:
    assert run.settings.as_of is not None
    return Timeline.of(
        run.settings.as_of, *run.warehouse.execute("select min(time), max(time) from projection").fetchone()
    )


def payments(run: Run, summary: Summary) -> Blocks:
    if rows := run.load(by_payment):
        rows = [row if row["present_value"] else row | {"kind": ""} for row in rows]  # its sign is unknown
        rows = [*rows, {"payment": "total", "kind": "", "present_value": total(summary["headline"])}]
        columns, note = ["payment", "kind", "present_value"], KINDS_NOTE
        if not is_projection(summary):  # a tail nets benefits and premiums, so there is no such split
            columns, note = columns[::2], ""
        yield table("The reserve by payment", rows, columns, note, total=True)


def cash_flows(run: Run, summary: Summary, segment: str | None = None) -> Blocks:
    """Of the whole book, or the chart alone of one segment."""
    timeline = run.load(ahead)
    rows = run.warehouse.records(_FLOWS.format(period=timeline.period_in_sql), {"segment": segment})
    times = timeline.places([0, *timeline.ends])
    amounts = _filled(rows, len(times))
    net = Series("net", times, amounts.pop("total"))
    if bars := bars_of([{"payment": name, "time": times, "amount": values} for name, values in amounts.items()]):
        labels = ["", *map(timeline.label, timeline.ends)]
        chart = charts.stacked(bars, net, money(summary), timeline.axis, labels)
        note = f"Undiscounted. What the insurer pays is positive, and what it receives negative.{timeline.note}"
        if not is_projection(summary):
            note += _TO_HORIZON * summary["headline"]["stops_short"] + " The tail is one sum there." * summary["closed"]
        yield Figure(f"Cash flows by {timeline.name}", note, chart, wide=True)
    if bars and segment is None:
        yield from _flow_table(run, timeline, is_projection(summary))


def run_off(run: Run, summary: Summary) -> Blocks:
    timeline = run.load(ahead)
    times = [0, *timeline.ends]

    def at_ends(table: str, key: str, value: str) -> dict[str, list[float]]:
        query = _AT_ENDS.format(
            table=table, key=key, value=value, period=timeline.period_in_sql, at_ends=timeline.at_ends_in_sql
        )
        return _filled(run.warehouse.records(query), len(times))

    places, counts = timeline.places(times), at_ends("run_off", "state", "policies")
    states = [{"state": state, "policies": values} for state, values in counts.items()]
    kept, note = largest(states, lambda curve: weight(curve["policies"]), "run_off")
    drawn = [Series(curve["state"], places, curve["policies"], n) for n, curve in enumerate(kept)]
    note = f"Expected, by state, with no new business.{note}" + _TO_HORIZON * summary["headline"]["stops_short"]
    yield Figure("Policies in force", note, charts.lines(drawn, "Policies", x=timeline.axis))
    if not is_projection(summary):
        return

    [reserves] = at_ends("future_reserves", "'reserve'", "reserve").values()
    chart = charts.lines([Series("reserve", places, reserves)], money(summary), x=timeline.axis)
    yield Figure("The reserve at future dates", "Expected, on today's basis and today's curve.", chart)

    [sums] = at_ends("run_off", "'scaled'", "scaled").values()
    policies = [round(sum(values)) for values in zip(*counts.values(), strict=True)]
    rows = [
        {"date": str(timeline.day(time)), "policies": count, "sum_insured": insured, "reserve": reserve}
        for time, count, insured, reserve in zip(times, policies, sums, reserves, strict=True)
    ]
    columns = ["date", "policies", *["sum_insured"] * (summary["headline"]["sum_insured"] is not None), "reserve"]
    yield table("Run-off and future reserves", rows, columns, "Expected just after each date.", wide=True)


def _flow_table(run: Run, timeline: Timeline, by_kind: bool) -> Blocks:
    keys = [(segment, row["payment"], row["kind"]) for row in run.load(by_payment) for segment in row["segments"]]
    given = dict(zip(("segments", "payments", "kinds"), map(list, zip(*keys, strict=True)), strict=True))
    found = run.warehouse.execute(_BY_KIND.format(period=timeline.period_in_sql), given).fetchall()
    columns = [*(kind for kind in KINDS if any(kind == row[0] for row in found)), "net", "present_value"]
    labels = [*map(timeline.label, timeline.ends), "total"]
    rows: list[Row] = [{timeline.heading: label} | dict.fromkeys(columns, 0.0) for label in labels]
    for kind, period, amount, value in sorted(found):
        for row in (rows[period - 1], rows[-1]):
            row[kind] += amount
            row["net"] += amount
            row["present_value"] += value
    note = "Only the last column is discounted. Each payment and segment is in projection.csv."
    shown = [timeline.heading, *(columns if by_kind else columns[-2:])]
    yield table(f"The figures by {timeline.name}", rows, shown, note, total=True, wide=True)


def _filled(rows: list[Row], count: int) -> dict[str, list[float]]:
    """Rows of a name, a period and an amount, as a list for each name. Past the last step nothing is left."""
    lists = defaultdict[str, list[float]](lambda: [0.0] * count)
    for name, period, amount in (row.values() for row in rows):
        lists[name][period] = amount
    return lists
