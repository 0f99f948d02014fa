"""Counts from the files to the estimates, and the numbers that two tables must agree on."""

from typing import Any

import duckdb

from scaledflow.assets.engine.in_order import count_policies
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.tables.inputs.faults import rejected
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.inputs.stays import stays
from scaledflow.assets.tables.loaders.layout import has_model_points

_PROFILE = "select sum(policies), sum(spells), sum(jumps), sum(in_force) from profile"
_ROWS_BY_FILE = "select name, count(rows.file) from extract left join {} as rows using (file) group by all order by all"
_JUMPS = "select coalesce(sum(policies), 0)::bigint from transition_table where origin >= 0 and target >= 0"


def columns_of(run: Run, step: Step | str) -> dict[str, str]:
    """Empty where the step's rows are not in the warehouse, as after a run on a cluster."""
    try:
        return run.warehouse.schema(step if isinstance(step, str) else step.name)
    except duckdb.CatalogException:
        return {}


def row_count(run: Run, step: Step) -> int | None:
    return int(run.warehouse.value(f"select count(*) from {step.name}")) if columns_of(run, step) else None


def source_rows(run: Run) -> int | None:
    return int(run.warehouse.value(f"select count(*) from {_each_once(run)}")) if columns_of(run, histories) else None


def _each_once(run: Run) -> str:
    """A model point has a row for each of its policies."""
    return "(from histories where copy = 1)" if "copy" in columns_of(run, histories) else "histories"


def reconcile(run: Run) -> dict[str, Any]:
    """The counts of a finished run. Each of its `agreements` is one number, as two tables give it."""
    warehouse = run.warehouse
    observed, profiled_spells, jumps, in_force = warehouse.execute(_PROFILE).fetchall()[0]
    counts: dict[str, Any] = {"source_rows": source_rows(run), "rejected_rows": row_count(run, rejected)}
    set_aside = run.details(rejected)["policies"]
    agreements = {
        "spells: built, profiled": (row_count(run, spells), profiled_spells),
        "jumps: in the spells, in the transition table": (jumps, warehouse.value(_JUMPS)),
    }
    if columns_of(run, histories) and not warehouse.value("select count(*) = 0 from histories"):
        by_file = dict(warehouse.execute(_ROWS_BY_FILE.format(_each_once(run))).fetchall())
        policies = count_policies(warehouse, "histories")
        counts |= {"source_rows_by_file": by_file, "policies_read": policies}
        counts["policies_never_observed"] = policies - set_aside - observed
        agreements["source rows: by file, in the histories"] = (sum(by_file.values()), counts["source_rows"])
    counts |= {"policies_set_aside": set_aside, "policies_observed": observed, "stays": row_count(run, stays)}
    counts |= {"spells": profiled_spells, "jumps": jumps}
    if run.settings.valuation.in_force:
        in_force += warehouse.value("select count(*) from in_force where is_absorbing(state)")
        counts["policies_in_force"] = in_force
        totalled = warehouse.value("select coalesce(sum(policies), 0) from portfolio")
        each = "policies" if has_model_points(run) else "1"
        valued = warehouse.value(f"select coalesce(sum({each}), 0) from policy_reserves")
        agreements["policies in force: in the spells, valued"] = (in_force, valued)
        agreements["policies in force: in the spells, in the totals"] = (in_force, totalled)
    for name, pair in agreements.items():
        if None not in pair and pair[0] != pair[1]:
            raise RuntimeError(f"The counts do not reconcile ({name}: {pair}). Please report this as a bug.")
    return counts | {"agreements": {name: list(pair) for name, pair in agreements.items()}}
