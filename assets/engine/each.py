"""A piece of a step, done for each shard of the policies. On one machine those are batches, or the run itself."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.batches import batch_edges, batches
from scaledflow.assets.engine.parts import ShardFiles
from scaledflow.assets.engine.run import Finding, Run
from scaledflow.assets.storage.warehouse import Columns

T = TypeVar("T")


class _Task(NamedTuple):
    valuation: Valuation
    lookups: Mapping[str, Columns]
    loaded: Mapping[Callable[[Run], Any], Any]
    function: Callable[..., Any]
    making: Sequence[str]


def first_own(run: Run) -> list[int]:
    """Of each shard, and then the number of policies."""
    return run.shards.first_own if run.is_sharded else batch_edges(run)


def is_split(run: Run) -> bool:
    """Whether `each_shard` gives a function another run than this."""
    return run.is_sharded or len(batch_edges(run)) > 2


def each_shard(
    run: Run,
    function: Callable[..., T],
    lookups: Sequence[str] = (),
    loaders: Sequence[Callable[[Run], Any]] = (),
    making: Sequence[str] = (),
    given: Sequence[Any] | None = None,
) -> list[T]:
    """The results in the order of the policies. The function takes a run, and then the shard's own one of `given`.

    On a worker that run has the shard's rows of each large table, the small tables in `lookups`, and what `loaders`
    find for the whole book. The tables in `making` are kept, as the shard's parts of large tables.
    """
    if not is_split(run):
        return [function(run, *(given or ()))]
    loaded = {loader: run.load(loader) for loader in loaders}
    if not run.is_sharded:
        with closing(batches(run, making)) as parts:
            return [function(_with(loaded, part), *(given or ())[n : n + 1]) for n, part in enumerate(parts)]
    valuation = replace(run.valuation.on_one_machine(threads=1), frame=None)
    task = _Task(valuation, run.shards.lookups(["builds", *lookups]), loaded, function, making)
    shards = run.shards.shards(without=making)
    items = list(zip(shards, [()] * len(shards) if given is None else zip(given), strict=True))
    results, findings, logs = zip(*run.cluster.map(partial(_do, task), items), strict=True)
    for check, segment, message, stake in (finding for some in findings for finding in some):
        run.warn(check, message, segment, stake)
    log = [*run.warehouse.log, *logs[0]]  # what the workers ran, in place of the views of their files
    for table in making:
        run.shards.adopt(table)
    run.warehouse.log = log
    return list(results)


def _with(loaded: Mapping[Callable[[Run], Any], Any], run: Run) -> Run:
    for loader, value in loaded.items():
        run.keep(loader, value)
    return run


def _do(task: _Task, item: tuple[ShardFiles, tuple[Any, ...]]) -> tuple[Any, list[Finding], list[str]]:
    shard, given = item
    with TemporaryDirectory(dir=shard.folder) as scratch, Run(task.valuation, None, shard.folder / scratch) as run:
        shard.show(run.warehouse, task.lookups)
        run.read_builds()
        run.warehouse.log.clear()
        result = task.function(_with(task.loaded, run), *given)
        for table in task.making:
            shard.store(run.warehouse, table, f"from {table}")
        return result, run.findings, run.warehouse.log
