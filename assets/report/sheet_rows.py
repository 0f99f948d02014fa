"""The rows of a workbook's tables. xlsxwriter lays out each sheet, but cell by cell it takes ten times as long."""

import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import IO, Any

from scaledflow.assets.report.summary.words import clipped

CELL_LENGTH = 32_767  # Excel's own limit

_STAND_IN = re.compile(r'<c r="([A-Z]+)(\d+)"( s="\d+")?><v>0</v></c>')
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")  # the last would read as an escape
_MARKUP = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})

Body = Sequence[Sequence[Any]]
"""A table's values, by column."""


def fill(outline: IO[bytes], path: Path, bodies: Mapping[int, Body]) -> None:
    """Copy a workbook to `path`, with the bodies of some sheets, which count from 1.

    In the outline each of those has only the body's last row, and there a 0 in the format of each column.
    """
    by_name = {f"xl/worksheets/sheet{number}.xml": body for number, body in bodies.items()}
    with zipfile.ZipFile(outline) as source, zipfile.ZipFile(path, "w") as target:
        for part in source.infolist():
            content, body = source.read(part), by_name.pop(part.filename, None)
            target.writestr(part, _filled(content.decode(), body) if body else content, compresslevel=2)
    if by_name:
        raise RuntimeError(f"The workbook lacks {', '.join(by_name)}. Please report this as a bug.")


def _filled(sheet: str, body: Body) -> str:
    start, end = sheet.rindex("<row "), sheet.rindex("</sheetData>")
    stand_ins = _STAND_IN.findall(sheet, start, end)
    last = int(stand_ins[0][1])
    rows = [str(row) for row in range(last + 1 - len(body[0]), last + 1)]
    columns = [
        _cells(letters, style, rows, values) for (letters, _, style), values in zip(stand_ins, body, strict=True)
    ]
    lines = (f'<row r="{row}">{"".join(cells)}</row>' for row, *cells in zip(rows, *columns, strict=True))
    return f"{sheet[:start]}{''.join(lines)}{sheet[end:]}"


def _cells(letters: str, style: str, rows: Sequence[str], values: Sequence[Any]) -> list[str]:
    """Keys repeat, so each distinct value of a column is written out once."""
    known = {value: _content(value) for value in set(values) - {None}}
    return [
        "" if value is None else f'<c r="{letters}{row}"{style}{known[value]}</c>'
        for row, value in zip(rows, values, strict=True)
    ]


def _content(value: Any) -> str:
    """A cell from its type on. Text is never taken for a formula or a link."""
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, int | float) and math.isfinite(value):
        return f"><v>{value:z.16G}</v>" if isinstance(value, float) else f"><v>{value:.16G}</v>"
    if isinstance(value, date):
        return f"><v>{_days(value):.16G}</v>"
    units = clipped(str(value), CELL_LENGTH).encode("utf-16-le")[: 2 * CELL_LENGTH]  # as Excel counts them
    text = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", units.decode("utf-16-le", "ignore"))
    return f' t="inlineStr"><is><t xml:space="preserve">{text.translate(_MARKUP)}</t></is>'


def _days(day: date) -> float:
    """Excel counts from the last day of 1899, and takes 1900 for a leap year."""
    moment = day.replace(tzinfo=None) if isinstance(day, datetime) else datetime(day.year, day.month, day.day)
    days = (moment - datetime(1899, 12, 31)) / timedelta(days=1)
    return days + (days >= 60)
