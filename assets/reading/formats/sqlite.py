"""SQLite databases, whose columns may mix types as a spreadsheet's do."""

import shutil
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from scaledflow.assets.reading.formats.containers import LOGS
from scaledflow.assets.reading.formats.text import check_unpacked
from scaledflow.assets.reading.formats.typed import choose_table, with_arrays
from scaledflow.assets.reading.values.cells import Part, load_values
from scaledflow.assets.reading.values.form import Column, Format
from scaledflow.assets.reading.values.headers import locate
from scaledflow.assets.storage.quoting import first_line, identifier
from scaledflow.estimators.errors import InputError

_TABLES = r"select name from sqlite_master where type in ('table', 'view') and name not like 'sqlite\_%' escape '\'"
_BATCH_ROWS = 10_000


def open_sqlite(
    con: duckdb.DuckDBPyConnection, path: Path, label: str, columns: Sequence[Column], form: Format, scratch: Path
) -> Part:
    """Read a copy with its logs: even a reader writes files beside a database that keeps a write-ahead log."""
    with TemporaryDirectory(dir=scratch) as folder:
        real, size = path.resolve(), 0
        for suffix in ("", *LOGS["sqlite"]):
            if (file := real.with_name(real.name + suffix)).is_file():
                size += shutil.copyfile(file, Path(folder) / f"copy{suffix}").stat().st_size
        try:
            with closing(sqlite3.connect(Path(folder) / "copy")) as source:
                source.executescript("pragma trusted_schema = off; pragma query_only = on")
                # SQLite takes the lost end of a page for zeros.
                if real.stat().st_size % source.execute("pragma page_size").fetchone()[0]:
                    raise InputError(f"{label} ends within a page, so it is cut short. Copy or export it again.")
                tables = {name: identifier(name) for (name,) in sorted(source.execute(_TABLES))}
                table = choose_table(tables, label, form.table)
                headers = [header for header, *_ in source.execute(f"select * from {table} limit 0").description]
                part = Part(label, headers, notes=[f"The table is {table}."])
                found = locate(headers, columns, label)
                cells = _cells(source, table, {at: headers[at] for at in found.values()}, label, size)
        except (sqlite3.Error, UnicodeError) as error:
            raise InputError(f"Cannot read {label} ({first_line(error)}). Copy or export it again.") from None
    if all(len(set(map(type, column)) - {type(None)}) < 2 for column in cells.values()):
        return with_arrays(con, part, found, cells)
    rows = range(1, max(map(len, cells.values())) + 1)
    return load_values(con, part, rows, {column: cells[at] for column, at in found.items()})


def _cells(
    source: sqlite3.Connection, table: str, headers: dict[int, str], label: str, size: int
) -> dict[int, list[Any]]:
    cells: dict[int, list[Any]] = {at: [] for at in headers}
    if not headers:
        return cells
    # An index would give the rows in its own order, and the order decides between rows of one time.
    cursor = source.execute(f"select {', '.join(map(identifier, headers.values()))} from {table} not indexed")
    while rows := cursor.fetchmany(_BATCH_ROWS):
        for column, more in zip(cells.values(), zip(*rows, strict=True), strict=True):
            column += more
        check_unpacked(label, size, 8 * sum(map(len, cells.values())))  # a view may have no end
    return cells
