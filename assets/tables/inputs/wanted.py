"""The columns to read: those that a layout needs, and those that the headers then suggest."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from scaledflow.assets.config.binding.names import DataColumn, mentioned
from scaledflow.assets.config.fields import are_dates
from scaledflow.assets.config.settings import PER_YEAR, Settings
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.config.wording import is_book
from scaledflow.assets.reading import Column, Source
from scaledflow.assets.reading.values.form import Kind
from scaledflow.assets.reading.values.headers import flag_of, key, without_unit
from scaledflow.assets.tables.loaders.layout import entry_columns
from scaledflow.estimators.errors import InputError, nearest

# For each layout: a column's kind, and whether it must be there.
_LAYOUTS: dict[str, dict[str, tuple[Kind, bool]]] = {
    "events": {"policy": ("id", True), "time": ("time", True), "state": ("label", True)},
    "spells": {
        "policy": ("id", True),
        "start": ("time", True),
        "stop": ("time", True),
        "from": ("label", True),
        "to": ("label", False),
    },
    "census": {
        "policy": ("id", False),
        "status": ("label", True),
        "exit": ("time", False),
        "duration": ("number", False),
        "entry": ("time", False),
    },
}
_EVERY_LAYOUT: dict[str, tuple[Kind, bool]] = {"issue": ("time", False), "size": ("number", False)}
AGES: dict[tuple[str, str], Kind] = {("age", "number"): "number", ("birth", "number"): "time"}
_IN_SQL = {"from": "from_state", "to": "to_state"}
_SINCE_ISSUE = ("time", "start", "stop", "exit", "duration", "entry")
_FLAGS = ("status", "event", "delta")  # of whether a jump happened
_LIKE_TO = re.compile(r"(to|new|next|dest\w*|target|end|exit) ?(state|status|reason|cause)|(state|status) (to|after)")


def first_columns(valuation: Valuation, read: Sequence[DataColumn] = ()) -> list[Column]:
    """`read` are those that formulas name."""
    data, section = valuation.settings.data, valuation.settings.valuation
    wanted = _LAYOUTS[data.layout] | _EVERY_LAYOUT
    known = [*wanted, "factor", "policies", *["status"] * (data.layout == "spells"), *section.segment_by]
    for name in data.columns:
        if name not in known and not _may_be_alias(name, known, valuation.settings):
            raise InputError(
                f"{valuation.name}: the {data.layout} layout has no column '{name}'. {nearest(name, known)}"
            )
    if valuation.settings.model.factor == "recorded":
        wanted["factor"] = ("number", False)
    if "policies" in data.columns:
        wanted["policies"] = ("number", True)
    if data.layout == "spells" and "status" in data.columns and "status" not in section.segment_by:
        wanted["status"] = ("label", True)

    def column(name: str, theirs: str, kind: Kind, required: bool = True, is_date: bool = False) -> Column:
        per_year = PER_YEAR[data.time_unit] if name in _SINCE_ISSUE else None
        return Column(name, data.columns.get(theirs, theirs), kind, required, per_year=per_year, is_date=is_date)

    columns = [
        column(_IN_SQL.get(name, name), name, kind, required or name in data.columns)
        for name, (kind, required) in wanted.items()
    ]
    for state, name in entry_columns(valuation).items():
        columns.append(Column(name, data.entered[state], "time", per_year=PER_YEAR[data.time_unit]))
        if state in data.happened:
            columns.append(Column(name.replace("entered", "happened"), data.happened[state], "label"))
    columns += [column(name, name, AGES[name, kind]) for name, kind in read if (name, kind) in AGES]
    for n, (name, kind) in enumerate(own for own in read if own not in AGES):
        columns.append(column(f"column_{n}", name, "time" if kind == "date" else kind, is_date=kind == "date"))
    for n, name in enumerate(section.segment_by):
        edges = section.bands.get(name, [])
        held: Kind = "time" if are_dates(edges) else "number" if edges else "label"
        is_implied = name == "issue" and held == "time" and name not in data.columns and data.layout != "census"
        columns.append(column(f"segment_{n}", name, held, not is_implied, is_date=held == "time"))
    return columns


def final_columns(valuation: Valuation, columns: list[Column], source: Source) -> list[Column]:
    """Once the first columns have been opened. One that is needed and missing is required, for the reader to refuse."""
    data = valuation.settings.data
    taken = {key(column.header) for column in columns if column.name in source.types}
    spare = [header for header in source.headers if key(header) not in taken]
    spare = [header for header in spare if sum(key(other) == key(header) for other in spare) == 1]
    if {"exit", "duration"} <= source.types.keys():  # both say the same, so read the one that was named, or exit
        columns = [c for c in columns if c.name != ("exit" if "duration" in data.columns else "duration")]

    def settled(column: Column) -> Column:
        if column.name in source.types:
            return column
        with_unit = [header for header in spare if without_unit(header) == column.name in ("size", "factor")]
        if len(with_unit) == 1:
            return column._replace(header=with_unit[0])
        is_misnamed = column.name == "to_state" and any(_LIKE_TO.fullmatch(key(header)) for header in spare)
        return column._replace(required=column.required or is_misnamed or column.name == "factor")

    suggested = [column for column in _suggested(columns, source, spare) if column.name not in source.types]
    return [*map(settled, columns), *suggested]


def _suggested(columns: Sequence[Column], source: Source, spare: Sequence[str]) -> Iterator[Column]:
    by_key = {key(header): header for header in spare}
    if "policies" in by_key:
        yield Column("policies", by_key["policies"], "number")
    if "to_state" in source.types and (flags := [by_key[name] for name in _FLAGS if name in by_key]):
        yield Column("status", flags[0], "label")
    for column in columns:
        if column.name.startswith("entered_") and (flag := flag_of(column.header, spare)):
            yield Column(column.name.replace("entered", "happened"), flag, "label")


def _may_be_alias(name: str, known: Sequence[str], settings: Settings) -> bool:
    """A name of the user's own for a column, unless it is unused and looks like a slip for one of ours."""
    is_used = name in {mention for mention, _ in mentioned(settings)} if is_book(settings) else False
    return is_used or (is_book(settings) and not get_close_matches(name, known, cutoff=0.74))
