"""From the [[basis]] sections to entries: exactly one for each jump of the model."""

import json
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

from scaledflow.assets.config import limits
from scaledflow.assets.config.binding.names import CLOCKS, Names
from scaledflow.assets.config.binding.own_terms import checked
from scaledflow.assets.config.book_sections import BasisSection
from scaledflow.assets.config.fields import are_dates
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.estimators.basis.entries import Axis, Entry, band_names
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.tree import NEVER, ONE, ZERO, Node, call, column
from scaledflow.estimators.model import Model

LabelsOf = Callable[[str], Sequence[str]]
"""The values that a text column has."""


def basis_entries(model: Model, names: Names, labels_of: LabelsOf = lambda _: ()) -> list[Entry]:
    entries, cells = list[Entry](), 0
    for section in names.settings.basis:
        entries.append(_entry(section, model, names, labels_of, cells))
        cells += entries[-1].cell_count
        if cells > limits.CELLS:
            raise InputError(f"{section.name}: the basis has over {limits.CELLS:,} cells, the limit. Use fewer bands.")
    given = [(j, entry.target) for entry in entries for j in entry.origins]
    for j, k in given:
        if given.count((j, k)) > 1:
            jump = f"The jump from '{model.states[j]}' to '{model.states[k]}'"
            raise InputError(f"{jump} has two [[basis]] entries. Keep one, such as:{_to_paste(model, j, k)}")
    if entries and (missing := [jump for jump in model.transitions if jump not in given]):
        listed = "".join(_to_paste(model, *jump) for jump in missing)
        raise InputError(f"Each jump of the model needs a [[basis]] entry. Add what is missing, such as:{listed}")
    return entries


def _to_paste(model: Model, j: int, k: int) -> str:
    origin, target = (json.dumps(model.states[n], ensure_ascii=False) for n in (j, k))
    return f"\n  [[basis]]\n  from = {origin}\n  to = {target}\n  estimate_by = []"


def _entry(section: BasisSection, model: Model, names: Names, labels_of: LabelsOf, first_cell: int) -> Entry:
    place = section.name
    if section.age is not None:
        names = names.aged(names.bind(section.age, f"{place}: age"))
    base, past_table = ONE, ZERO
    with blamed_on(place):
        origins, target = tuple(map(model.index, section.origin)), model.index(section.to)
        for origin in origins:
            _check_jump(model, origin, target, names.settings.model.factor == "recorded")
        if section.table:
            base, past_table = names.mortality(section.table)
        axes = tuple(_axis(name, section.bands.get(name), names, labels_of) for name in section.estimate_by or ())
        for key, most in (("force", 1e12), ("probability", 1), ("times", 1e12)):
            if isinstance(given := getattr(section, key), float) and not 0 <= given <= most:
                raise InputError(f"{key} is {given:g}. Give a number from 0{' to 1' if most == 1 else ''}.")
    for key in ("force", "probability"):
        if (given := getattr(section, key)) is not None:
            base = checked(key, names.bind(given, f"{place}: {key}", "clocks"))
    if section.times is not None:
        base = call("scale", base, checked("force", names.bind(section.times, f"{place}: times", "clocks")))
    start = ZERO if section.start is None else names.bind(section.start, f"{place}: start")
    end = NEVER if section.end is None else names.bind(section.end, f"{place}: end")
    estimated = section.estimate_by is not None
    return Entry(origins, target, base, start, end, axes, estimated, first_cell, past_table, bool(section.table))


def _check_jump(model: Model, origin: int, target: int, recorded: bool) -> None:
    if origin != target and (origin, target) not in model.transitions:
        raise InputError(f"the model has no jump from '{model.states[origin]}'. Add it under transitions.")
    if origin == target and not (recorded and model.transient[origin]):
        raise InputError(
            'a jump within a state is a change of factor. It needs factor = "recorded" and a transient state.'
        )


def _axis(name: str, edges: Sequence[Any] | None, names: Names, labels_of: LabelsOf) -> Axis:
    place = f"the cell by {name}"
    if edges and are_dates(edges):
        if name in CLOCKS:
            raise InputError(f"'{name}' is in years, so its bands take numbers. Dates are for a column of dates.")
        days = tuple(float((edge - date(1970, 1, 1)).days) for edge in edges)
        return Axis(name, call("place", column(names.data_column(name, "date")), value=place), days, band_names(edges))
    if edges:
        return Axis(name, call("place", names.number(name), value=place), tuple(edges), band_names(edges))
    if name in CLOCKS or (name == "age" and names.age_column != "age"):
        raise InputError(f"'{name}' needs the edges of its bands, such as bands = {{ {name} = [1, 5] }}.")
    labels = tuple(labels_of(names.data_column(name, "label")))
    return Axis(name, call("place", Node("label", value=(name, labels, "the basis")), value=place), (), labels)
