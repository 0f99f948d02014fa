"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

import duckdb

from scaledflow.assets.reading.formats.text import check_unpacked
from scaledflow.assets.reading.values.cells import SPACES, Part, load_values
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
    from python_calamine import CalamineSheet, CalamineWorkbook

MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_CELLS = 100_000_000
FULL_SHEET_ROWS = (2**16, 2**20)
UNCALCULATED, MERGED = "#UNCALCULATED!", "#MERGED!"


class Sheet(NamedTuple):
    content: "CalamineSheet"
    header_row: int
    headers: list[str]


def open_workbook(
    con: duckdb.DuckDBPyConnection, path: Path, label: str, columns: Sequence[Column], form: Format
) -> Part:
    from python_calamine import CalamineWorkbook

    with _refusing_damage(label), path.open("rb") as file:
        xml = _sheet_xml(path, label)
        sheet = _choose(CalamineWorkbook.from_filelike(file), xml, label, columns, form)
        grid: list[list[object]] = [list(cells) for cells in sheet.content.to_python(skip_empty_area=False)]
        for row, at, error in (*_errors(xml.get(sheet.content.name, b"")), *_merged(sheet)):
            if row < len(grid) and at < len(grid[row]):
                grid[row][at] = error

    name = sheet.content.name
    if len(grid) == FULL_SHEET_ROWS[bool(xml)]:
        raise InputError(f"{label}: the sheet '{name}' is full, so rows were probably lost. Export CSV or Parquet.")
    notes = [f"The sheet is '{name}'.", *title_notes(sheet.header_row)]
    found = locate(sheet.headers, columns, f"{label} (sheet '{name}')")
    rows = {
        row: cells
        for row, cells in enumerate(grid, 1)
        if row > sheet.header_row and any(str(cell).strip(SPACES) for cell in cells)
    }
    values = {column: [cells[at] for cells in rows.values()] for column, at in found.items()}
    part = Part(label, sheet.headers, notes=notes, point_is_decimal=False, from_1904=bool(xml) and _from_1904(path))
    return load_values(con, part, list(rows), values)


def _from_1904(path: Path) -> bool:
    """Calamine heeds this only in cells that are formatted as dates."""
    with zipfile.ZipFile(path) as archive:
        return bool(re.search(rb"""date1904=["'](1|true)""", archive.read("xl/workbook.xml")))


@contextmanager
def _refusing_damage(label: str) -> Iterator[None]:
    from python_calamine import CalamineError

    damage = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError)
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
            "password, save it again. If it is a zip archive, unpack it."
        ) from None


def _choose(
    book: "CalamineWorkbook", xml: dict[str, bytes], label: str, columns: Sequence[Column], form: Format
) -> Sheet:
    """The sheet that is named, or else the only one that has the columns."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if form.sheet is None:
        names = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
    elif not (names := [sheet.name for sheet in worksheets if sheet.name.casefold() == form.sheet.casefold()]):
        raise InputError(f"{label} has no sheet '{form.sheet}'. Set sheet to one of: {listed(book.sheet_names)}.")

    sheets = []
    for name in names:
        _check_extent(xml.get(name, b""), f"{label}: the sheet '{name}'")
        content = book.get_sheet_by_name(name)
        top = content.to_python(skip_empty_area=False, nrows=(form.header_row or 0) + MAX_TITLE_ROWS + 1)
        rows = {row: [str(cell) for cell in cells] for row, cells in enumerate(top, 1)}
        if header_row := find_header(rows, columns, form.header_row):
            sheets.append(Sheet(content, header_row, rows[header_row]))
    if not sheets:
        raise InputError(f"{label} has no rows: it is empty. Check sheet and header_row, or export it again.")
    # A note or a cover page has one column.
    fitting = [sheet for sheet in sheets if has_required(sheet.headers, columns) and sum(map(bool, sheet.headers)) > 1]
    if len(fitting) > 1:
        names = [sheet.content.name for sheet in fitting]
        cause = f"{label} has several sheets that could hold the data: {listed(names)}."
        raise AmbiguityError(f'{cause} Set sheet = "..." beside path.', "sheet", names)
    return fitting[0] if fitting else max(sheets, key=lambda sheet: matches(sheet.headers, columns))


def _sheet_xml(path: Path, label: str) -> dict[str, bytes]:
    """The XML of each sheet of an .xlsx file. Reading it also verifies its checksum."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_unpacked(label, path.stat().st_size, unpacked, MAX_WORKBOOK_BYTES)
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"bad checksum of {damaged}")
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        members = {link.attrib["Id"]: link.attrib["Target"].removeprefix("/").removeprefix("xl/") for link in links}
        return {
            sheet.attrib["name"]: archive.read(f"xl/{members[link]}")
            for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            for attribute, link in sheet.attrib.items()
            if attribute.endswith("}id") and link in members
        }


def _check_extent(xml: bytes, label: str) -> None:
    """Calamine sets memory aside for the whole rectangle, so one stray cell far away could exhaust it."""
    far = set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml))
    width = max((_position(letters.decode()) + 1 for letters in far), default=26)
    height = max(map(int, re.findall(rb'row r="(\d+)"[^>]*(?<!/)>', xml)), default=0)
    if width * height > MAX_CELLS:
        raise InputError(
            f"{label} spans more than the limit of {MAX_CELLS:,} cells. Delete stray cells, or export CSV."
        )


def _errors(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """Cells such as #REF!, and formulas never calculated. Calamine reads them as blank, which has a meaning."""
    if not re.search(rb"""t=["']e["']|[<:]f[ >]""", xml):
        return
    for cell in re.finditer(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", xml, re.DOTALL):
        attributes, content = cell[1].decode().replace("'", '"'), cell[2].decode()
        value = re.search(r"[<:]v>([^<]+)<", content)
        uncalculated = not value and 't="str"' not in attributes and re.search(r"[<:]f[ >]", content)
        if ('t="e"' in attributes or uncalculated) and (place := re.search(r'\br="([A-Z]+)(\d+)"', attributes)):
            yield int(place[2]) - 1, _position(place[1]), value[1] if value else UNCALCULATED


def _merged(sheet: Sheet) -> Iterator[tuple[int, int, str]]:
    """Cells hidden under the one above. They look filled, and are blank."""
    for (top, left), (bottom, _) in sheet.content.merged_cell_ranges or []:
        if top >= sheet.header_row:
            yield from ((row, left, MERGED) for row in range(top + 1, min(bottom, FULL_SHEET_ROWS[1]) + 1))


def _position(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
