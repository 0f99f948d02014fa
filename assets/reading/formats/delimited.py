"""CSV and its kin.

DuckDB reads a regular file directly. It skips blank lines and forgives a surplus delimiter, so its work is accepted
only if the rows account for every line and delimiter. Any other file is read again, row by row, to number its rows as
an editor does and to name the one at fault.
"""

import csv
import os
import re
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import duckdb
import numpy as np

from scaledflow.assets.reading.formats.text import MAX_LINE_BYTES, as_utf8, chunks
from scaledflow.assets.reading.formats.totals import is_total, total_note
from scaledflow.assets.reading.values.cells import SPACES, Part, typed_facets
from scaledflow.assets.reading.values.form import DELIMITERS, Column, Format
from scaledflow.assets.reading.values.headers import MAX_TITLE_ROWS, Rows, find_header, locate, matches, title_notes
from scaledflow.assets.storage.quoting import file_literal, fresh_name, literal
from scaledflow.estimators.errors import InputError

PLAIN = {
    "DOUBLE": re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?"),
    "DATE": re.compile(r"\d{4}-\d\d-\d\d"),
    "TIMESTAMP": re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"),
}
# Left to itself, DuckDB would take the PM of 10:00:00 PM for a zone.
STRICT_DATES = "dateformat = '%Y-%-m-%-d', timestampformat = '%Y-%-m-%-d %H:%M:%S'"


@dataclass(frozen=True)
class Head:
    """The first rows of a file, split at one delimiter."""

    delimiter: str
    rows: Rows
    header_row: int

    @property
    def headers(self) -> list[str]:
        return self.rows[self.header_row]

    @property
    def sample(self) -> list[list[str]]:
        return [cells for row, cells in self.rows.items() if row > self.header_row and len(cells) == len(self.headers)]


def open_delimited(
    con: duckdb.DuckDBPyConnection, path: Path, label: str, columns: Sequence[Column], form: Format, scratch: Path
) -> Part:
    path, encoding_note = as_utf8(path, label, form.encoding, scratch)
    head = _head(path, label, columns, form)
    name = {mark: name for name, mark in DELIMITERS.items()}.get(head.delimiter, repr(head.delimiter))
    notes = [encoding_note, f"The delimiter is {name}.", *title_notes(head.header_row)]
    part = Part(label, head.headers, notes=notes, point_is_decimal=head.delimiter == ",")
    found = locate(head.headers, columns, label)
    if not found:
        return part

    if shorter := _without_total(path, label, head, found, scratch):
        path = shorter
        notes.append(total_note(label))
    part.relation = fresh_name()
    as_text = dict.fromkeys(found.values(), "VARCHAR")
    lines, delimiters, ends_line = _count(path, head)
    regular = delimiters == lines * (len(head.headers) - 1)
    attempts = [types for types in (_plain_types(head, found, form), as_text) if types and regular]
    types = next((types for types in attempts if _load_directly(con, part.relation, path, head, types, lines)), None)
    if types is None:
        types = as_text
        _load_by_row(con, part.relation, _rows(path, label, head), list(types), scratch)
    part.facets = {column: typed_facets(column, f"c{at}", types[at]) for column, at in found.items()}
    if not ends_line:
        notes.append(f"The last row of {label} has no line end: check that the file was not cut short.")
    return part


def _records(path: Path, delimiter: str, label: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the line on which it starts."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    with path.open(encoding="utf-8-sig") as file:
        reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=strict)
        row = 1
        try:
            for cells in reader:
                yield row, cells
                row = reader.line_num + 1
        except csv.Error as error:
            if strict:
                raise InputError(
                    f"{label}, row {row}: a quoted cell is not closed properly ({error}). "
                    "The file is cut short or has a stray quote: mend the row, or export it again."
                ) from None


def _head(path: Path, label: str, columns: Sequence[Column], form: Format) -> Head:
    """Split at the delimiter that reveals most of the columns or, failing that, gives most rows of one width."""
    heads = []
    for delimiter in form.delimiter or "\t;|,":
        rows = dict(islice(_records(path, delimiter, label, strict=False), (form.header_row or 0) + MAX_TITLE_ROWS + 1))
        if header_row := find_header(rows, columns, form.header_row):
            heads.append(Head(delimiter, rows, header_row))
    if not heads:
        where = (
            f"row {form.header_row}. Correct header_row" if form.header_row else "rows: it is empty. Export it again"
        )
        raise InputError(f"{label} has no {where}.")

    def score(head: Head) -> tuple[int, bool, int]:
        widths = Counter(len(cells) for cells in head.rows.values() if len(cells) > 1)
        return matches(head.headers, columns), len(head.headers) > 1, max(widths.values(), default=0)

    return max(heads, key=score)


def _without_total(path: Path, label: str, head: Head, found: dict[Column, int], scratch: Path) -> Path | None:
    """A copy that stops before the last row, if that is a total."""
    with path.open("rb") as file:
        start = file.seek(max(path.stat().st_size - MAX_LINE_BYTES, 0))
        tail = file.read()
    end = len(tail.rstrip(f" \t\r\n\x1a{head.delimiter}".encode()))
    begin = max(tail.rfind(b"\n", 0, end), tail.rfind(b"\r", 0, end)) + 1
    line = tail[begin:end].decode(errors="replace")
    if not begin or line.count('"') % 2 or max(head.rows) <= head.header_row + 1:
        return None

    def above(at: int) -> list[str]:
        records = _records(path, head.delimiter, label, strict=False)
        rows = (cells for row, cells in records if row > head.header_row and "".join(cells).strip(SPACES))
        return ["".join(cells[at : at + 1]) for cells in rows][:-1]

    if not is_total(next(csv.reader([line], delimiter=head.delimiter, skipinitialspace=True)), found, above):
        return None
    copy = shutil.copyfile(path, scratch / fresh_name())
    os.truncate(copy, start + begin)
    return copy


