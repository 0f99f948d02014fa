"""Inputs whose columns have types: Parquet files, DuckDB tables and data frames."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb
import numpy as np

from scaledflow.assets.reading.values.cells import Part, load_arrow, load_values, typed_facets
from scaledflow.assets.reading.values.clocks import in_zone
from scaledflow.assets.reading.values.durations import PER_SECOND, of_seconds
from scaledflow.assets.reading.values.form import AmbiguityError, Column, Format
from scaledflow.assets.reading.values.headers import key, locate
from scaledflow.assets.storage.quoting import file_literal, first_line, identifier, listed, literal
from scaledflow.assets.storage.warehouse import OFFLINE
from scaledflow.estimators.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def connect(scratch: Path) -> duckdb.DuckDBPyConnection:
    """A database in memory that loads no extension and spills only into `scratch`."""
    return duckdb.connect(config=OFFLINE | {"temp_directory": str(scratch / "spill")})


def open_parquet(
    con: duckdb.DuckDBPyConnection,
    path: Path,
    label: str,
    columns: Sequence[Column],
    in_folders: Mapping[str, str | None],
) -> Part:
    """`in_folders` has the cells that its folders' names give. A column of the file's own goes before them."""
    scan = f"read_parquet({file_literal(path)}, hive_partitioning = false)"
    try:
        types = _types(con, scan)
        stored = [name for (name,) in con.execute(f"select name from parquet_schema({file_literal(path)})").fetchall()]
    except (duckdb.Error, UnicodeError) as error:
        raise InputError(f"{label} is damaged or cut short ({first_line(error)}). Copy or export it again.") from None
    # DuckDB renames the second of Time and time, which would hide that there are two.
    part = Part(label, stored[1:] if len(stored) == len(types) + 1 else list(types), has_dictionaries=True)
    added = {header: cell for header, cell in in_folders.items() if key(header) not in map(key, [*types])}
    part.headers += added
    found = locate(part.headers, columns, label)
    cells = [*map(identifier, types), *("null::varchar" if cell is None else literal(cell) for cell in added.values())]
    part.notes += [
        f"'{part.headers[at]}' is read from the folders' names." for at in found.values() if at >= len(types)
    ]
    number = "row_number() over ()" if "file_row_number" in map(str.lower, types) else "file_row_number + 1"
    part.relation = f"({_numbered(number, cells, found)} from {scan})"
    return _with_facets(con, part, found, _arrow_types(path, list(types)))


def _arrow_types(path: Path, names: Sequence[str]) -> dict[int, Any]:
    """Parquet itself knows no zones and no durations. What Arrow wrote says so beside the data."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with suppress(pa.ArrowException, OSError), path.open("rb") as file:
        return {names.index(field.name): field.type for field in pq.read_schema(file) if field.name in names}
    return {}


def open_database(
    con: duckdb.DuckDBPyConnection, path: Path, label: str, columns: Sequence[Column], form: Format, scratch: Path
) -> Part:
    """Copy the columns through a connection of their own, on which a view can reach nothing but this file."""
    try:
        with connect(scratch) as source:
            for limit in ("memory_limit", "threads"):
                [(value,)] = con.execute("select current_setting(?)", [limit]).fetchall()
                source.execute(f"set {limit} = ?", [value])
            source.execute(f"attach {literal(str(path.absolute()))} as input (read_only, type duckdb); use input")
            source.execute("set enable_external_access = false")
            table = _table(source, label, form.table)
            part = Part(label, list(_types(source, table)), notes=[f"The table is {table}."])
            found = locate(part.headers, columns, label)
            rows = source.sql(
                f"{_numbered('row_number() over ()', [*map(identifier, part.headers)], found)} from {table}"
            )
            part.relation = load_arrow(con, rows.to_arrow_reader())
    except (duckdb.Error, UnicodeError) as error:
        raise InputError(
            f"Cannot read {label} ({first_line(error)}). Close any program that is writing to it, or copy it again."
        ) from None
    return _with_facets(con, part, found)


