"""Open any input as one typed query: gather its cells, decide how they are written, and convert them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from scaledflow.assets.reading.formats.archives import unpack
from scaledflow.assets.reading.formats.arrow import open_arrow
from scaledflow.assets.reading.formats.containers import container_of
from scaledflow.assets.reading.formats.delimited import open_delimited
from scaledflow.assets.reading.formats.folders import folder_columns, parts_of
from scaledflow.assets.reading.formats.sqlite import open_sqlite
from scaledflow.assets.reading.formats.statistical import open_statistical
from scaledflow.assets.reading.formats.text import first_bytes
from scaledflow.assets.reading.formats.typed import connect, open_database, open_frame, open_parquet
from scaledflow.assets.reading.formats.workbook import MERGED, open_workbook
from scaledflow.assets.reading.formats.xlsx import UNCALCULATED
from scaledflow.assets.reading.values.cells import NULL_WORDS, Cells, Part, Reading, value_of
from scaledflow.assets.reading.values.form import Column, Format, Source
from scaledflow.assets.reading.values.numbers import decide_decimal, read_numbers
from scaledflow.assets.reading.values.times import read_times
from scaledflow.assets.storage.quoting import first_line, identifier, is_among, literal
from scaledflow.estimators.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SPREADSHEET_ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", UNCALCULATED, MERGED)


def open_source(
    con: duckdb.DuckDBPyConnection,
    files: "Sequence[Path] | pd.DataFrame",
    columns: Sequence[Column],
    form: Format,
    scratch: Path,
) -> Source:
    """The query is valid while `con` is open and `scratch` is kept. `con` must not be within a transaction."""
    scratch.mkdir(parents=True, exist_ok=True)
    if not isinstance(files, Sequence):
        return source_of(con, [open_frame(con, files, columns)], form)
    paths = [part for path in files for part in (parts_of(path) if path.is_dir() else [path])]
    distinct = len({path.name for path in paths}) == len(paths)
    parts = [
        open_part(con, path, path.name if distinct else str(path), columns, form, scratch, in_folders)
        for path, in_folders in zip(paths, folder_columns(paths), strict=True)
    ]
    return source_of(con, parts, form)


def source_of(con: duckdb.DuckDBPyConnection, parts: Sequence[Part], form: Format) -> Source:
    _check_same_columns(parts)
    notes = [note for part in parts for note in part.notes]
    doubts = [doubt for part in parts for doubt in part.doubts]
    with refusing_damage(parts[0].label if len(parts) == 1 else "one of the data files"):
        cells = Cells(con, parts)
        _check_rows(cells, notes)
        mark = decide_decimal(cells, form.decimal, notes)
        times = read_times(cells, form, mark, notes, doubts)
    readings = {
        column: times.get(column)
        or (read_numbers(cells, column, mark) if column.kind == "number" else _read_labels(cells, column))
        for column in cells.columns
    }
    types = {column.name: reading.type for column, reading in readings.items()}
    headers = [header.strip() for header in parts[0].headers if header.strip()]
    return Source(_query(cells, readings), types, list(dict.fromkeys(notes)), doubts, headers, cells.view)


@contextmanager
def refusing_damage(label: str) -> Iterator[None]:
    """To put around running `Source.query`: Parquet is read in place, so a damaged page shows only then."""
    try:
        yield
    except duckdb.Error as error:
        if type(error) not in (duckdb.Error, duckdb.InvalidInputException, duckdb.ConversionException):
            raise
        raise InputError(f"Cannot read {label} ({first_line(error)}). Copy or export it again.") from None


def read_headers(path: Path, form: Format, scratch: Path, known: Sequence[Column] = ()) -> list[str]:
    """The headers of a file. Any `known` columns help to find them."""
    scratch.mkdir(parents=True, exist_ok=True)
    path, unread = parts_of(path)[0] if path.is_dir() else path, [column._replace(read=False) for column in known]
    with connect(scratch) as con:
        part = open_part(con, path, path.name, unread, form, scratch, *folder_columns([path]))
    return [header.strip() for header in part.headers if header.strip()]


def open_part(
    con: duckdb.DuckDBPyConnection,
    path: Path,
    label: str,
    columns: Sequence[Column],
    form: Format,
    scratch: Path,
    in_folders: Mapping[str, str | None] = {},
) -> Part:
    """One file's cells. `in_folders` has those that the names of its folders give, if it is Parquet."""
    path, form, notes = unpack(path, label, form, scratch)
    match container := container_of(first_bytes(path)):
        case "parquet":
            part = open_parquet(con, path, label, columns, in_folders)
        case "duckdb":
            part = open_database(con, path, label, columns, form, scratch)
        case "sqlite":
            part = open_sqlite(con, path, label, columns, form, scratch)
        case "arrow":
            part = open_arrow(con, path, label, columns)
        case "workbook":
            part = open_workbook(con, path, label, columns, form)
        case "text":
            part = open_delimited(con, path, label, columns, form, scratch)
        case _:
            part = open_statistical(con, path, label, columns, form, container)
    part.notes[:0] = notes
    return part


