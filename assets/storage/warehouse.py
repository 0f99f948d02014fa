"""The warehouse: one DuckDB file with a table for each asset, and a record of how each was built."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import duckdb
import numpy as np
import pyarrow as pa

from scaledflow import sql
from scaledflow.assets.storage.quoting import identifier
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.model import Model

FORMAT_VERSION = 2
_STORAGE = "v1.4.0"  # users' own tools have DuckDB 1.x, which cannot open what 2.0 writes by default

Columns = Mapping[str, Any]
"""A table in memory: equally long arrays or lists by name. NaN is stored as null."""

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
# Left to itself, DuckDB tries every compression on every column. Packing a narrow one costs more than it saves.
_COMPRESSION = {"BIGINT": "bitpacking", "VARCHAR": "dict_fsst"}
_COMPRESSION |= dict.fromkeys(["BOOLEAN", "SMALLINT", "INTEGER", "DATE"], "uncompressed")
_MANY_ROWS = 2**17
_FILLS_A_TABLE = re.compile(r"\s*(create|insert|update)\b", re.IGNORECASE)


class Warehouse:
    def __init__(self, path: Path | None = None, *, read_only: bool = False, **config: Any) -> None:
        """Open or create the file, or with no path work in memory. `config` holds DuckDB's own settings."""
        self.path = path
        self.log: list[str] = []  # the statements that filled tables, for their lineage
        given = {key: value for key, value in config.items() if value is not None}
        given |= {} if read_only else {"storage_compatibility_version": _STORAGE}
        self.connection = duckdb.connect(path or ":memory:", read_only=read_only, config=OFFLINE | given)
        self.execute("set enable_progress_bar = false")
        # DuckDB rounds the limit down when it reports it, so it is asked only once.
        self._memory_limit = given.get("memory_limit") or self.value("select current_setting('memory_limit')")
        if self.has("format"):
            self._refuse_newer()
            if not read_only:
                self._upgrade()
        elif not read_only:
            self.execute(f"""
                begin;
                create table format as select {FORMAT_VERSION} as version;
                create table builds (asset varchar, fingerprint varchar, details json);
                create table findings (asset varchar, "check" varchar, segment varchar, message varchar, stake double);
                commit
            """)
        if not read_only:
            self.execute("create table if not exists statements (asset varchar, position integer, text varchar)")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def another(self) -> Self:
        """A connection of its own to the same tables, for another thread. It lacks the macros and temporary tables."""
        other = copy.copy(self)
        other.connection, other.log = self.connection.cursor(), []
        other.execute("set enable_progress_bar = false")
        return other

    def learn(self, model: Model) -> None:
        """Define the macros by which the SQL files speak of a model's states."""
        states = range(len(model.states))
        self.execute("set variable state_names = ?", [list(model.states)])
        self.execute("set variable reachable = ?::smallint[][]", [[sorted(model.reachable(j)) for j in states]])
        transient = np.flatnonzero(model.transient).tolist()
        self.execute(
            sql.render("macros", transient=transient, scaled=model.scaled_states, transitions=model.transitions)
        )

    def execute(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> Any:
        if _FILLS_A_TABLE.match(query):
            self.log.append(query)
        return self.connection.execute(query, parameters)

    def build(self, table: str, parameters: Mapping[str, Any] | None = None, /, **context: object) -> None:
        """Replace a table with the result of its `.sql` file."""
        self.execute(f"create or replace table {table} as {sql.render(table, **context)}", parameters)

    def create_for(self, table: str, query: str, parameters: Mapping[str, Any] | None = None) -> None:
        """Replace a table with an empty one, which is quick to fill with a query's many rows."""
        columns = (
            f"{identifier(name)} {kind}" + (f" using compression {_COMPRESSION[kind]}" if kind in _COMPRESSION else "")
            for name, kind, *_ in self.connection.execute(f"describe from ({query})", parameters).fetchall()
        )
        self.connection.execute(f"create or replace table {table} ({', '.join(columns)})")

    def fill(self, table: str, query: str, parameters: Mapping[str, Any] | None = None) -> None:
        """Replace a table with a query's many rows."""
        self.create_for(table, query, parameters)
        self.connection.execute(f"insert into {table} from ({query})", parameters)

    def put(self, table: str, *parts: Columns, temporary: bool = False) -> None:
        """Replace a table with columns from memory, one part after another."""
        for n, part in enumerate(parts):
            self.connection.register("incoming", _arrow(part))
            if n:
                self.connection.execute(f"insert into {table} from incoming")
            elif temporary or len(next(iter(part.values()))) < _MANY_ROWS:
                self.connection.execute(f"create or replace {'temp' * temporary} table {table} as from incoming")
            else:
                with self._limited(self._memory_to_write()):  # or the stored copy would be held beside the arrays
                    self.fill(table, "from incoming")
            self.connection.unregister("incoming")
        if parts:
            self.log.append(f"create table {table} ({', '.join(f'{identifier(name)} text' for name in parts[0])})")

    def arrays(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> dict[str, Any]:
        """A query's columns. A null number is NaN."""
        columns: dict[str, Any] = self.execute(query, parameters).fetchnumpy()
        for name, column in columns.items():
            if np.ma.isMaskedArray(column) and column.dtype.kind == "f":
                columns[name] = column.filled(np.nan)
        return columns

    def columns(self, query: str) -> Columns:
        """A query's result, for `put` in another warehouse."""
        table = self.connection.sql(query).to_arrow_table()
        return dict(zip(table.column_names, table.columns, strict=True))

    def records(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> list[dict[str, Any]]:
        """The rows of a small result."""
        result = self.execute(query, parameters)
        names = [column[0] for column in result.description]
        return [dict(zip(names, row, strict=True)) for row in result.fetchall()]

    def value(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> Any:
        rows = self.execute(query, parameters).fetchall()  # an unfinished result would block the connection
        return rows[0][0] if rows else None

    def free_memory(self) -> None:
        """Drop the cached blocks of stored tables, to make room for arrays. A lower limit evicts them."""
        with suppress(duckdb.OutOfMemoryException), self._limited(64e6):
            pass

    def _memory_to_write(self) -> float:
        """Enough for each thread to store its rows, beside what is in no file."""
        held = "sum(memory_usage_bytes) filter (tag <> 'BASE_TABLE')"
        return float(self.value(f"select (current_setting('threads') + 1) * 2**27 + {held} from duckdb_memory()"))

    @contextmanager
    def _limited(self, size: float) -> Iterator[None]:
        """With no more memory than so many bytes, unless the tables have nowhere else to be."""
        try:
            if self.path and size < self.value("select parse_formatted_bytes(current_setting('memory_limit'))"):
                self.execute("set memory_limit = ?", [f"{size:.0f}B"])
            yield
        finally:
            with suppress(duckdb.FatalException):  # a full disk has its own error on the way
                self.execute("set memory_limit = ?", [self._memory_limit])

    def has(self, table: str) -> bool:
        return bool(self.value("select count(*) from duckdb_tables() where table_name = ? and not temporary", [table]))

    def is_widely_readable(self) -> bool:
        """A file keeps the storage version that it was created with."""
        query = "select tags['storage_version'] from duckdb_databases() where database_name = current_database()"
        return str(self.value(query)).startswith(_STORAGE)

    def schema(self, table: str) -> dict[str, str]:
        return {name: kind for name, kind, *_ in self.execute(f"describe {table}").fetchall()}

    def _upgrade(self) -> None:
        """Only a run's own copy is ever opened for writing, so a published warehouse stays as it is."""
        if self.value("select max(version) from format") < 2:
            self.execute("begin; alter table findings add column stake double; update format set version = 2; commit")

    def _refuse_newer(self) -> None:
        version = self.value("select max(version) from format")
        if version > FORMAT_VERSION:
            self.connection.close()
            raise InputError(
                f"{self.path} has format {version}, and this scaledflow reads up to {FORMAT_VERSION}. "
                "It is left as it is. Upgrade scaledflow, or choose another output folder."
            )


def _arrow(columns: Columns) -> Any:
    arrays = {
        name: column if isinstance(column, pa.ChunkedArray) else pa.array(column, from_pandas=_may_hold_nan(column))
        for name, column in columns.items()
    }
    return pa.table({name: a.cast(pa.string()) if pa.types.is_null(a.type) else a for name, a in arrays.items()})


def _may_hold_nan(column: Any) -> bool:
    """NumPy rules that out many times faster than Arrow marks them."""
    return not (type(column) is np.ndarray and column.dtype.kind == "f") or bool(np.isnan(column.max(initial=0)))
