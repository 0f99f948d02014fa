"""The moves of each segment, with their risk sets."""

from operator import attrgetter

import numpy as np

from scaledflow import sql
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.inputs.spells import profile, spells
from scaledflow.assets.tables.loaders.methods import has_estimators
from scaledflow.assets.tables.loaders.samples import samples, samples_with
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.samples.transitions import Grain


@step(
    "experience",
    deps=[spells, profile],
    reads=has_estimators,
    checks={"counts_reconcile": "The table holds every jump of the spells, and no risk set is smaller than its move."},
    kind="duckdb",
)
def transition_table(run: Run) -> None:
    """One row for each segment, moment and move, with its scaled risk set."""
    warehouse = run.warehouse
    weight, count, jumps = warehouse.execute("select sum(weight), sum(spells), sum(jumps) from profile").fetchall()[0]
    transient = np.flatnonzero(run.model.transient).tolist()
    if run.is_sharded or has_estimators(run.settings):
        warehouse.put("transition_table", _on_arrays(run))
        warehouse.log[-1] = f"create table transition_table as {sql.render('transition_table', transient=transient)}"
    else:  # nothing else needs the spells in memory
        warehouse.build("transition_table", Grain.of(weight, 2 * count)._asdict(), transient=transient)
    query = """
        select coalesce(sum(policies) filter (target >= 0), 0), count(*) filter (at_risk < policies)
        from transition_table where origin >= 0
    """
    if warehouse.execute(query).fetchall()[0] != (jumps, 0):
        raise RuntimeError("The transition table does not reconcile with the spells. Please report this as a bug.")


def _on_arrays(run: Run) -> Columns:
    """The rows of the SQL, which gives their lineage, at a fraction of its cost. The fits then share this one sort."""
    run.warehouse.free_memory()
    by_segment = samples_with(run, [None] * len(segment_names(run)))
    tables = run.map(attrgetter("table"), list(by_segment.values()))
    run.keep(samples, by_segment)
    return stack(
        {"segment": np.full(len(table.rows), segment, np.int32)}
        | table.rows.columns()
        | {"policies": table.count, "weight": table.weight, "weight_after": table.weight_after}
        | {"at_risk": table.at_risk, "scaled_at_risk": table.scaled_at_risk}
        for segment, table in enumerate(tables)
    )
