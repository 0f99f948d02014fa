"""Tell whether a file has a publisher's layout."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path

from scaledflow.assets.reading.formats.containers import container_of
from scaledflow.assets.reading.formats.text import as_utf8, first_bytes
from scaledflow.assets.reading.formats.workbook import sheet_grids
from scaledflow.assets.reading.published.eiopa import read_eiopa
from scaledflow.assets.reading.published.hmd import read_hmd
from scaledflow.assets.reading.published.layout import Grid, Published
from scaledflow.assets.reading.published.soa import read_soa_grid, read_xtbml
from scaledflow.assets.reading.values.form import AmbiguityError, Format
from scaledflow.assets.storage.quoting import listed
from scaledflow.estimators.errors import InputError

MAX_PUBLISHED_BYTES = 64 * 2**20
_MARKUP = re.compile(rb"\s*<(\?xml|!|(\w+:)?XTbML|html)", re.IGNORECASE)
_MARKED_CELL = re.compile(r"""(?:^|[,;\t|])"?(?:Row\\Column|Coupon_freq)"?([,;\t|])""", re.IGNORECASE | re.MULTILINE)


def read_published(path: Path, label: str, form: Format, country: str | None, scratch: Path) -> Published | None:
    """`country` is the header that the user gave for a curve's rates."""
    head = first_bytes(path)
    container, is_large = container_of(head), path.stat().st_size > MAX_PUBLISHED_BYTES
    if _MARKUP.match(head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")):
        if is_large:
            raise InputError(f"{label} is XML above the limit of {MAX_PUBLISHED_BYTES >> 20} MB. Give it as CSV.")
        return read_xtbml(path.read_bytes(), label, form.table)
    if is_large or container not in ("text", "workbook"):
        return None
    sheets: Mapping[str, Grid]
    if container == "workbook":
        sheets = sheet_grids(path, label, form)
    else:
        text = as_utf8(path, label, form.encoding, scratch)[0].read_text(encoding="utf-8-sig")
        if not (marked := _MARKED_CELL.search(text)):
            return read_hmd(text.split("\n"), label)
        sheets = {"": _grid(text, marked[1], label)}
    found = {name: table for name, grid in sheets.items() if (table := read_soa_grid(grid, label, form.table))}
    if len(found) > 1:
        cause = f"{label} has several sheets that could hold the table: {listed(found)}."
        raise AmbiguityError(f'{cause} Set sheet = "..." beside path.', "sheet", list(found))
    return next(iter(found.values()), None) or read_eiopa(sheets, label, country)


def _grid(text: str, delimiter: str, label: str) -> Grid:
    """A cell of several lines is followed by empty rows, so that rows keep an editor's numbers."""
    reader, grid = csv.reader(io.StringIO(text), delimiter=delimiter), list[list[str]]()
    try:
        for cells in reader:
            grid += [cells, *[[]] * (reader.line_num - len(grid) - 1)]
    except csv.Error as error:
        raise InputError(f"{label}, row {len(grid) + 1}: {error}. Download it again.") from None
    return grid
