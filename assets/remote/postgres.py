"""Policy histories in PostgreSQL, streamed as Arrow from one read-only snapshot."""

import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from scaledflow.assets.remote.copies import Record, Stamp
from scaledflow.assets.storage.quoting import identifier
from scaledflow.estimators.errors import InputError, TransientError

T = TypeVar("T")

# The same rows must come in the same order and form, whatever the server's load and defaults.
_SESSION = (
    "set transaction isolation level repeatable read, read only",
    "set local synchronize_seqscans = off",
    "set local max_parallel_workers_per_gather = 0",
    "set local extra_float_digits = 3",
    "set local datestyle = iso",
)
# Without these, a cable that is pulled is noticed after two hours.
_PATIENCE = {"connect_timeout": 30, "keepalives_idle": 60, "keepalives_interval": 10, "keepalives_count": 6}
_PRIMARY_KEY = """
    select attname::text
    from pg_index, unnest(indkey) with ordinality as key(number, place), pg_attribute
    where indrelid = $1::text::regclass and indisprimary and attrelid = indrelid and attnum = number
    order by place
"""
_AS_THEY_ARE = ("smallint", "integer", "bigint", "double precision", "boolean")
_TIMES = ("date", "timestamp without time zone", "timestamp with time zone")
_CONFLICT_WITH_RECOVERY = "40001"

# libpq quotes the address in its errors, and from a malformed one the password. So only these words are passed on.
_WRONG_ADDRESS = ("password authentication failed", "no password supplied", "no pg_hba.conf entry", "does not exist")
_MALFORMED = ("invalid ", "missing ", "unterminated ", "extra key/value", "unexpected ", "forbidden value")
_OUT_OF_REACH = ("Connection refused", "timeout expired", "could not translate host name", "too many", "starting up")


