"""The moves of each segment, with their risk sets."""

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.inputs.spells import profile, spells
from scaledflow.assets.tables.loaders.samples import sharded
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.samples.transitions import Grain


@step(
    "experience",
    deps=[spells, profile],
    checks={"counts_reconcile": "The table holds every jump of the spells, and no risk set is smaller than its move."},
    kind="duckdb",
)
def transition_table(run: Run) -> None:
    """One row for each segment, moment and move, with its scaled risk set."""
    warehouse = run.warehouse
    weight, count, jumps = warehouse.execute("select sum(weight), sum(spells), sum(jumps) from profile").fetchall()[0]
    if run.is_sharded:
        warehouse.put("transition_table", _add_shards(run))
    else:
        transient = np.flatnonzero(run.model.transient).tolist()
        weighted = warehouse.value("select list(distinct state) from spells where size * factor <> 1") or []
        states = {"transient": transient, "counted": set(transient) - set(weighted)}
        warehouse.build("transition_table", Grain.of(weight, 2 * count)._asdict(), **states)
    query = """
        select coalesce(sum(policies) filter (target >= 0), 0), count(*) filter (at_risk < policies)
        from transition_table where origin >= 0
    """
    if warehouse.execute(query).fetchall()[0] != (jumps, 0):
        raise RuntimeError("The transition table does not reconcile with the spells. Please report this as a bug.")


def _add_shards(run: Run) -> Columns:
    """Each worker reduces its shards to the table's sums, and those add up."""
    count = len(segment_names(run))
    tables = run.map(lambda segment: sharded(run, segment, count).table, range(count))
    return stack(
        {"segment": np.full(len(table.rows), segment, np.int32)}
        | table.rows.columns()
        | {"policies": table.count, "weight": table.weight, "weight_after": table.weight_after}
        | {"at_risk": table.at_risk, "scaled_at_risk": table.scaled_at_risk}
        for segment, table in enumerate(tables)
    )
