"""The rows that we write ourselves, against those that xlsxwriter writes cell by cell."""

import re
import zipfile
from datetime import date, datetime
from io import BytesIO
from xml.etree import ElementTree

import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook

from scaledflow.assets.report.sheet_rows import CELL_LENGTH, fill

COLUMNS = {
    "write_number": [0.1, -1 / 3, 1e-300, 2.5e17, None, 0.1, 123456789012345.67],
    "write_boolean": [True, False, None, True, True, False, False],
    "write_datetime": [
        *(date(1900, 2, 28), date(1900, 3, 1), date(2024, 2, 29), None, date(9999, 12, 31)),
        *(datetime(2024, 12, 31, 18, 30, 15), date(1970, 1, 1)),
    ],
    "write_string": ["=1+1", " a\tb\nc ", "<b>&amp;</b>", "_x0041_ \x01\r", None, "Ærø 😀", "http://example.com"],
}


def written(path, columns, *, by_cell):
    """Under a header, with a format on every other column."""
    outline, body = BytesIO(), [values for _, values in columns]
    with xlsxwriter.Workbook(path if by_cell else outline, {"in_memory": True}) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        for column, (method, values) in enumerate(columns):
            style = bold if column % 2 else None
            sheet.write_string(0, column, method)
            if not by_cell:
                sheet.write_number(len(values), column, 0, style)
            for row, value in enumerate(values if by_cell else (), 1):
                if value is not None:
                    getattr(sheet, method)(row, column, value, style)
    if not by_cell:
        fill(outline, path, {1: body})
    with zipfile.ZipFile(path) as book:
        sheet = book.read("xl/worksheets/sheet1.xml")
    cells = [(cell.get("r"), cell.get("s")) for cell in ElementTree.fromstring(sheet).iterfind(".//{*}c")]
    values = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    return values, cells, re.findall(b"<dimension.*?>", sheet)


def test_every_kind_of_cell_is_as_xlsxwriter_writes_it(tmp_path):
    columns = [*COLUMNS.items(), ("write_number", [0, 1, -7, 2**53, None, 10**20, 3])] * 6  # past the column Z
    assert written(tmp_path / "a.xlsx", columns, by_cell=False) == written(tmp_path / "b.xlsx", columns, by_cell=True)


def test_what_excel_cannot_hold_is_text_or_is_cut(tmp_path):
    columns = [("numbers", [float("inf"), float("nan")]), ("text", ["a" * 40_000, "😀" * 20_000])]
    (_, (infinite, letters), (undefined, faces)), *_ = written(tmp_path / "a.xlsx", columns, by_cell=False)
    assert (infinite, undefined) == ("inf", "nan")
    assert (len(letters), "…" in letters, faces) == (CELL_LENGTH, True, "😀" * (CELL_LENGTH // 2))


def test_rows_for_a_sheet_that_is_not_there_are_not_dropped_in_silence(tmp_path):
    outline = BytesIO()
    xlsxwriter.Workbook(outline, {"in_memory": True}).close()
    with pytest.raises(RuntimeError, match="sheet2"):
        fill(outline, tmp_path / "a.xlsx", {2: [[1]]})