@dataclass(frozen=True)
class DatabaseRows:
    variable: str  # of the environment, with the address
    table: str | None
    query: str | None
    needs_order: bool  # whether the order of a policy's rows has a meaning

    @property
    def name(self) -> str:
        return f"postgresql://${self.variable}/{self.table or 'query'}"

    def stamps(self) -> list[Stamp]:
        """The server keeps no time of the last change, so it sums a hash of each row."""
        row = "row(source.*)::text"  # a bare `source` would be the column of that name, if there is one
        checksum = f"select count(*), sum(hashtextextended({row}, 0))::text from {self._source}"
        [(count, total)] = self._in_snapshot(lambda cursor: _rows(cursor, checksum))
        if not count:
            raise self._empty()
        return [Stamp(self.name, [count, total], None)]

    def fetch(self, folder: Path) -> dict[Path, Record]:
        path = folder / f"{self.variable}.parquet"
        return {path: self._in_snapshot(partial(self._copy, path))}

    @property
    def _source(self) -> str:
        return f"{self.table} as source" if self.table else f"(\n{(self.query or '').strip().rstrip(';')}\n) as source"

    def _copy(self, path: Path, cursor: Any) -> Record:
        """The hash is of the rows as CSV, which unlike Parquet's bytes outlasts an upgrade of Arrow."""
        import pyarrow as pa
        from pyarrow import csv, parquet

        cursor.execute(f"select {', '.join(self._columns(cursor))} from {self._source} {self._order(cursor)}")
        sha256, length = hashlib.sha256(), 0
        with cursor.fetch_record_batch() as batches, parquet.ParquetWriter(path, batches.schema) as writer:
            for batch in (batch for batch in batches if batch.num_rows):
                writer.write_batch(batch)
                text = pa.BufferOutputStream()
                csv.write_csv(batch, text, csv.WriteOptions(include_header=not length))
                length += text.tell()
                sha256.update(text.getvalue())
        if not length:
            raise self._empty()
        return {"name": self.name, "bytes": length, "sha256": sha256.hexdigest()}

    def _columns(self, cursor: Any) -> Iterator[str]:
        """Each as a type that Arrow carries without loss: a number, a time or text."""
        cursor.execute(f"select * from {self._source} limit 0")
        names = [identifier(name) for name in cursor.fetch_arrow_table().column_names]
        asked = ", ".join(f"pg_typeof(coalesce({name}, null))::text" for name in names)  # a domain's own type
        [kinds] = _rows(cursor, f"select {asked} from (select) as one left join {self._source} on false")
        decimals = [name for name, kind in zip(names, kinds, strict=True) if kind == "numeric"]
        asked = ", ".join(map(_fitting_type, decimals))
        fits = _rows(cursor, f"select {asked} from {self._source}")[0] if decimals else ()
        for name, kind in zip(names, kinds, strict=True):
            if kind in _TIMES:
                yield f"nullif({name}, 'infinity') as {name}"
            elif kind == "numeric":
                fit = fits[decimals.index(name)]
                yield f"trunc({name})::text as {name}" if fit == "text" else f"{name}::{fit}"
            else:
                yield name if kind in _AS_THEY_ARE else f"{name}::text" + "::float8" * (kind == "real")

    def _order(self, cursor: Any) -> str:
        key = [name for (name,) in _rows(cursor, _PRIMARY_KEY, [self.table])] if self.table else []
        if self.table and self.needs_order and not key:
            raise InputError(
                f"{self.name} has no primary key, so a policy's rows with equal times would come in any order. "
                "Give a query with order by, in place of table."
            )
        return f"order by {', '.join(f'source.{identifier(name)}' for name in key)}" if key else ""

    def _in_snapshot(self, work: Callable[[Any], T]) -> T:
        import pyarrow as pa

        driver = _driver()
        connection = self._connect(driver)
        try:
            with connection.cursor() as cursor:
                for statement in _SESSION:
                    cursor.execute(statement)
                result = work(cursor)
                _rows(cursor, "select 1")  # a stream that was cut short must not pass for a whole one
                return result
        except (driver.Error, OSError, pa.ArrowException) as error:
            cause = _servers_words(error)
            if _is_alive(connection, driver) and getattr(error, "sqlstate", None) != _CONFLICT_WITH_RECOVERY:
                raise InputError(f"Cannot read {self.name}: {cause}. Check table or query under [data].") from None
            raise TransientError(f"The connection to {self.name} was lost ({cause}). Run again.") from None
        finally:
            connection.close()

    def _connect(self, driver: Any) -> Any:
        address = os.environ.get(self.variable, "").strip()
        form = f"Set {self.variable} to postgresql://user:password@host/database, with signs such as @ percent-encoded."
        if not address.startswith(("postgresql://", "postgres://")):
            raise InputError(f"The environment variable {self.variable} holds no address. {form}")
        for key, seconds in _PATIENCE.items():
            address += "" if f"{key}=" in address else f"{'&' if '?' in address else '?'}{key}={seconds}"
        try:
            return driver.connect(address)
        except driver.Error as error:
            said = str(error)
        # Out here, the driver's error is not chained to ours, where a log would print it.
        if cause := next((words for words in _WRONG_ADDRESS if words in said), None):
            cause = cause.replace("does not", "the user or the database does not")
            raise InputError(f"PostgreSQL refuses the address in {self.variable}: {cause}.")
        if any(words in said for words in _MALFORMED):
            raise InputError(f"The address in {self.variable} is malformed. {form}")
        cause = next((f" ({words})" for words in _OUT_OF_REACH if words in said), "")
        raise TransientError(f"Cannot reach PostgreSQL at the address in {self.variable}{cause}. Check it, or wait.")

    def _empty(self) -> InputError:
        return InputError(f"{self.name} has no rows. Load them, or check table or query under [data].")


def _driver() -> Any:
    try:
        from adbc_driver_postgresql import dbapi
    except ImportError:
        raise InputError("PostgreSQL needs its driver. In a clone, run: pip install '.[postgres]'") from None
    return dbapi


def _rows(cursor: Any, query: str, parameters: list[Any] | None = None) -> list[tuple[Any, ...]]:
    cursor.execute(query, parameters)
    return list(zip(*(column.to_pylist() for column in cursor.fetch_arrow_table().columns), strict=True))


def _fitting_type(column: str) -> str:
    """For a numeric column. A policy number must keep every digit."""
    whole, short = f"bool_and({column} = trunc({column}))", f"max(abs({column})) < 1e18"
    return f"case when not {whole} then 'float8' when {short} then 'bigint' else 'text' end"


def _is_alive(connection: Any, driver: Any) -> bool:
    try:
        connection.rollback()
        with connection.cursor() as cursor:
            return bool(_rows(cursor, "select 1"))
    except (driver.Error, OSError):
        return False


def _servers_words(error: Exception) -> str:
    line = str(error).partition("\n")[0]
    return line.rpartition("ERROR:")[2].rpartition("FATAL:")[2].strip().rstrip(".")
