"""Stata and SAS data sets. Both store a date as a number, and say so only in the column's display format."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from scaledflow.assets.reading.formats.typed import with_arrays
from scaledflow.assets.reading.values.cells import Part
from scaledflow.assets.reading.values.form import Column, Format
from scaledflow.assets.reading.values.headers import locate
from scaledflow.assets.storage.quoting import first_line
from scaledflow.estimators.errors import InputError

_XPORT_RECORD_BYTES = 80
# For each family of formats: NumPy's unit, and how many of them one step from 1960 is.
_DATES = {
    r"%-?t[cC].*": ("ms", 1),
    r"%-?t?d.*": ("D", 1),
    r"%-?tm.*": ("M", 1),
    r"%-?tq.*": ("M", 3),
    r"%-?th.*": ("M", 6),
    r"(DATETIME|DATEAMPM|MDYAMPM|DT|NLDATM|EURDFDT|(E|B|IS)8601D[TNZX]).*": ("ms", 1000),
    r"(DATE|DDMMYY|MMDDYY|YYMM|MMYY|YYMON|MONYY|YYQ|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDF|(E|B|IS)8601DA).*": ("D", 1),
}


def open_statistical(
    con: duckdb.DuckDBPyConnection, path: Path, label: str, columns: Sequence[Column], form: Format, kind: str
) -> Part:
    """`kind` is dta, sas7bdat or xport."""
    import pyarrow as pa

    if kind == "xport" and path.stat().st_size % _XPORT_RECORD_BYTES:
        raise InputError(f"{label} ends within a record, so it is cut short. Copy or export it again.")
    read = _reader(path, label, kind, form.encoding)
    _, about = read(metadataonly=True)
    part = Part(label, list(about.column_names))
    found = locate(part.headers, columns, label)
    if not found:
        return part
    data, about = read(usecols=list(dict.fromkeys(part.headers[at] for at in found.values())))
    arrays, places = {}, {}
    # One column may be read twice: by its labels, and as a number.
    for place, (column, at) in enumerate(found.items()):
        header, places[column] = part.headers[at], place
        cells, labels = pa.array(data[header], from_pandas=True), about.variable_value_labels.get(header)
        shown = about.original_variable_types.get(header) or ""
        step = next((step for formats, step in _DATES.items() if re.fullmatch(formats, shown)), None)
        if labels and column.kind in ("id", "label"):
            cells = pa.array([None if code is None else labels.get(code, f"{code:.15g}") for code in cells.to_pylist()])
            part.notes.append(f"The codes in '{header}' were read as their value labels.")
        elif step and not pa.types.is_string(cells.type):
            cells = _moments(cells.cast(pa.float64()).to_numpy(zero_copy_only=False), *step)
            part.notes += [f"'{header}' has no days, so each date is the first of its month."] * (step[0] == "M")
        elif about.readstat_variable_types[header] == "float":
            cells = cells.cast(pa.float32())
        arrays[place] = cells
    return with_arrays(con, part, places, arrays)


def _reader(path: Path, label: str, kind: str, encoding: str | None) -> Callable[..., Any]:
    import pyreadstat

    def read(**options: Any) -> Any:
        reader = getattr(pyreadstat, f"read_{kind}")
        try:
            return reader(
                str(path), encoding=encoding, disable_datetime_conversion=True, output_format="dict", **options
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
            raise InputError(
                f"Cannot read {label} ({first_line(error)}). If it is damaged or cut short, export it again. "
                'If its letters are the cause, set its encoding beside path, such as encoding = "windows-1252".'
            ) from None

    return read


def _moments(numbers: Any, unit: str, step: int) -> Any:
    import pyarrow as pa

    # Far outside any calendar a cell stays far outside it, where the reader of times calls it a fault.
    reach = {"ms": 86_400_000 * 366, "D": 366, "M": 12}[unit] * 9_000
    steps = np.clip(np.nan_to_num(numbers) * step, -reach / 10, reach)
    counts = (np.round(steps) if unit == "ms" else np.floor(steps)).astype(f"timedelta64[{unit}]")
    moments = (np.datetime64("1960-01") + counts).astype("datetime64[us]" if unit == "ms" else "datetime64[D]")
    return pa.array(moments, mask=np.isnan(numbers))
