"""The headline figures of a run, from its small tables."""

import math
from typing import Any

from scaledflow.assets.config.placeholder import is_placeholder
from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.summary import book
from scaledflow.assets.report.summary.findings import GRAVE, Failure, failures
from scaledflow.assets.report.summary.headline import Summary, total
from scaledflow.assets.report.summary.read_as import read_as
from scaledflow.assets.report.summary.words import clipped
from scaledflow.assets.tables.inputs.faults import rejected
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.loaders.by_policy.projections import is_projected
from scaledflow.estimators.in_force.movement import STEPS
from scaledflow.estimators.reserves.jackknife import Z_95

Row = dict[str, Any]

_SEGMENTS = 5
_AT_ISSUE = """
    select
        reserves.segment, estimator, policies, reserve, se, lower, upper, horizon, due, tail, stops_short
    from reserves
    where time = 0 and state = $state
    order by policies desc, rowid
"""
_IN_FORCE = """
    select totals.*, se, reserve - $z * se as lower, reserve + $z * se as upper
    from (
        select
            segment, sum(policies)::bigint as policies, fsum(reserve order by state) as reserve,
            fsum(tail order by state) as tail, min(horizon) as horizon, sum(short_policies)::bigint as short_policies
        from portfolio group by segment
    ) as totals
    left join (from portfolio_errors where state is null) using (segment)
    order by abs(reserve) desc, segment
"""
# A policy at or past its horizon has nothing left to value, so its duration says nothing of the estimates' reach.
_REACH = """
    select
        min(horizon) filter (horizon > duration) as horizon,
        max(horizon) filter (horizon > duration) as longest_horizon,
        coalesce(sum(zero_policies), 0)::bigint as unvalued_policies,
        coalesce(fsum(weight * due order by segment, state, duration), 0) as due
    from unit_reserves
"""


def summary_of(run: Run) -> Summary:
    section, warehouse = run.settings.valuation, run.warehouse
    segments, policies = warehouse.execute("select count(*), sum(policies) from profile").fetchone()
    rows, projected = by_segment(run), is_projected(run.settings)
    scope = "in force" if section.in_force else "at issue" if section.estimators else "basis"
    summary = {
        "title": clipped(run.settings.title or "Reserve report"),
        "as_of": run.settings.as_of and run.settings.as_of.isoformat(),
        "scope": scope,
        "currency": run.settings.currency,
        "placeholder": is_placeholder(run.settings),
        "basis": book.basis_facts(run) if run.settings.basis else None,
        "run": book.provenance(run) if run.settings.basis else None,
        "per": "unit of size" if "size" in run.details(histories)["types"] else "policy",
        "estimator": "basis" if projected or not section.estimators else section.estimators[0],
        "closed": section.tail == "technical" and not projected and scope != "basis",
        "policies": policies,
        "segments": segments,
        "quarantined": run.details(rejected)["policies"],
        "headline": book.projected_headline(run)
        if projected
        else _in_force(run, rows)
        if section.in_force
        else _at_issue(rows),
        "largest_segments": [row | {"segment": clipped(row["segment"])} for row in rows[:_SEGMENTS] if segments > 1],
        "estimators": at_issue(run) if segments == 1 and not section.in_force else [],
        "movement": movement(run),
        "read_as": read_as(run),
        "findings": [_stored(failure) for failure in failures(run, examples=4)],
    }
    return {key: _finite(value) for key, value in summary.items()}


def by_segment(run: Run) -> list[Row]:
    """Each segment's part in the headline, the largest first."""
    section = run.settings.valuation
    if section.in_force:
        return run.warehouse.records(_IN_FORCE, {"z": Z_95})
    return [row for row in at_issue(run) if row["estimator"] == section.estimators[0]]


def at_issue(run: Run) -> list[Row]:
    if not run.settings.valuation.estimators:
        return []
    return run.warehouse.records(_AT_ISSUE, {"state": run.model.states[0]})


def movement(run: Run) -> Row | None:
    """The steps from the previous date, over all segments."""
    if not (run.settings.valuation.in_force and run.warehouse.has("movement")):
        return None
    query = """
        select
            step, sum(policies)::bigint as policies, fsum(reserve order by segment) as reserve,
            fsum(tail order by segment) as tail
        from movement group by step order by list_position(?, step)
    """
    steps = run.warehouse.records(query, [list(STEPS)])
    return {"since": run.warehouse.value("select min(since)::varchar from movement"), "steps": steps} if steps else None


def _stored(failure: Failure) -> Row:
    """Segments repeat one another, while each finding on the whole portfolio is news."""
    examples = failure.examples[:2] if failure.segments else failure.examples
    return failure._asdict() | {"grave": failure.check in GRAVE, "examples": [list(pair) for pair in examples]}


def _at_issue(rows: list[Row]) -> Row:
    """Reserves of different segments are for different policies. They have a range, and no sum."""
    if not rows:
        unknown = ("reserve", "se", "lower", "upper", "due", "tail", "horizon", "longest_horizon")
        return {**dict.fromkeys(unknown), "policies": 0, "stops_short": False}
    reserves, horizons = [_or_nan(row["reserve"]) for row in rows], [row["horizon"] for row in rows]
    reach = {"horizon": min(horizons), "longest_horizon": max(horizons)}
    if len(rows) == 1:
        return {key: value for key, value in rows[0].items() if key not in ("segment", "estimator")} | reach
    errors = [_or_nan(row["se"]) for row in rows]
    return reach | {
        **dict.fromkeys(("reserve", "se", "lower", "upper", "due", "tail")),
        "policies": sum(row["policies"] for row in rows),
        "stops_short": any(row["stops_short"] for row in rows),
        "reserves": _range(reserves),
        "totals": _range([_or_nan(total(row)) for row in rows]),
        "errors": _range(errors),
    }


def _in_force(run: Run, rows: list[Row]) -> Row:
    reserve, tail = (sum(_or_nan(row[name]) for row in rows) + 0.0 for name in ("reserve", "tail"))
    if run.warehouse.value("select count(*) from unit_reserves where reserve is null"):
        reserve = math.nan  # a sum in SQL skips what is not a number, and would pass for the whole
    se = math.hypot(*(_or_nan(row["se"]) for row in rows))  # segments are independent
    short = sum(row["short_policies"] for row in rows)
    return run.warehouse.records(_REACH)[0] | {
        "policies": sum(row["policies"] for row in rows),
        "reserve": reserve,
        "se": se,
        "lower": reserve - Z_95 * se,
        "upper": reserve + Z_95 * se,
        "tail": tail,
        "stops_short": short > 0,
        "short_policies": short,
    }


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _range(values: list[float]) -> list[float] | None:
    return [min(values), max(values)] if all(map(math.isfinite, values)) else None


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
