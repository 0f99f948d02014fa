"""Tables of yearly probabilities: qx by attained age, and perhaps by duration and by columns such as sex."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from scaledflow.assets.reading.rates.cells import MEANT, Remarks, SmallTable, TableCells, small_table
from scaledflow.assets.reading.rates.mortality import likely_unit, review_mortality, telling_labels
from scaledflow.assets.reading.rates.selection import RateSelection
from scaledflow.assets.reading.values.form import YEARS
from scaledflow.assets.reading.values.headers import key
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.mortality import LifeTable
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.lookups import UserTable

_NUMBERS = ("age", "qx", "duration")
_SEXES = re.compile(r"\b(fe)?males?\b|\b(wo)?men\b|^[mf]$|^q ?y$")
_OPEN_AGE = re.compile(r"(\d+) ?(\+|and over|or more)", re.ASCII)


def read_rate_table(
    path: Path,
    form: RateSelection,
    remarks: Remarks,
    *,
    by: Sequence[str] = (),
    of_deaths: bool = False,
    plain: bool = False,
) -> UserTable:
    """Each other column is a label, unless `by` names those that are.

    A table `of_deaths` is held against human mortality. One that is `plain` needs no duration if no age repeats.
    """
    with small_table(path, form, ["age", "qx"], remarks) as table:
        numbers = [name for name in _NUMBERS if name != "duration" or table.header(name)]
        labels = [name for name in by if name not in _NUMBERS] if by else _other_columns(table)
        cells = _without_blank_ends(table.read(numbers, labels, _remedy_for_sexes(table)), remarks)
    if plain and len(set(cells.numbers["age"])) == len(cells.rows):
        numbers = numbers[:2]
    keys = {name: _whole_years(cells, name) for name in numbers if name != "qx"}
    if "duration" in keys and keys["duration"].min() > 0:
        raise InputError(f"{path.name}: duration counts completed years, and so starts at 0. Take 1 from each.")
    keys |= {name: np.array([text or "" for text in cells.texts[name]], object) for name in labels}
    power = table.power("qx")
    found = UserTable(path.name, keys, _probabilities(table, cells, power), cells.rows)
    if table.published:
        remarks.doubts += [(MEANT, doubt) for doubt in table.published.doubts]
        for label in set(telling_labels(found)) - set(by):
            raise InputError(
                f"{path.name} has a table for each {label}, from {keys[label][0]} to {keys[label][-1]}. "
                f'Pick one beside path, as in where = {{ {label} = "{keys[label][-1]}" }}.'
            )
    if of_deaths:
        review_mortality(found, bool(form.unit), power, remarks)
    remarks.notes.append(f"It has the ages {keys['age'].min():g} to {keys['age'].max():g}.")
    return found


def joined(name: str, parts: Sequence[tuple[UserTable, Mapping[str, Sequence[str]]]]) -> UserTable:
    """One table of several, each with the labels that it is for. One without durations is all ultimate."""
    labelled, owners = [], dict[tuple[tuple[str, str], ...], int]()
    for number, (table, meant) in enumerate(parts):
        for labels in product(*meant.values()):
            pairs = tuple(sorted(zip(meant, labels, strict=True)))
            if owners.setdefault(pairs, number) != number:
                whom = ", ".join(f"{column} '{label}'" for column, label in pairs)
                raise InputError(f"{name}: two of its parts are for {whom}. Keep one.")
            given = {column: np.full(len(table.rows), label, object) for column, label in pairs}
            labelled.append(table._replace(keys={**table.keys, **given}))
    if any("duration" in table.keys for table in labelled):
        labelled = [table._replace(keys={"duration": 0 * table.keys["age"], **table.keys}) for table in labelled]
    common = [column for column in labelled[0].keys if all(column in table.keys for table in labelled)]
    keys = {column: np.concatenate([table.keys[column] for table in labelled]) for column in common}
    return UserTable(
        name, keys, np.concatenate([t.values for t in labelled]), np.concatenate([t.rows for t in labelled])
    )


def lives_of(table: UserTable) -> dict[int | None, LifeTable]:
    """For policies that share a contract: the table under None or, if it is select, its line for each age at issue."""
    ages = table.keys["age"].astype(int).tolist()
    if len(set(ages)) == len(ages):
        return {None: LifeTable(min(ages), table.values[np.argsort(ages)])}
    for label in telling_labels(table):
        raise InputError(
            f'{table.name} has rates for each {label}. Beside path, set by = ["{label}"] to give each policy those of '
            f'its own {label}, or where = {{ {label} = "{table.keys[label][0]}" }} to give all the same.'
        )
    durations, places = table.keys.get("duration", 0 * table.rows).astype(int).tolist(), dict[tuple[int, int], int]()
    for at, cell in enumerate(zip(ages, durations, strict=True)):
        if (first := places.setdefault(cell, at)) != at:
            place = f"{table.name}, row {table.rows[at]}"
            raise InputError(f"{place}: age {cell[0]} is a duplicate of row {table.rows[first]}. Keep one.")
    lines, ultimate = dict[int | None, LifeTable](), max(durations)
    for issue in sorted(age for age, duration in places if duration == 0):
        line = list[int]()
        while (cell := (issue + len(line), min(len(line), ultimate))) in places:
            line.append(places[cell])
        lines[issue] = LifeTable(issue, table.values[line])
    return lines


def _other_columns(table: SmallTable) -> list[str]:
    """By our names where `columns` gives one. Of lx beside Lx neither can be told apart, nor is needed."""
    renamed = [name for name in table.form.columns if name not in _NUMBERS]
    taken = {key(header) for name in (*_NUMBERS, *renamed) for header in (name, table.header(name) or name)}
    counts = Counter(map(key, [*table.headers, *table.form.where]))
    return renamed + [header for header in table.headers if counts[key(header)] == 1 and key(header) not in taken]


def _remedy_for_sexes(table: SmallTable) -> str:
    sexes = [header for header in table.headers if _SEXES.search(key(header))]
    parts = (f'\n    {{ path = "...", columns = {{ qx = "{header}" }}, for = {{ sex = "..." }} }},' for header in sexes)
    return f" For a column for each sex, give a list:\n  table = [{''.join(parts)}\n  ]" * (len(sexes) > 1)


def _without_blank_ends(cells: TableCells, remarks: Remarks) -> TableCells:
    """One sex's column may start later or end sooner than the other's."""
    for at, text in enumerate(cells.texts["age"]):
        if last := _OPEN_AGE.fullmatch(text or ""):
            cells.numbers["age"][at] = int(last[1])
    cells.need_numbers("age")
    ages, filled = cells.numbers["age"], ~cells.is_blank("qx")
    if not filled.any() or (within := (ages >= ages[filled].min()) & (ages <= ages[filled].max())).all():
        return cells
    remarks.notes.append("Ages at its ends that have no rate were left out.")
    return cells.only(within)


def _whole_years(cells: TableCells, name: str) -> Floats:
    cells.need_numbers(name)
    values = cells.numbers[name]
    wrong = (values % 1 != 0) | (values < 0) | (values > YEARS)
    value = values[wrong.argmax()]
    cells.refuse(wrong, f"the {name} {value:g} is not whole, or not from 0 to {YEARS}. Give a row for each year.")
    gap = np.isin(values - 1, values, invert=True) & (values > values.min())
    value = values[gap.argmax()]
    cells.refuse(gap, f"there is a gap before {name} {value:g}. Add the {name} {value - 1:g}, and any other lacking.")
    return values


def _probabilities(table: SmallTable, cells: TableCells, power: int) -> Floats:
    values, _ = cells.rates("qx", power)
    if key(table.header("qx") or "") in map(key, table.published.forces if table.published else ["mx"]):
        table.remarks.notes.append("Its rates are central rates m, and qx is 1 - exp(-m).")
        values = -np.expm1(-np.maximum(values, -1))
    wrong = (values < 0) | (values > 1)
    remedy = "Correct the row."
    if wrong.any() and not power and (wrong.sum() > 1 or np.median(values) > 0.1) and values.min() >= 0:
        unit = likely_unit(cells.numbers["age"], values)
        remedy = f'The table looks to be {unit}: set unit = "{unit}" beside path, or the unit that it has.'
    cells.refuse(wrong, f"qx {values[wrong.argmax()]:g} is not between 0 and 1. {remedy}")
    return values
