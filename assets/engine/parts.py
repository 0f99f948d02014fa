"""Tables with rows for each policy, as Parquet files that every worker can reach: one part for each shard.

A shard is a range of policy numbers, so the parts in their order are in the order of one machine's table. Within a
part, the column `own` counts the shard's policies from 0. The run sees all parts as one view, which counts on.
"""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from uuid import uuid4

from scaledflow.assets.engine.cluster import Cluster, RowQuery
from scaledflow.assets.engine.dealing import SourceRows, dealt
from scaledflow.assets.storage.quoting import file_literal, literal
from scaledflow.assets.storage.warehouse import Columns, Warehouse
from scaledflow.estimators.errors import InputError


class ShardFiles(NamedTuple):
    folder: Path
    tables: Mapping[str, Sequence[Path]]

    def show(self, warehouse: Warehouse, lookups: Mapping[str, Columns]) -> None:
        """Give a worker's warehouse the shard's rows, and the small tables."""
        for table, files in self.tables.items():
            warehouse.execute(f"create view {table} as from {read_parquet(files)}")
        for table, columns in lookups.items():
            warehouse.put(table, columns)

    def store(self, warehouse: Warehouse, table: str, query: str, parameters: Mapping[str, Any] | None = None) -> None:
        with drafted(self.file(table)) as draft:
            warehouse.execute(f"copy ({query}) to {literal(str(draft))} (format parquet)", parameters)

    def file(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"


class ShardedTables:
    def __init__(self, cluster: Cluster, warehouse: Warehouse) -> None:
        self._cluster, self._warehouse = cluster, warehouse
        self._files: dict[str, list[list[Path]]] = {}
        self._folders: list[Path] = []
        self.first_own: list[int] = []  # of each shard, and then the number of policies

    def __contains__(self, table: str) -> bool:
        return table in self._files

    def files(self, table: str) -> list[Path]:
        return [file for shard in self._files[table] for file in shard]

    def shards(self, without: Sequence[str] = ()) -> list[ShardFiles]:
        return [
            ShardFiles(folder, {table: files[n] for table, files in self._files.items() if table not in without})
            for n, folder in enumerate(self._folders)
        ]

    def lookups(self, tables: Sequence[str]) -> dict[str, Columns]:
        """Those of these small tables that there are."""
        there = self._warehouse.value("select list(table_name) from duckdb_tables()")
        return {table: self._warehouse.columns(f"from {table}") for table in tables if table in there}

    def deal(self, table: str, rows: SourceRows) -> None:
        """Cut the extract's rows into shards."""
        cluster = self._cluster
        if not all(cluster.map(Path.is_dir, [cluster.folder] * cluster.threads)):
            raise InputError(f"The workers cannot reach {cluster.folder}. Put the output folder on shared storage.")
        shards = dealt(cluster, self._warehouse, rows, cluster.folder / table)
        self._folders, self.first_own = [cluster.folder / f"{n:06}" for n in range(len(shards))], []
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
        self._show(table, shards)

    def build(self, query: RowQuery) -> None:
        """Run the query on every shard."""
        work = partial(_build, query, self.lookups(query.lookups), self._cluster.memory_limit)
        list(self._cluster.map(work, self.shards(without=[query.table])))
        self.adopt(query.table)

    def adopt(self, table: str) -> None:
        """Take up a table that every shard has stored."""
        self._show(table, [[shard.file(table)] for shard in self.shards()])

    def drop(self, table: str) -> None:
        self._warehouse.execute(f"drop view {table}")
        for file in self.files(table):
            file.unlink()
        del self._files[table]

    def _show(self, table: str, shards: list[list[Path]]) -> None:
        self._files[table] = shards
        rows, columns = read_parquet(self.files(table)), "*"
        if "own" in self._warehouse.schema(f"(from {rows})"):
            if not self.first_own:  # the table that numbers the policies comes first
                counts = (self._warehouse.value(f"select count(*) from {read_parquet(files)}") for files in shards)
                self.first_own = list(accumulate(counts, initial=0))
            columns = f"* replace (own + {self.first_own}[file_index::int + 1] as own)"
        self._warehouse.execute(f"create or replace temp view {table} as select {columns} from {rows}")


def read_parquet(files: Sequence[Path]) -> str:
    return f"read_parquet([{', '.join(map(file_literal, files))}], hive_partitioning = false)"


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """The file appears whole or not at all, also if its writer is killed or has a twin."""
    draft = target.with_name(f"{uuid4().hex}.draft")
    yield draft
    draft.replace(target)


def _build(query: RowQuery, lookups: Mapping[str, Columns], memory_limit: str | None, shard: ShardFiles) -> None:
    with (
        TemporaryDirectory(dir=shard.folder) as spill,
        Warehouse(temp_directory=spill, memory_limit=memory_limit, threads=1) as warehouse,
    ):
        warehouse.learn(query.model)
        shard.show(warehouse, lookups)
        shard.store(warehouse, query.table, query.text, query.parameters)
