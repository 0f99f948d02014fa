"""The Human Mortality Database's text files: a title, and then columns set off by spaces."""

import re
from collections.abc import Sequence

from scaledflow.assets.reading.published.layout import Published
from scaledflow.assets.reading.values.headers import MAX_TITLE_ROWS
from scaledflow.estimators.errors import InputError

_HEADER = re.compile(r"\s*(Year +)?Age( +[\w()]+)+\s*", re.IGNORECASE)
_ROW = re.compile(r"\s*\d[-+\d]*( +[-+.\deE]+)+\s*")
_UNUSED = {"ax", "lx", "dx", "Lx", "Tx", "ex"}


def read_hmd(lines: Sequence[str], label: str) -> Published | None:
    top = next((row for row, line in enumerate(lines[:MAX_TITLE_ROWS]) if _HEADER.fullmatch(line)), None)
    if top is None or not _ROW.fullmatch(next(filter(str.strip, lines[top + 1 :]), "")):
        return None
    title = " ".join(re.split(r"\t|Last modified", next(filter(str.strip, lines[:top]), ""))[0].split()).rstrip(",")
    headers, rows = lines[top].split(), list[tuple[int, list[object]]]()
    for row, cells in enumerate(map(str.split, lines[top + 1 :]), top + 2):
        if cells and len(cells) != len(headers):
            raise InputError(
                f"{label}, row {row}: expected {len(headers)} columns and found {len(cells)}. Download it again."
            )
        if cells:
            rows.append((row, [cell for header, cell in zip(headers, cells, strict=True) if header not in _UNUSED]))
    headers = [header for header in headers if header not in _UNUSED]
    forces = headers if "death rates" in title.casefold() else ["mx"]
    notes = [f"It has the layout of the Human Mortality Database{f': {title}' if title else ''}."]
    return Published(headers, rows, notes, power=0 if title else None, forces=forces)
