"""Spells and the transition table, and the way from them to arrays."""

import numpy as np

from scaledflow import sql
from scaledflow.assets.cluster import RowQuery
from scaledflow.assets.frames import stack
from scaledflow.assets.run import Run
from scaledflow.assets.settings import Settings
from scaledflow.assets.shards import Selection, Sharded, read_spells, runs
from scaledflow.assets.step import step
from scaledflow.assets.tables.stays import has_technical_factor, rejected, stays
from scaledflow.assets.tables.terms import (
    SLOTS_A_YEAR,
    segment_context,
    segment_factors,
    segment_names,
    segments,
    technical_reserves,
)
from scaledflow.assets.warehouse import Columns
from scaledflow.estimators.contract import NO_FACTOR_BELOW
from scaledflow.estimators.rows import Rows
from scaledflow.estimators.sample import Sample, Shard
from scaledflow.estimators.transitions import Grain, Table


def _factors(settings: Settings) -> object:
    return settings.model.factor, [
        (terms.where, terms.factor) for terms in settings.segments if terms.factor is not None
    ]


@step("experience", deps=[stays, rejected, segments, technical_reserves], reads=_factors, kind="duckdb")
def spells(run: Run) -> None:
    """One row for each stay under observation by the valuation date, with its size and factor."""
    run.warehouse.put("segment_factors", segment_factors(run), temporary=True)
    query = sql.render("spells", **segment_context(run), slots_a_year=SLOTS_A_YEAR, no_factor_below=NO_FACTOR_BELOW)
    lookups = ["segments", "faults", "segment_factors", *["technical_reserves"] * has_technical_factor(run.settings)]
    run.build_rows(RowQuery("spells", "stays", query, None, run.model, lookups))


@step("experience", deps=[spells], kind="duckdb")
def profile(run: Run) -> None:
    """One row for each segment: its policies, spells and jumps, and the traits that an estimator may refuse."""
    run.warehouse.build("profile")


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


def samples(run: Run) -> dict[str, Sample]:
    """Each segment's policies from issue."""
    names = segment_names(run)
    run.warehouse.free_memory()
    segment, *columns = run.warehouse.arrays("from transition_table").values()
    rows = Rows(*columns[:4])
    tables = [Table(rows[part], *(sums[part] for sums in columns[4:])) for part in runs(segment, len(names))]
    if run.is_sharded:
        return {name: _sharded(run, n, len(names), tables[n]) for n, name in enumerate(names)}
    own = read_spells(run.warehouse, "spells", len(names))
    return {name: Shard(run.model, own[n], table=tables[n]) for n, name in enumerate(names)}


def _sharded(run: Run, segment: int, segments: int, table: Table | None = None) -> Sample:
    return Sharded(run.cluster, Selection(run.model, segment, segments), table)


def _add_shards(run: Run) -> Columns:
    """Each worker reduces its shards to the table's sums, and those add up."""
    count = len(segment_names(run))
    tables = run.map(lambda segment: _sharded(run, segment, count).table, range(count))
    return stack(
        {"segment": np.full(len(table.rows), segment, np.int32)}
        | table.rows.columns()
        | {"policies": table.count, "weight": table.weight, "weight_after": table.weight_after}
        | {"at_risk": table.at_risk, "scaled_at_risk": table.scaled_at_risk}
        for segment, table in enumerate(tables)
    )
