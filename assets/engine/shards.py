"""Spells from the warehouse as arrays: all in this process, or a shard at a time on a cluster's workers."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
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


def read_spells(warehouse: Warehouse, source: str, segments: int, threads: int = 1) -> list[Spells]:
    """Each segment's spells. A policy's number is hashed as text, so that any file format gives the same draws."""
    wanted = "segment, start_years, start_step, stop_years, stop_step, state, target, size, factor, factor_after"
    rows = f"from {source} where start_years <> stop_years or start_step <> stop_step"
    most, done = warehouse.value(f"select count(*) from {source}"), 0
    # Streamed into place, the rows are never held twice, and the names take more room than their keys.
    batches = warehouse.connection.sql(f"select policy::varchar, {wanted} {rows}").to_arrow_reader(2**17)
    columns = [np.empty(most, kind) for kind in (np.int64, *(t.to_pandas_dtype() for t in batches.schema.types[1:]))]

    def store(batch: pa.RecordBatch, start: int) -> None:
        names, *numbers = batch.columns
        for column, values in zip(columns, (_keys(names), *(part.to_numpy() for part in numbers)), strict=True):
            column[start : start + len(batch)] = values

    with ThreadPoolExecutor(threads) as pool:
        storing: deque[Future[None]] = deque()
        for batch in batches:
            storing.append(pool.submit(store, batch, done))
            done += len(batch)
            if len(storing) > threads:
                storing.popleft().result()
        for stored in storing:
            stored.result()
    keys, segment, *rest = (column[:done] for column in columns)
    spells = Spells(keys, *rest)
    return [spells[part] for part in runs(segment, segments)]


def _keys(names: pa.Array) -> Ints:
    names = names.cast(pa.large_string())
    _, offsets, text = names.buffers()
    edges = np.frombuffer(offsets, np.int64)[names.offset : names.offset + len(names) + 1]
    return policy_keys(np.frombuffer(text, np.uint8), edges)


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