def _count(path: Path, head: Head) -> tuple[int, int, bool]:
    """The lines and delimiters below the header, and whether the last line is ended."""
    lines = delimiters = 0
    tail = b""
    for chunk in chunks(path):
        codes = np.frombuffer(chunk, np.uint8)
        lines += int(np.count_nonzero(codes == ord("\n")))
        delimiters += int(np.count_nonzero(codes == ord(head.delimiter)))
        tail = tail[-100:] + chunk[-100:]
    with path.open("rb") as file:
        delimiters -= sum(line.count(ord(head.delimiter)) for line in islice(file, head.header_row))
    ending = tail[len(tail.rstrip(b"\r\n")) :]
    return lines + 1 - ending.count(b"\n") - head.header_row, delimiters, bool(ending)


def _plain_types(head: Head, found: dict[Column, int], form: Format) -> dict[int, str] | None:
    """Types for DuckDB to parse itself, if the first rows hold only ISO dates and plain numbers."""
    if head.delimiter != "," or form.decimal == "," or form.date_format or len(set(found.values())) < len(found):
        return None
    types = {}
    for column, at in found.items():
        if column.kind in ("id", "label"):
            types[at] = "VARCHAR"
            continue
        values = [cells[at] for cells in head.sample if cells[at]]
        fitting = [name for name, pattern in PLAIN.items() if all(map(pattern.fullmatch, values))]
        if not fitting or (column.kind == "number" and "DOUBLE" not in fitting):
            return None
        types[at] = "VARCHAR" if column.kind == "time" and not values else fitting[0]
    return types


def _load_directly(
    con: duckdb.DuckDBPyConnection, table: str, path: Path, head: Head, types: dict[int, str], lines: int
) -> bool:
    """Load with DuckDB's reader, and say whether that gave one row, not blank, for each line."""
    if list(head.rows)[: head.header_row + 1] != list(range(1, head.header_row + 2)):
        return False
    scan = _read_csv(path, head.delimiter, {f"c{at}": types.get(at, "VARCHAR") for at in range(len(head.headers))})
    selected = ", ".join(f"c{at}" for at in types)
    try:
        con.execute(f"create temp table {table}_lines as select {selected} from {scan}, skip = {head.header_row})")
    except (duckdb.InvalidInputException, duckdb.ConversionException):
        return False
    filled = " or ".join(f"c{at} >= '!'" if name == "VARCHAR" else f"c{at} is not null" for at, name in types.items())
    counts = con.execute(f"select count(*), count(*) filter ({filled}) from {table}_lines").fetchall()
    if counts != [(lines, lines)]:
        con.execute(f"drop table {table}_lines")
        return False
    con.execute(f'create temp view {table} as select rowid + {head.header_row + 1} as "row", * from {table}_lines')
    return True


def _load_by_row(
    con: duckdb.DuckDBPyConnection, table: str, rows: Iterator[tuple[int, list[str]]], kept: list[int], scratch: Path
) -> None:
    copy = scratch / fresh_name()
    with copy.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n")
        writer.writerows([row, *(cells[at] for at in kept)] for row, cells in rows)
    scan = _read_csv(copy, ",", {"row": "BIGINT"} | {f"c{at}": "VARCHAR" for at in kept})
    con.execute(f"create temp table {table} as from {scan})")
    copy.unlink()


def _read_csv(path: Path, delimiter: str, types: dict[str, str]) -> str:
    """A call that leaves DuckDB nothing to guess, still open for further options."""
    return (
        f"read_csv({file_literal(path)}, auto_detect = false, header = false, hive_partitioning = false, "
        f"compression = 'none', delim = {literal(delimiter)}, quote = '\"', escape = '\"', strict_mode = true, "
        f"{STRICT_DATES}, columns = {types}"
    )


def _rows(path: Path, label: str, head: Head) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header that are not blank. All must be as wide as each other."""
    named = max(at for at, header in enumerate(head.headers, 1) if header.strip())
    width = None
    records = _records(path, head.delimiter, label, strict=True)
    for row, cells in records:
        joined = "".join(cells)
        if row <= head.header_row or not joined.strip(SPACES):
            continue
        # Some exporters end the header, or every row, with a delimiter.
        width = width or (len(cells) if len(cells) >= named else len(head.headers))
        if len(cells) != width or "".join(cells[len(head.headers) :]).strip():
            expected = width if len(cells) != width else len(head.headers)
            is_last = not any("".join(later).strip(SPACES) for _, later in records)
            raise _ragged(f"{label}, row {row}", head.delimiter.join(cells), len(cells), expected, is_last)
        if "\n" in joined and any(0 < cell.count("\n") * (width - 1) == cell.count(head.delimiter) for cell in cells):
            raise InputError(f"{label}, row {row}: a stray quote joins this row to the next ones. Remove the quote.")
        yield row, cells


def _ragged(place: str, text: str, width: int, expected: int, is_last: bool) -> InputError:
    if width > expected:
        remedy = "Put quotes around a cell that holds the delimiter, such as a number with a decimal comma."
    elif is_last:
        remedy = "The file looks cut short: export it again. If this row is a footer, remove it."
    else:
        remedy = "Give every row all of its cells, also the empty ones."
    return InputError(f"{place}: expected {expected} columns and found {width} in '{text[:80]}'. {remedy}")
