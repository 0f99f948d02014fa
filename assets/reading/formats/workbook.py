"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import duckdb

from scaledflow.assets.reading.formats import xlsx
from scaledflow.assets.reading.formats.totals import is_total, total_note
from scaledflow.assets.reading.values.cells import BLANK_WORDS, SPACES, Part, load_values
from scaledflow.assets.reading.values.form import AmbiguityError, Column, Format
from scaledflow.assets.reading.values.headers import (
    MAX_TITLE_ROWS,
    find_header,
    has_required,
    locate,
    matches,
    title_notes,
)
from scaledflow.assets.storage.quoting import first_line, listed
from scaledflow.estimators.errors import InputError

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

FULL_SHEET_ROWS = (2**16, 2**20)
MERGED = "#MERGED!"
_SAMPLE_ROWS = 1000

_Rows = dict[int, list[object]]


class Sheet(NamedTuple):
    content: "CalamineSheet"
    xml: bytes  # empty, unless the file is .xlsx
    header_row: int  # 0 if its rows go on from the sheet before
    headers: list[str]


def open_workbook(
    con: duckdb.DuckDBPyConnection, path: Path, label: str, columns: Sequence[Column], form: Format
) -> Part:
    with _refusing_damage(label):
        sheets = _choose(_sheets(path, label, columns, form), label, columns, form)
        grids = [_grid(sheet) for sheet in sheets]
    first, last = sheets[0], sheets[-1]
    if len(grids[-1]) == FULL_SHEET_ROWS[bool(last.xml)]:
        name = last.content.name
        raise InputError(f"{label}: the sheet '{name}' is full, so rows were probably lost. Export CSV or Parquet.")
    notes = [f"The sheet is '{first.content.name}'.", *title_notes(first.header_row)]
    part = Part(label, first.headers, notes=notes, point_is_decimal=False)
    part.from_1904 = bool(first.xml) and xlsx.from_1904(path)
    found = locate(first.headers, columns, f"{label} (sheet '{first.content.name}')")
    numbers, values, offset = list[int](), {column: list[object]() for column in found}, 0
    for sheet, grid in zip(sheets, grids, strict=True):
        place = f"{label} (sheet '{sheet.content.name}')"
        places = locate(sheet.headers, list(found), place)
        for column in found.keys() - places.keys():
            raise InputError(f"{place} has no column '{column.header}'. Give all the sheets the same columns.")
        rows = _visible(_filled(sheet, grid), sheet, part, form)
        if sheet is not first:
            notes.append(f"The rows go on in '{sheet.content.name}', whose row 1 is called row {offset + 1}.")
        if _ends_in_total(rows, places):
            rows.popitem()
            notes.append(total_note(place))
        numbers += [offset + row for row in rows]
        for column, at in places.items():
            values[column] += [cells[at] for cells in rows.values()]
        offset += len(grid)
    if len(sheets) > 1 and not form.sheet:
        names = [sheet.content.name for sheet in sheets]
        part.doubts.append(
            f"{label}: the rows in {listed(names[1:])} have no header and look like those in '{names[0]}', so they "
            f"are read too; set sheet = [{listed(names)}] or sheet = '{names[0]}' beside path."
        )
    return load_values(con, part, numbers, values)


def sheet_grids(path: Path, label: str, form: Format) -> dict[str, list[list[object]]]:
    """The cells of the sheets that are named, or else of all that are visible."""
    with _refusing_damage(label):
        return {
            sheet.content.name: _grid(sheet._replace(header_row=FULL_SHEET_ROWS[1]))
            for sheet in _sheets(path, label, (), form)
        }


@contextmanager
def _refusing_damage(label: str) -> Iterator[None]:
    from python_calamine import CalamineError

    damage = (CalamineError, zipfile.BadZipFile, zlib.error)
    broken_archive = (LookupError, EOFError, OSError, RuntimeError, ValueError, OverflowError)
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in calamine arrives as a BaseException that cannot be imported.
        if not isinstance(error, damage + broken_archive) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{label} cannot be read as a workbook ({first_line(error)}). If it is damaged, cut short or has a "
            "password, save it again."
        ) from None


