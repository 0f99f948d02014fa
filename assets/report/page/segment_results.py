"""The results of the segments that the page shows, read with one query to a table and thinned to fit a chart."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scaledflow.assets.config.wording import Wording
from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.charts.blocks import Row
from scaledflow.assets.tables.loaders.contracts import applying_overrides

POINTS = 120
"""The most periods that a chart over time shows."""

# One row for each curve, with its values as lists. Periods are joined where there are too many: a flow is summed
# over them, and anything else is taken at their end.
_CURVES = """
    with shown as (
        select
            *, rowid as position,
            greatest(1, ceil(max(time) over (partition by segment) / $step / $points)) as joined
        from {table} where segment in (select unnest($segments)) and {where}
    ),
    periods as (
        select segment, {keys}, max(time) as time, min(position) as position, max(joined) as joined, {values}
        from shown group by segment, {keys}, ceil(time / $step / joined - 1e-9)
    )
    select segment, {keys}, max(joined)::int as joined, {lists}
    from periods group by segment, {keys} order by min(position)
"""
_FLOWS = ("amount", "present_value")


@dataclass(frozen=True)
class SegmentResults:
    """One segment's rows of each table. A table that was not called for has none."""

    name: str
    wording: Wording
    tables: Mapping[str, list[Row]]

    def __getitem__(self, table: str) -> list[Row]:
        return self.tables.get(table, [])


def read(run: Run, segments: Sequence[str]) -> list[SegmentResults]:
    found: dict[str, dict[str, list[Row]]] = {name: defaultdict(list) for name in segments}
    section = run.settings.valuation
    built = {name for (name,) in run.warehouse.execute("select table_name from duckdb_tables()").fetchall()}

    def fetch(table: str, query: str, **given: Any) -> None:
        if table in built:
            for row in run.warehouse.records(query, {"segments": list(segments)} | given):
                found[row["segment"]][table].append(row)

    def rows(table: str, where: str = "true", **given: Any) -> None:
        fetch(table, f"from {table} where segment in (select unnest($segments)) and {where} order by rowid", **given)

    def curves(table: str, keys: str, names: Sequence[str], where: str = "true", **given: Any) -> None:
        values = ", ".join(f"sum({n}) as {n}" if n in _FLOWS else f"arg_max_null({n}, time) as {n}" for n in names)
        lists = ", ".join(f"list({name} order by time) as {name}" for name in ("time", *names))
        query = _CURVES.format(table=table, keys=keys, values=values, lists=lists, where=where)
        fetch(table, query, step=section.step, points=POINTS, **given)

    first, initial = next(iter(section.estimators), ""), run.model.states[0]
    flows = (*_FLOWS, "accumulated", "lower", "upper")
    curves("cash_flows", "estimator, payment", flows, "(estimator = $first or payment = 'total')", first=first)
    held = ("scaled", "lower", "upper", "probability", "at_risk")
    curves("occupation", "state", held, "estimator = $first", first=first)
    curves("bootstrap", "estimator", ("band_lower", "band_upper"), "estimator = $first", first=first)
    curves("forward_rates", 'kind, "from", "to"', ("cumulative",))
    curves("basis_from_issue", "true", ("basis", "saj", "lower", "upper"))
    at_issue = "(time = 0 and state = $initial)"
    rows("reserves", f"({at_issue} or estimator = $first and (time > 0 or policies > 0))", first=first, initial=initial)
    rows("sensitivity", f"{at_issue} and estimator = $first", first=first, initial=initial)
    rows("variants")
    rows("cohorts")
    rows("contracts")
    rows("findings")
    # Wordings and not contracts: solving one again would load the compiled code, in a run that needs none.
    entries, applying = run.settings.segments, applying_overrides(run)
    return [
        SegmentResults(name, Wording.of(run.settings, [entries[n] for n in applying[name]]), found[name])
        for name in segments
    ]
