"""A user's own tables: mortality by sex or duration, lookups, and an approved basis."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from scaledflow.assets.reading.formats.typed import connect
from scaledflow.assets.reading.source import open_source, read_headers
from scaledflow.assets.reading.values.form import YEARS, Column, Format
from scaledflow.assets.reading.values.headers import MissingColumnError, key
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.lookups import UserTable


def read_rate_table(path: Path, form: Format, name: str) -> UserTable:
    """qx by attained age, and by duration and any other columns that the file has."""
    needed = [Column(name, name, "number") for name in ("age", "qx")]
    with TemporaryDirectory(prefix="scaledflow-") as scratch:
        headers = _refusing_missing(["age", "qx"], read_headers, path, form, Path(scratch), needed)
    numbers = ["age", "qx", *["duration"] * ("duration" in map(key, headers))]
    labels = [header for header in headers if key(header) not in numbers]
    rows, found = _read(path, form, numbers, labels)
    for column in numbers:
        values = found[column]
        _refuse(path, rows, np.isnan(values), f"{column} is blank or no number. Correct or remove the row.")
        if column == "qx":
            _refuse(path, rows, (values < 0) | (values > 1), "qx is not between 0 and 1. Give it per life.")
        else:
            wrong = (values % 1 != 0) | (values < 0) | (values > YEARS)
            _refuse(path, rows, wrong, f"the {column} is not a whole number of years from 0 to {YEARS}. Correct it.")
            gap = np.isin(values - 1, values, invert=True) & (values > values.min())
            _refuse(path, rows, gap, f"there is a gap before this {column}. Give a row for each year.")
    if "duration" in found and found["duration"].min() > 0:
        raise InputError(f"{path.name}: duration counts completed years, and so starts at 0. Take 1 from each.")
    texts = {header: np.array([text or "" for text in found[header, "label"]], object) for header in labels}
    return UserTable(name, {column: found[column] for column in numbers if column != "qx"} | texts, found["qx"], rows)


def read_lookup(path: Path, form: Format, name: str, by: Sequence[str], clocks: Sequence[str]) -> UserTable:
    """A column of `by` holds the lower edges of bands if all its cells are numbers, and otherwise text."""
    rows, found = _read(path, form, [name, *by], by)
    _refuse(path, rows, np.isnan(found[name]), f"{name} is blank or no number. Correct or remove the row.")
    keys = {}
    for column in by:
        _refuse(path, rows, np.equal(found[column, "label"], np.array(None)), f"{column} is blank. Fill it in.")
        is_text = np.isnan(found[column])
        _refuse(path, rows, is_text & (column in clocks), f"{column} is no number. Give the lower edge of its band.")
        keys[column] = found[column, "label"] if is_text.any() else found[column]
    return UserTable(f"{path.name} ({name})", keys, found[name], rows)


def read_approved(path: Path, form: Format) -> dict[str, Any]:
    """The columns from, to, cell, used and carried of a basis.csv. A blank `carried` is NaN."""
    names = ["from", "to", "cell"]
    rows, found = _read(path, form, ["used", "carried"], [*names, "carried"])
    _refuse(path, rows, ~(found["used"] >= 0), "used is blank, negative or no number. Give 0 or more.")
    filled = np.not_equal(found["carried", "label"], np.array(None))
    _refuse(path, rows, filled & ~(found["carried"] >= 0), "carried is negative or no number. Give 0 or more.")
    # The apostrophe that keeps a spreadsheet from running a cell such as -5 to 0.
    keys = {name: [_undefused(text or "") for text in found[name, "label"]] for name in names}
    seen: dict[tuple[str, ...], int] = {}
    for row, *cell in zip(rows.tolist(), *keys.values(), strict=True):
        if seen.setdefault(tuple(cell), row) != row:
            raise InputError(f"{path.name}, row {row}: it repeats the cell of row {seen[tuple(cell)]}. Keep one.")
    return keys | {"used": found["used"], "carried": found["carried"]}


def _undefused(text: str) -> str:
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def _read(path: Path, form: Format, numbers: Sequence[str], labels: Sequence[str]) -> tuple[Any, dict[Any, Any]]:
    """The rows' numbers, and the columns: numbers under the header, NaN if unreadable; text under (header, "label")."""
    columns = [Column(f"c{n}", header, "number") for n, header in enumerate(numbers)]
    columns += [Column(f"t{n}", header, "label") for n, header in enumerate(labels)]
    with TemporaryDirectory(prefix="scaledflow-") as scratch, connect(Path(scratch)) as con:
        source = _refusing_missing([*numbers, *labels], open_source, con, [path], columns, form, Path(scratch))
        listed = ", ".join(column.name for column in columns)
        rows, *cells = zip(
            *con.execute(f'select "row", {listed} from ({source.query}) order by 1').fetchall(), strict=True
        )
    found: dict[Any, Any] = {header: np.array(cells[n], float) for n, header in enumerate(numbers)}
    found |= {(header, "label"): np.array(cells[n], object) for n, header in enumerate(labels, len(numbers))}
    return np.array(rows), found


def _refusing_missing(needed: Sequence[str], read: Any, *arguments: object) -> Any:
    try:
        return read(*arguments)
    except MissingColumnError as error:
        raise InputError(f"{error.cause} Name its columns {', '.join(dict.fromkeys(needed))}.") from None


def _refuse(path: Path, rows: Any, wrong: Any, complaint: str) -> None:
    if wrong.any():
        raise InputError(f"{path.name}, row {rows[wrong.argmax()]}: {complaint}")