def _check_same_columns(parts: Sequence[Part]) -> None:
    """An optional column that only some files have would be blank in the others, and a blank has a meaning."""
    holders = {column: part for part in parts for column in part.facets}
    for part in parts:
        for column in holders.keys() - part.facets.keys():
            raise InputError(
                f"{part.label} has no column '{column.header}', which {holders[column].label} has. "
                "Give all the files the same columns."
            )
    if not holders:
        raise InputError(f"{parts[0].label} has none of the columns. Name yours with columns = {{...}} under [data].")


def _check_rows(cells: Cells, notes: list[str]) -> None:
    empty = [part for part in cells.parts if not cells.con.execute(f"select 1 from {part.relation} limit 1").fetchall()]
    if len(empty) == len(cells.parts):
        raise InputError(f"{empty[0].label} has a header but no rows. Export it again.")
    notes += [f"{part.label} has no rows." for part in empty]


def _read_labels(cells: Cells, column: Column) -> Reading:
    text, integer = cells.of(column, "text"), cells.of(column, "integer")
    if not cells.has(column, "text"):
        return Reading("text", integer)
    value = f"coalesce({text}, {integer}::varchar)" if cells.has(column, "integer") else text
    blank = is_among(text, NULL_WORDS)
    error = f"if(prefix({text}, '#'), {is_among(text, SPREADSHEET_ERRORS)}, false)"
    if column.kind == "label":
        return Reading("text", value, error, "is a spreadsheet error", blank)
    # Excel shortens 123456789012 to 1.23457E+11, which makes one policy of many.
    rounded = rf"if(contains({text}, 'E+'), regexp_full_match({text}, '\d([.,]\d+)?E\+\d+'), false)"
    return Reading("text", value, f"{error} or {rounded}", "is a spreadsheet error or has lost digits", blank)


def _query(cells: Cells, readings: dict[Column, Reading]) -> str:
    values, flags, kept, faults = [], [], [], []
    for column, reading in readings.items():
        value, flag = value_of(column), identifier(f"{column.name}__unreadable")
        values.append(f"{reading.value} as {value}")
        flags.append(f"({reading.unreadable}) as {flag}")
        kept.append(f"if({flag} or {reading.blank}, null, {value}) as {identifier(column.name)}")
        before, after = literal(f"{column.header} '"), literal(f"' {reading.complaint}")
        faults.append((flag, f"if({flag}, {before} || {cells.shown(column)} || {after}, null)"))
    any_fault, messages = " or ".join(flag for flag, _ in faults), ", ".join(message for _, message in faults)
    joins = " ".join(reading.join for reading in readings.values())
    return f"""
        select file, "row", {", ".join(kept)}, if({any_fault}, concat_ws('; ', {messages}), null) as fault
        from (
            select *, {", ".join(flags)}
            from (select cells.*, {", ".join(values)} from {cells.relation} as cells {joins})
        )
    """