def open_frame(con: duckdb.DuckDBPyConnection, frame: "pd.DataFrame", columns: Sequence[Column]) -> Part:
    import pandas as pd
    import pyarrow as pa

    part = Part("the data frame", [str(header) for header in frame.columns])
    found = locate(part.headers, columns, part.label)
    series = {at: frame.iloc[:, at] for at in found.values()}
    for at, cells in series.items():
        if isinstance(cells.dtype, pd.DatetimeTZDtype):
            series[at] = cells.dt.tz_localize(None)
    if any(cells.dtype == object and pd.api.types.infer_dtype(cells) != "string" for cells in series.values()):
        values = {column: series[at].astype(object).where(series[at].notna(), None) for column, at in found.items()}
        return load_values(con, part, range(1, len(frame) + 1), {column: list(v) for column, v in values.items()})
    arrays = {f"c{at}": pa.array(cells, from_pandas=True) for at, cells in series.items()}
    part.relation = load_arrow(con, pa.table({"row": np.arange(1, len(frame) + 1), **arrays}))
    return _with_facets(con, part, found)


def with_arrays(con: duckdb.DuckDBPyConnection, part: Part, found: dict[Column, int], cells: Mapping[int, Any]) -> Part:
    """Fill a part from columns of one type each, as Arrow arrays or lists, under their places."""
    import pyarrow as pa

    if not found:
        return part
    table = pa.table({f"c{at}": column for at, column in cells.items()})
    part.relation = load_arrow(con, table.append_column("row", [np.arange(1, len(table) + 1)]))
    return _with_facets(con, part, found, dict(zip(cells, table.schema.types, strict=True)))


def _table(source: duckdb.DuckDBPyConnection, label: str, wanted: str | None) -> str:
    query = "select table_schema, table_name from information_schema.tables where table_catalog = 'input' order by all"
    tables = {
        f"{schema}.{name}".removeprefix("main."): f"{identifier(schema)}.{identifier(name)}"
        for schema, name in source.execute(query).fetchall()
    }
    return choose_table(tables, label, wanted)


def choose_table(tables: Mapping[str, str], label: str, wanted: str | None) -> str:
    """The SQL for the table that is named, or else for the only one."""
    chosen = [
        sql for name, sql in tables.items() if not wanted or wanted.lower() in (name.lower(), f"main.{name.lower()}")
    ]
    remedy = f'Set table = "..." beside path to one of: {listed(tables)}.' if tables else "Export it again."
    if not chosen:
        raise InputError(f"{label} has no table {listed([wanted]) if wanted else 'at all'}. {remedy}")
    if len(chosen) > 1:
        raise AmbiguityError(f"{label} has {len(tables)} tables. {remedy}", "table", list(tables))
    return chosen[0]


def _types(con: duckdb.DuckDBPyConnection, relation: str) -> dict[str, str]:
    return {name: sql_type for name, sql_type, *_ in con.execute(f"describe from {relation}").fetchall()}


def _numbered(number: str, cells: Sequence[str], found: dict[Column, int]) -> str:
    return ", ".join([f'select {number} as "row"', *(f"{cells[at]} as c{at}" for at in sorted(set(found.values())))])


def _with_facets(
    con: duckdb.DuckDBPyConnection, part: Part, found: dict[Column, int], arrow: Mapping[int, Any] = {}
) -> Part:
    types = _types(con, part.relation)
    for column, at in found.items():
        part.facets[column] = typed_facets(column, f"c{at}", types[f"c{at}"])
        if column.per_year and str(arrow.get(at)).startswith("duration") and types[f"c{at}"] == "BIGINT":
            part.facets[column] = {"number": of_seconds(f"c{at} / {PER_SECOND[arrow[at].unit]}", column)}
        elif column.kind == "time" and "TIME ZONE" in types[f"c{at}"]:
            zone = getattr(arrow.get(at), "tz", None) or "UTC"
            if local := in_zone(con, f"c{at}", zone):
                part.facets[column] = {"moment": local}
            part.in_utc |= not local
            part.notes.append(f"Times with a zone were read in {zone if local else 'UTC'}.")
    return part
