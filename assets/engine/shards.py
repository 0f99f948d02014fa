"""Spells from the warehouse as arrays: all in this process, or a shard at a time on a cluster's workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from scaledflow.assets.engine.cluster import Cluster
from scaledflow.assets.engine.parts import read_parquet
from scaledflow.assets.storage.warehouse import Warehouse
from scaledflow.estimators.arrays import Ints
from scaledflow.estimators.draws import policy_keys
from scaledflow.estimators.model import Model
from scaledflow.estimators.samples.sample import Replicate, Sample, Shard
from scaledflow.estimators.samples.spells import Spells
from scaledflow.estimators.samples.transitions import TransitionTable

T = TypeVar("T")


def read_spells(warehouse: Warehouse, source: str, segments: int) -> list[Spells]:
    """Each segment's spells. A policy's number is hashed as text, so that any file format gives the same draws."""
    rows = f"from {source} where (start_years, start_step) <> (stop_years, stop_step)"
    wanted = "segment, start_years, start_step, stop_years, stop_step, state, target, size, factor, factor_after"
    segment, *columns = warehouse.arrays(f"select {wanted} {rows}").values()
    spells = Spells(_keys(warehouse, f"select policy::varchar {rows}", len(segment)), *columns)
    return [spells[part] for part in runs(segment, segments)]


def _keys(warehouse: Warehouse, query: str, count: int) -> Ints:
    """The names are streamed, since they take more room than their keys."""
    keys, done = np.empty(count, np.int64), 0
    for batch in warehouse.connection.sql(query).to_arrow_reader():
        names = batch.column(0).cast(pa.large_string())
        _, offsets, text = names.buffers()
        edges = np.frombuffer(offsets, np.int64)[names.offset : names.offset + len(names) + 1]
        keys[done : done + len(names)] = policy_keys(np.frombuffer(text, np.uint8), edges)
        done += len(names)
    return keys


def runs(numbers: Ints, count: int) -> Iterator[slice]:
    """Where each of the numbers from 0 stands in a sorted array."""
    edges = np.searchsorted(numbers, np.arange(count + 1, dtype=numbers.dtype))
    return (slice(start, end) for start, end in pairwise(edges))


@dataclass(frozen=True)
class Selection:
    """What a worker needs to cut a sample from a shard's file."""

    model: Model
    segment: int
    segments: int
    start: float = 0.0
    state: int = 0
    replicate: Replicate | None = None


class Sharded(Sample):
    """A sample whose policies stay with a cluster's workers. Only sums come back."""

    def __init__(
        self, cluster: Cluster, files: list[Path], selection: Selection, table: TransitionTable | None = None
    ) -> None:
        super().__init__(selection.model, selection.start, selection.state)
        self._cluster, self._files, self._selection = cluster, files, selection
        if table is not None:
            vars(self).update(table=table)

    def each(self, function: Callable[[Shard], T]) -> list[T]:
        return list(self._cluster.map(partial(_apply, function, self._selection), self._files))

    def landmark(self, time: float, state: int, table: TransitionTable | None = None) -> Sample:
        if time == 0 and state == 0:
            return self
        return Sharded(self._cluster, self._files, replace(self._selection, start=time, state=state), table)

    def resampled(self, replicate: Replicate) -> Sample:
        return Sharded(self._cluster, self._files, replace(self._selection, replicate=replicate))


def _apply(function: Callable[[Shard], T], selection: Selection, file: Path) -> T:
    shards = _load(file, file.stat().st_mtime_ns, selection.model, selection.segments)
    shard = shards[selection.segment].landmark(selection.start, selection.state)
    return function(shard.resampled(selection.replicate) if selection.replicate else shard)


@lru_cache(maxsize=2)  # a worker's memory is then that of two shards, however many there are
def _load(file: Path, version: int, model: Model, segments: int) -> list[Shard]:
    with Warehouse(threads=1) as warehouse:
        return [Shard(model, spells) for spells in read_spells(warehouse, read_parquet([file]), segments)]
