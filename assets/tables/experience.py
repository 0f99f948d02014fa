"""Spells and the transition table, and the way from them to arrays."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from scaledflow.assets.run import Run
from scaledflow.assets.settings import Settings
from scaledflow.assets.step import step
from scaledflow.assets.tables.stays import rejected, stays
from scaledflow.assets.tables.terms import (
    segment_context,
    segment_contracts,
    segment_names,
    segments,
    technical_reserves,
)
from scaledflow.estimators.arrays import Ints
from scaledflow.estimators.rows import Rows
from scaledflow.estimators.sample import Sample, Shard
from scaledflow.estimators.spells import Spells
from scaledflow.estimators.transitions import Grain, Table

_SPELLS = """
    select
        segment, (hash(policy::varchar) >> 1)::bigint, start_years, start_step, stop_years, stop_step,
        state, target, size, factor, factor_after
    from spells
    where (start_years, start_step) <> (stop_years, stop_step)
"""


def _factors(settings: Settings) -> object:
    return settings.model.factor, [
        (terms.where, terms.factor) for terms in settings.segments if terms.factor is not None
    ]


@step("experience", deps=[stays, rejected, segments, technical_reserves], reads=_factors, kind="duckdb")
def spells(run: Run) -> None:
    """One row for each stay under observation by the valuation date, with its size and factor."""
    contracts = list(run.load(segment_contracts).values())
    distinct = list({id(contract): contract for contract in contracts}.values())
    number = np.array([distinct.index(contract) for contract in contracts])

    def exercise_factor(segment: Any, years: Any) -> Any:
        which, times = number[segment.to_numpy()], years.to_numpy()
        factor = np.empty(len(times))
        for n in np.flatnonzero(np.bincount(which)):
            factor[which == n] = distinct[n].factor_at(times[which == n])
        return pa.array(factor)

    connection: Any = run.warehouse.connection
    connection.create_function("exercise_factor", exercise_factor, ["INTEGER", "DOUBLE"], "DOUBLE", type="arrow")
    run.warehouse.build("spells", **segment_context(run))
    connection.remove_function("exercise_factor")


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
    weight, count, jumps = warehouse.execute("select sum(weight), sum(spells), sum(jumps) from profile").fetchone()
    grain = Grain.of(weight, 2 * count)
    warehouse.build("transition_table", grain._asdict(), transient=np.flatnonzero(run.model.transient).tolist())
    query = """
        select coalesce(sum(policies) filter (target >= 0), 0), count(*) filter (at_risk < policies)
        from transition_table where origin >= 0
    """
    if warehouse.execute(query).fetchone() != (jumps, 0):
        raise RuntimeError("The transition table does not reconcile with the spells. Please report this as a bug.")


def samples(run: Run) -> dict[str, Sample]:
    """Each segment's policies from issue."""
    names = segment_names(run)
    own_segment, *own = run.warehouse.arrays(_SPELLS).values()
    segment, *columns = run.warehouse.arrays("from transition_table").values()
    every_spell, rows = Spells(*own), Rows(*columns[:4])
    return {
        name: Shard(run.model, every_spell[these], table=Table(rows[those], *(sums[those] for sums in columns[4:])))
        for name, these, those in zip(names, runs(own_segment, len(names)), runs(segment, len(names)), strict=True)
    }


def runs(numbers: Ints, count: int) -> Iterator[slice]:
    """Where each of the numbers from 0 stands in a sorted array."""
    edges = np.searchsorted(numbers, np.arange(count + 1, dtype=numbers.dtype))
    return (slice(start, end) for start, end in pairwise(edges))
