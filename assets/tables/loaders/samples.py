"""Each segment's policies, as the estimators take them."""

from collections.abc import Sequence

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.shards import Selection, Sharded, read_spells, runs
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.samples.rows import Rows
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.transitions import TransitionTable


def samples(run: Run) -> dict[str, Sample]:
    """Each segment's policies from issue."""
    run.warehouse.free_memory()
    segment, *columns = run.warehouse.arrays("from transition_table").values()
    rows, parts = Rows(*columns[:4]), runs(segment, len(segment_names(run)))
    return samples_with(run, [TransitionTable(rows[part], *(sums[part] for sums in columns[4:])) for part in parts])


def samples_with(run: Run, tables: Sequence[TransitionTable | None]) -> dict[str, Sample]:
    """The same, given each segment's transition table. With None, the sample derives it."""
    names = segment_names(run)
    if run.is_sharded:
        return {name: sharded(run, n, len(names), tables[n]) for n, name in enumerate(names)}
    own = read_spells(run.warehouse, "spells", len(names), run.threads)
    threads = max(run.threads // len(names), 1)  # segments go side by side first
    return {name: Shard(run.model, own[n], table=tables[n], threads=threads) for n, name in enumerate(names)}


def sharded(run: Run, segment: int, segments: int, table: TransitionTable | None = None) -> Sample:
    return Sharded(run.cluster, run.shards.files("spells"), Selection(run.model, segment, segments), table)
