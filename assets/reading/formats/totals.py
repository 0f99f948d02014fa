"""The total row that a report puts under its last policy."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

from scaledflow.assets.reading.values.cells import SPACES
from scaledflow.assets.reading.values.form import Column

_TOTAL = re.compile(
    r"\W*(grand |overall )?(totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt|totaa?l[et]?|i ?alt|summa|somme|suma)"
    r"\b(?![-_/]?\d).*",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"\W*\d[\d\s.,']*([eE][-+]?\d+)?\W*|[A-Z]{3} [-\d\s.,']+|[\d.,]+ (policies|rows|records)")


def is_total(cells: Sequence[object], found: Mapping[Column, int], above: Callable[[int], Iterable[object]]) -> bool:
    """Whether a last row is a total, and could not be read as a row of the table. `above` gives a column's cells.

    It has a word such as Total and then only amounts, or else only the sums of the cells above.
    """
    filled = {at: text for at, cell in enumerate(cells) if (text := str(cell).strip(SPACES))}
    words = [at for at, text in filled.items() if not _AMOUNT.fullmatch(text) and text.strip("-\N{EN DASH}")]
    labels = [at for column, at in found.items() if column.kind == "label" and column.required]
    lacks_label = any(at not in filled or not filled[at].strip("-\N{EN DASH}") for at in labels)
    ids, times = ({at for column, at in found.items() if column.kind == kind} for kind in ("id", "time"))
    if any(at in filled and at not in words for at in ids):
        return False
    if words:
        if words != [min(filled)] or not _TOTAL.fullmatch(filled[words[0]]):
            return False
        kinds = {column.kind for column, at in found.items() if at == words[0]}
        is_bare = filled[words[0]].casefold().strip(" :") in ("total", "totals", "grand total", "sum")
        lacks_cell = any(at not in filled for at in found.values())
        is_no_policy = any(places and not places & filled.keys() for places in (ids, times))
        return (
            lacks_label
            or is_no_policy
            or bool(kinds & {"time", "number"})
            or (is_bare and lacks_cell and "id" in kinds)
        )
    return lacks_label and bool(filled) and all(_is_sum(text, list(above(at))) for at, text in filled.items())


def total_note(label: str) -> str:
    return f"The last row of {label} is a total, and was left out."


def _is_sum(total: str, cells: Sequence[object]) -> bool:
    for mark in ".,":
        with suppress(ValueError):
            whole, *parts = (_number(cell, mark) for cell in (total, *cells) if str(cell).strip(SPACES))
            if len(parts) > 1 and math.isclose(whole, math.fsum(parts), rel_tol=1e-6):
                return True
    return False


def _number(cell: object, mark: str) -> float:
    return float(re.sub(rf"[^-\deE{mark}]", "", str(cell)).replace(",", "."))
