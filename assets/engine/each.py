"""A piece of a step, done for each shard of the policies. On one machine the run itself is the only shard."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

from scaledflow.assets.config.valuation_file import Valuation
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
    if not run.is_sharded:
        return [function(run, *(given or ()))]
    valuation = replace(run.valuation.on_one_machine(threads=1), frame=None)
    loaded = {loader: run.load(loader) for loader in loaders}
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


def _do(task: _Task, item: tuple[ShardFiles, tuple[Any, ...]]) -> tuple[Any, list[Finding], list[str]]:
    shard, given = item
    with TemporaryDirectory(dir=shard.folder) as scratch, Run(task.valuation, None, shard.folder / scratch) as run:
        shard.show(run.warehouse, task.lookups)
        run.read_builds()
        for loader, value in task.loaded.items():
            run.keep(loader, value)
        run.warehouse.log.clear()
        result = task.function(run, *given)
        for table in task.making:
            shard.store(run.warehouse, table, f"from {table}")
        return result, run.findings, run.warehouse.log
