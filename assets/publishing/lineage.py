"""Which columns each column of a SQL table is computed from.

A column that is not listed is carried over from the columns of its name upstream. Layouts differ in their columns,
so a listed source counts only where it exists. A test holds this file against the real tables.
"""

from fnmatch import filter as matching

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.publishing.reconciliation import columns_of
from scaledflow.assets.tables.graph import called_for

_TIMES = "histories.issue,time,start,stop,exit,duration,entry,entered_*"
_STATES = "histories.state,from_state,to_state,status,entered_* states.name"
_MOMENTS = "spells.start_years,start_step,stop_years,stop_step"
_MOVES = "spells.state,target"
_FACTOR = "stays.factor,factor_after,exercise_years,state,target technical_reserves.reserve_*,benefits_*"

# For each table: its columns, and their sources as table.column,column. A star stands for any text.
SOURCES: dict[str, dict[str, str]] = {
    "histories": {"*": "extract.file"},
    "stays": {
        "issue": "histories.issue,time,start",
        "cutoff_years": "histories.issue,time,start",
        "start_years,stop_years,continues,is_tied": _TIMES,
        "position": f"{_TIMES},file,row",
        "state,target": _STATES,
        "exercise_years,arrival": f"{_TIMES} {_STATES}",
        "factor,factor_after": f"histories.factor {_STATES}",
        "stop_file": "histories.file",
        "stop_row": "histories.row",
        "fault,stop_fault": "histories.* states.name",
    },
    "faults": {
        "file": "stays.file,stop_file",
        "row": "stays.row,stop_row",
        "kind,detail": "stays.fault,stop_fault",
    },
    "rejected": {"file": "extract.name", "reason": "faults.kind,detail"},
    "segments": {"segment,labels,name": "stays.segment_*,start_years,cutoff_years"},
    "spells": {
        "segment": "segments.segment,labels stays.segment_*",
        "start_step": "stays.arrival,start_years,position",
        "stop_years": "stays.stop_years,cutoff_years",
        "stop_step": "stays.arrival,start_years,stop_years,cutoff_years,target,continues",
        "target,in_force": "stays.target,stop_years,cutoff_years,continues",
        "size": "stays.size,policy",
        "factor,factor_after": _FACTOR,
    },
    "profile": {
        "policies,spells": "spells.policy",
        "jumps": "spells.target",
        "weight": "spells.size,factor,factor_after",
        "has_sizes": "spells.size",
        "late_entrant,not_initial,unknown_path": "spells.policy,start_years,start_step,state",
        "reinstated": f"{_MOVES},policy",
        "negative": "spells.policy,factor,factor_after",
        "last_years": "spells.stop_years",
    },
    "transition_table": {
        "years": "spells.start_years,stop_years",
        "step": "spells.start_step,stop_step",
        "origin,target": _MOVES,
        "policies,at_risk": f"{_MOMENTS} {_MOVES}",
        "weight": "spells.size,factor",
        "weight_after": "spells.size,factor_after",
        "scaled_at_risk": f"{_MOMENTS} {_MOVES},size,factor,factor_after",
    },
    "in_force": {
        "segment": "spells.segment",
        "state": _MOVES,
        "years,months": "spells.stop_years,issue",
        "factor": "spells.factor,factor_after",
    },
    "policy_reserves": {
        "size": "in_force.size",
        "reserve": "in_force.size,factor,months,years unit_reserves.reserve",
        "tail": "in_force.size,factor,months,years unit_reserves.tail",
    },
    "portfolio": {
        "reserve": "unit_reserves.weight,reserve",
        "tail": "unit_reserves.weight,tail",
        "se": "unit_reserves.weight,reserve",
        "thin_policies": "unit_reserves.policies,is_thin",
        "thin_size": "unit_reserves.size,is_thin",
        "empty_policies": "unit_reserves.policies,sample",
        "empty_size": "unit_reserves.size,sample",
        "short_policies": "unit_reserves.policies,stops_short",
    },
    "sensitivity": {
        "scope": "reserves.time",
        "shift,change": "reserves.reserve unit_reserves.reserve",
        "total,total_change": "reserves.reserve,tail unit_reserves.reserve,tail",
    },
}

Lineage = dict[str, list[tuple[str, str]]]


def column_lineage(run: Run, step: Step) -> Lineage:
    """For each column of a SQL table, the tables and columns that it comes from. Empty for any other step."""
    if step.kind != "duckdb":
        return {}
    declared = {name: text for names, text in SOURCES.get(step.name, {}).items() for name in names.split(",")}
    upstream = [other.name for other in step.upstream(run.settings)]
    sources = {
        column: declared.get(column) or declared.get("*") or " ".join(f"{table}.{column}" for table in upstream)
        for column in columns_of(run, step)
    }
    named = {table for text in sources.values() for table, _ in parse(text)}
    tables = {other.name: columns_of(run, other) for other in called_for(run.settings) if other.name in named}
    return {
        column: sorted({(table, name) for table, like in parse(text) for name in matching(tables.get(table, ()), like)})
        for column, text in sources.items()
    }


def parse(sources: str) -> list[tuple[str, str]]:
    groups = (group.split(".") for group in sources.split())
    return [(table, pattern) for table, patterns in groups for pattern in patterns.split(",")]
