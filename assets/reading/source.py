"""Open any input as one typed query: gather its cells, decide how they are written, and convert them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from scaledflow.assets.reading.formats.delimited import open_delimited
from scaledflow.assets.reading.formats.text import first_bytes, gunzip
from scaledflow.assets.reading.formats.typed import connect, is_database, open_database, open_frame, open_parquet
from scaledflow.assets.reading.formats.workbook import MERGED, UNCALCULATED, open_workbook
from scaledflow.assets.reading.values.cells import NULL_WORDS, Cells, Part, Reading, value_of
from scaledflow.assets.reading.values.form import Column, Format, Source
from scaledflow.assets.reading.values.numbers import decide_decimal, read_numbers
from scaledflow.assets.reading.values.times import read_times
from scaledflow.assets.storage.quoting import first_line, identifier, is_among, literal
from scaledflow.estimators.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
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
    if isinstance(files, Sequence):
        distinct = len({path.name for path in files}) == len(files)
        parts = [_open(con, path, path.name if distinct else str(path), columns, form, scratch) for path in files]
    else:
        parts = [open_frame(con, files, columns)]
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
    return Source(_query(cells, readings), types, list(dict.fromkeys(notes)), doubts, headers)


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
    with connect(scratch) as con:
        part = _open(con, path, path.name, [column._replace(read=False) for column in known], form, scratch)
    return [header.strip() for header in part.headers if header.strip()]


def _open(
    con: duckdb.DuckDBPyConnection, path: Path, label: str, columns: Sequence[Column], form: Format, scratch: Path
) -> Part:
    """Go by the first bytes, for systems export text as .xls and much else as .dat."""
    if first_bytes(path).startswith(b"\x1f\x8b"):
        path = gunzip(path, label, scratch)
    head = first_bytes(path)
    if head.startswith(b"PAR1"):
        return open_parquet(con, path, label, columns)
    if is_database(head):
        return open_database(con, path, label, columns, form, scratch)
    if head.startswith(WORKBOOK_MARKS):
        return open_workbook(con, path, label, columns, form)
    return open_delimited(con, path, label, columns, form, scratch)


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