def _sheets(path: Path, label: str, columns: Sequence[Column], form: Format) -> list[Sheet]:
    """Those that are named, or else visible, and not empty. Each has the row that is most like a header."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    xml = xlsx.sheet_xml(path, label)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    worksheets = {
        sheet.name.casefold(): sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet
    }
    for name in (name for name in form.sheets if name.casefold() not in worksheets):
        raise InputError(f"{label} has no sheet '{name}'. Set sheet to one of: {listed(book.sheet_names)}.")
    names = [worksheets[name.casefold()].name for name in form.sheets]
    names = names or [sheet.name for sheet in worksheets.values() if sheet.visible == SheetVisibleEnum.Visible]

    sheets = []
    for name in dict.fromkeys(names):
        xlsx.check_extent(xml.get(name, b""), f"{label}: the sheet '{name}'")
        content = book.get_sheet_by_name(name)
        top = content.to_python(skip_empty_area=False, nrows=(form.header_row or 0) + MAX_TITLE_ROWS + 1)
        rows = {row: [str(cell) for cell in cells] for row, cells in enumerate(top, 1)}
        if header_row := find_header(rows, columns, form.header_row) or find_header(rows, columns, None):
            sheets.append(Sheet(content, xml.get(name, b""), header_row, rows[header_row]))
    return sheets


def _choose(sheets: list[Sheet], label: str, columns: Sequence[Column], form: Format) -> list[Sheet]:
    """The sheets that are named, or else the only one that has the columns and any in which its rows go on."""
    headed = [sheet for sheet in sheets if form.header_row in (None, sheet.header_row)]
    if not headed:
        raise InputError(f"{label} has no rows: it is empty. Check sheet and header_row, or export it again.")
    if form.sheets:
        first, *later = sheets
        names = [Column("", header, "label") for header in first.headers if header.strip()]
        return [first, *(sheet if matches(sheet.headers, names) > 1 else _going_on(sheet, first) for sheet in later)]
    # A note or a cover page has one column.
    fitting = [sheet for sheet in headed if has_required(sheet.headers, columns) and sum(map(bool, sheet.headers)) > 1]
    if not any(column.required for column in columns):
        fitting = [sheet for sheet in fitting if sheet is fitting[0] or not _is_alike(sheet, fitting[0])]
    if len(fitting) > 1:
        choices = [sheet.content.name for sheet in fitting]
        cause = f"{label} has several sheets that could hold the data: {listed(choices)}."
        remedy = 'Set sheet = "..." beside path, or a list of them if the rows go on from one to the next.'
        raise AmbiguityError(f"{cause} {remedy}", "sheet", choices)
    first = fitting[0] if fitting else max(headed, key=lambda sheet: matches(sheet.headers, columns))
    # Only policies outgrow a sheet. Bare numbers beside a curve are another curve.
    later = sheets[sheets.index(first) + 1 :] if any(column.kind in ("id", "time") for column in columns) else []
    return [first, *(_going_on(sheet, first) for sheet in later if _is_alike(sheet, first))]


def _going_on(sheet: Sheet, first: Sheet) -> Sheet:
    return sheet._replace(header_row=0, headers=first.headers)


def _is_alike(sheet: Sheet, first: Sheet) -> bool:
    """Whether a sheet starts with a row like those under the first one's header: a header has no numbers or dates."""

    def shapes(content: "CalamineSheet", skipped: int) -> list[list[str]]:
        rows = content.to_python(skip_empty_area=False, nrows=skipped + _SAMPLE_ROWS)[skipped:]
        return [shape for cells in rows if any(shape := [*map(_kind, cells)])]

    known, width = shapes(first.content, first.header_row), len(first.headers)
    start = next(iter(shapes(sheet.content, 0)), [])
    if not known or any(start[width:]) or not {"number", "date"}.intersection(start):
        return False
    seen = [set(column) for column in zip(*known, strict=True)]
    # A column of the first rows may be all blank or all filled, as the exits are in a sorted extract.
    unlike = [{kind, *kinds} for kind, kinds in zip([*start, *[""] * width], seen, strict=False) if kind not in kinds]
    return len(unlike) <= width // 3 and all("" in kinds for kinds in unlike)


def _kind(cell: object) -> str:
    text = str(cell).strip(SPACES)
    if text.lower() in BLANK_WORDS:
        return ""
    if isinstance(cell, date) or re.match(r"\d+[-/.]\w+[-/.]\d+", text):
        return "date"
    return "number" if re.fullmatch(r"-?\d[\d.,]*", text) else "text"


def _grid(sheet: Sheet) -> list[list[object]]:
    grid: list[list[object]] = [list(cells) for cells in sheet.content.to_python(skip_empty_area=False)]
    if grid and len(grid[0]) < len(sheet.headers):
        grid = [cells + [""] * (len(sheet.headers) - len(cells)) for cells in grid]
    for row, at, error in (*xlsx.error_cells(sheet.xml), *_merged(sheet)):
        if row < len(grid) and at < len(grid[row]):
            grid[row][at] = error
    return grid


def _filled(sheet: Sheet, grid: list[list[object]]) -> _Rows:
    below = enumerate(grid[sheet.header_row :], sheet.header_row + 1)
    return {row: cells for row, cells in below if any(str(cell).strip(SPACES) for cell in cells)}


def _visible(rows: _Rows, sheet: Sheet, part: Part, form: Format) -> _Rows:
    """A filter may be how the user chose the policies, or be left over from a look at them."""
    if not (hidden := xlsx.hidden_rows(sheet.xml) & rows.keys()):
        return rows
    which = f"the sheet '{sheet.content.name}' hides {len(hidden):,} of its {len(rows):,} rows, first row {min(hidden)}"
    if form.hidden_rows:
        part.notes.append(f"T{which[1:]}; they are {'left out' if form.hidden_rows == 'skip' else 'read too'}.")
    else:
        part.doubts.append(
            f'{part.label}: {which}, and they are read too; set hidden_rows = "read" or "skip" beside path.'
        )
    return {row: cells for row, cells in rows.items() if row not in hidden} if form.hidden_rows == "skip" else rows


def _ends_in_total(rows: _Rows, found: dict[Column, int]) -> bool:
    def above(at: int) -> list[object]:
        return [cells[at] for cells in rows.values()][:-1]

    if len(rows) < 2:
        return False
    last = [0 if cell == xlsx.UNCALCULATED else cell for cell in rows[max(rows)]]
    return is_total(last, found, above)


def _merged(sheet: Sheet) -> Iterator[tuple[int, int, str]]:
    """Cells hidden under the one above. They look filled, and are blank."""
    for (top, left), (bottom, _) in sheet.content.merged_cell_ranges or []:
        if top >= sheet.header_row:
            yield from ((row, left, MERGED) for row in range(top + 1, min(bottom, FULL_SHEET_ROWS[1]) + 1))
