"""A user's own tables: lookups for formulas, and an approved basis."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scaledflow.assets.reading.rates.cells import Remarks, small_table
from scaledflow.assets.reading.rates.selection import RateSelection
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.lookups import UserTable


def read_lookup(
    path: Path, form: RateSelection, remarks: Remarks, name: str, by: Sequence[str], clocks: Sequence[str]
) -> UserTable:
    """A column of `by` holds the lower edges of bands if all its cells are numbers, and otherwise text."""
    with small_table(path, form, [*by, name], remarks) as table:
        cells = table.read([name, *by])
    values, _ = cells.rates(name, table.power(name))
    keys = {}
    for column in by:
        cells.refuse(np.equal(cells.texts[column], np.array(None)), f"{column} is blank. Fill it in.")
        is_text = np.isnan(cells.numbers[column])
        cells.refuse(is_text & (column in clocks), f"{column} is no number. Give the lower edge of its band.")
        keys[column] = cells.texts[column] if is_text.any() else cells.numbers[column]
    return UserTable(f"{path.name} ({name})", keys, values, cells.rows)


def read_approved(path: Path, form: RateSelection, remarks: Remarks) -> dict[str, Any]:
    """The columns from, to, cell, used, carried and used_as of a basis.csv. A blank `carried` is NaN."""
    names = ["from", "to", "cell"]
    with small_table(path, form, [*names, "carried", "used", "used_as"], remarks) as table:
        cells = table.read(["used", "carried"], names + ["used_as"] * bool(table.header("used_as")))
    (used, _), carried = cells.rates("used", table.power("used")), cells.numbers["carried"]
    cells.refuse(used < 0, "used is negative. Give 0 or more.")
    cells.refuse(~cells.is_blank("carried") & ~(carried >= 0), "carried is negative or no number. Give 0 or more.")
    # The apostrophe that keeps a spreadsheet from running a cell such as -5 to 0.
    keys = {name: [_undefused(text or "") for text in cells.texts[name]] for name in names}
    used_as = [text or "" for text in cells.texts.get("used_as", [""] * len(used))]
    seen: dict[tuple[str, ...], int] = {}
    for row, *cell in zip(cells.rows.tolist(), *keys.values(), strict=True):
        if seen.setdefault(tuple(cell), row) != row:
            raise InputError(f"{path.name}, row {row}: it repeats the cell of row {seen[tuple(cell)]}. Keep one.")
    return keys | {"used": used, "carried": carried, "used_as": used_as}


def _undefused(text: str) -> str:
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text
