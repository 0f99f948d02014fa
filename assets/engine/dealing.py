"""From the extract to shards, each a range of policy numbers. Workers read the files themselves where they can."""

import shutil
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from uuid import uuid4

import duckdb

from scaledflow.assets.engine.cluster import Cluster
from scaledflow.assets.storage.quoting import literal
from scaledflow.assets.storage.warehouse import Warehouse

_SAMPLED_A_SHARD = 1000

Stamps = dict[Path, tuple[int, int] | None]


class SourceRows(NamedTuple):
    query: str  # with the columns file, row and policy
    view: str | None  # the statement that defines what it reads, if that is read in place
    files: Sequence[Path]


def dealt(cluster: Cluster, warehouse: Warehouse, rows: SourceRows, folder: Path) -> list[list[Path]]:
    """The Parquet files of each shard that has a row, in the order of the policies."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    query = f"select *, {_shard_of(_edges(warehouse, rows.query, cluster.shards))} as shard from ({rows.query})"
    written: list[Path | None] = [None]
    if _stands_alone(rows):
        work = partial(_deal_slice, rows._replace(query=query), _stamps(rows.files), folder, cluster.memory_limit)
        written = list(cluster.map(work, _slices(warehouse, rows.query, cluster.threads)))
    shards: dict[int, list[Path]] = {}
    for part in filter(None, written) if all(written) else [_write(warehouse, query, folder)]:
        for shard in part.iterdir():
            shards.setdefault(int(shard.name.partition("=")[2]), []).extend(sorted(shard.iterdir()))
    return [shards[n] for n in sorted(shards)]


def _edges(warehouse: Warehouse, query: str, shards: int) -> list[str]:
    """The first policy of each shard but the first, in SQL. The sample goes by a hash, so reruns agree."""
    kind = warehouse.schema(f"({query})")["policy"]
    sample = f"select policy from ({query}) where policy is not null order by hash(policy), policy"
    found = warehouse.value(f"select list(policy order by policy) from ({sample} limit {shards * _SAMPLED_A_SHARD})")
    edges = dict.fromkeys(found[len(found) * n // shards] for n in range(1, shards)) if found else {}
    return [f"{literal(str(edge))}::{kind}" for edge in edges if edge != found[0]]


def _shard_of(edges: Sequence[str], first: int = 0) -> str:
    """By bisection, in SQL. A row without a policy goes to the first."""
    if not edges:
        return str(first)
    half = len(edges) // 2
    later, earlier = _shard_of(edges[half + 1 :], first + half + 1), _shard_of(edges[:half], first)
    return f"case when policy >= {edges[half]} then {later} else {earlier} end"


def _stands_alone(rows: SourceRows) -> bool:
    """Whether the query needs nothing that this process has loaded, and no row needs its neighbours."""
    if not (rows.view and rows.files) or " over (" in rows.view + rows.query:
        return False
    with Warehouse(threads=1) as bare:
        try:
            bare.execute(f"{rows.view}; describe {rows.query}")
        except duckdb.CatalogException:
            return False
    return True


def _slices(warehouse: Warehouse, query: str, count: int) -> list[str]:
    """Conditions that part the rows about that many ways: by files if there are enough, and else within them."""
    files = warehouse.execute(f"select file, max(row) from ({query}) group by file order by file").fetchall()
    if len(files) >= count:
        ends = pairwise(len(files) * n // count for n in range(count + 1))
        return [f"file between {files[first][0]} and {files[after - 1][0]}" for first, after in ends]
    each = -(-count // len(files))
    return [
        f"file = {file} and row > {last * n // each} and row <= {last * (n + 1) // each}"
        for file, last in files
        for n in range(each)
    ]


def _stamps(files: Sequence[Path]) -> Stamps:
    found = {file.absolute(): file.stat() if file.exists() else None for file in files}
    return {file: stat and (stat.st_size, stat.st_mtime_ns) for file, stat in found.items()}


def _deal_slice(rows: SourceRows, stamps: Stamps, folder: Path, memory_limit: str | None, chosen: str) -> Path | None:
    """None where this worker does not have the very files that the run has."""
    if _stamps(list(stamps)) != stamps:
        return None
    with (
        TemporaryDirectory(dir=folder) as spill,
        Warehouse(temp_directory=spill, memory_limit=memory_limit, threads=1) as warehouse,
    ):
        warehouse.execute(rows.view or "")
        return _write(warehouse, f"{rows.query} where {chosen}", folder)


def _write(warehouse: Warehouse, query: str, folder: Path) -> Path:
    """Into a new folder, so that what a killed worker left is never read."""
    part = folder / uuid4().hex
    part.mkdir()
    warehouse.execute(f"copy ({query}) to {literal(str(part))} (format parquet, partition_by shard)")
    return part
