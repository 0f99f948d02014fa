"""The policy histories as the files hold them, and which columns a layout needs."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from scaledflow.assets.config.binding.basis import basis_entries
from scaledflow.assets.config.binding.names import DataColumn, mentioned
from scaledflow.assets.config.binding.own_terms import age_at_issue, own_contract
from scaledflow.assets.config.binding.scenarios import scenario
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, blamed_on
from scaledflow.assets.config.wording import is_book, wordings
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.reading import Column, Source, open_source, refusing_damage
from scaledflow.assets.reading.source import read_headers
from scaledflow.assets.reading.values.form import Kind
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.assets.tables.inputs.user_tables import user_tables
from scaledflow.assets.tables.loaders.book import names_over
from scaledflow.assets.tables.loaders.layout import entered
from scaledflow.estimators.errors import InputError, nearest

# For each layout: a column's kind, and whether it must be there.
_LAYOUTS: dict[str, dict[str, tuple[Kind, bool]]] = {
    "events": {"policy": ("id", True), "time": ("time", True), "state": ("label", True)},
    "spells": {
        "policy": ("id", True),
        "start": ("time", True),
        "stop": ("time", True),
        "from": ("label", True),
        "to": ("label", True),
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
_AGES: dict[tuple[str, str], Kind] = {("age", "number"): "number", ("birth", "number"): "time"}
_IN_SQL = {"from": "from_state", "to": "to_state"}


@step(
    "model",
    reads=lambda s: (s.model.model_dump(exclude={"factor", "term"}), list(s.model.transitions), s.model.term is None),
)
def states(run: Run) -> None:
    """One row for each state of the model. Other tables name a state by its number here."""
    model = run.model
    numbers = np.arange(len(model.states), dtype=np.int16)
    run.warehouse.put(
        "states", {"state": numbers, "name": model.states, "transient": model.transient, "scaled": model.scaled}
    )


def _what_is_read(settings: Settings) -> object:
    data, valuation = settings.data, settings.valuation
    form = data.model_dump(exclude={"path", "states", "time_unit", "on_invalid", "max_rejected"})
    segments, formulas = (valuation.segment_by, list(valuation.bands)), None
    if is_book(settings):
        ages = [
            (w.technical_basis and w.technical_basis.age is None, [p.end is None for p in w.payments])
            for w in wordings(settings)
        ]
        formulas = (
            sorted(mentioned(settings)),
            ages,
            settings.model.term is None,
            [e.age is None for e in settings.basis],
        )
    return form, list(data.entered), segments, settings.model.factor == "recorded", formulas


@step("experience", deps=[extract, user_tables], reads=_what_is_read, kind="duckdb")
def histories(run: Run) -> Details:
    """One row for each source row, with typed columns under our names."""
    headers, read = _read_by_formulas(run) if is_book(run.settings) else ([], [])
    source = open_histories(run, read)
    with refusing_damage(run.warehouse.value("select string_agg(name, ' or ') from extract")):
        run.load_rows("histories", source.query)
    columns = [column for column in read if column not in _AGES]
    return {"types": source.types, "notes": source.notes, "headers": headers, "columns": columns}


def _read_by_formulas(run: Run) -> tuple[list[str], list[DataColumn]]:
    """The data's headers, and the columns that formulas name. Binding every formula finds them, or its faults."""
    valuation, settings = run.valuation, run.settings
    if run.is_sharded:
        raise InputError(f"{valuation.name}: formulas and [[basis]] run in one process. Remove workers and scheduler.")
    if valuation.frame is None:
        headers = read_headers(valuation.history_files()[0], settings.data, run.scratch, _columns(valuation, []))
    else:
        headers = [str(header) for header in valuation.frame.columns]
    names = names_over(run, headers)
    with blamed_on(valuation.name):
        for wording in wordings(settings):
            age_at_issue(wording, names)
            own_contract(wording, run.model, names, whole=False)
        basis_entries(run.model, names)
        for section in settings.scenarios:
            scenario(section, run.model, names)
    return headers, sorted(names.read)


def open_histories(run: Run, read: Sequence[DataColumn] = ()) -> Source:
    valuation, connection, data = run.valuation, run.warehouse.connection, run.settings.data
    files = valuation.history_files() if valuation.frame is None else valuation.frame
    columns = _columns(valuation, read)
    source = open_source(connection, files, columns, data, run.scratch)
    if {"exit", "duration"} <= source.types.keys():  # both say the same, so read the one that was named, or exit
        spare = "exit" if "duration" in data.columns else "duration"
        source = open_source(connection, files, [c for c in columns if c.name != spare], data, run.scratch)
    with blamed_on(run.warehouse.value("select min(name) from extract")):
        _check_times(source.types, data.layout)
    if "policy" in source.types:
        return source
    numbered = "row" if len(files) == 1 or valuation.frame is not None else "(file + 1) || ':' || row"
    return Source(f"select {numbered} as policy, * from ({source.query})", source.types, source.notes)


def _columns(valuation: Valuation, read: Sequence[DataColumn]) -> list[Column]:
    data, section = valuation.settings.data, valuation.settings.valuation
    wanted = _LAYOUTS[data.layout] | _EVERY_LAYOUT
    known = [*wanted, "factor", *section.segment_by]
    for name in data.columns:
        if name not in known and not _may_be_alias(name, known, valuation.settings):
            raise InputError(
                f"{valuation.name}: the {data.layout} layout has no column '{name}'. {nearest(name, known)}"
            )
    if valuation.settings.model.factor == "recorded":
        wanted["factor"] = ("number", True)
    header = {name: name for name in known} | data.columns
    columns = [
        Column(_IN_SQL.get(name, name), header[name], kind, required or name in data.columns)
        for name, (kind, required) in wanted.items()
    ]
    columns += [Column(name, data.entered[state], "time") for state, name in entered(valuation).items()]
    columns += [Column(name, header.get(name, name), _AGES[name, kind]) for name, kind in read if (name, kind) in _AGES]
    own = [column for column in read if column not in _AGES]
    columns += [Column(f"column_{n}", header.get(name, name), kind) for n, (name, kind) in enumerate(own)]
    kinds: Mapping[bool, Kind] = {True: "number", False: "label"}
    return columns + [
        Column(f"segment_{n}", header[name], kinds[name in section.bands]) for n, name in enumerate(section.segment_by)
    ]


def _may_be_alias(name: str, known: Sequence[str], settings: Settings) -> bool:
    """A name of the user's own for a column, unless it is unused and looks like a slip for one of ours."""
    is_used = name in {mention for mention, _ in mentioned(settings)} if is_book(settings) else False
    return is_used or (is_book(settings) and not get_close_matches(name, known, cutoff=0.74))


def _check_times(types: Mapping[str, str], layout: str) -> None:
    if layout == "census" and not {"exit", "duration"} & types.keys():
        raise InputError("a census needs the columns issue and exit, or duration. Name yours with columns = {...}.")
    dates = [name for name, kind in types.items() if kind == "date" and name not in ("issue", "birth")]
    if dates and types.get("issue", "date" if layout != "census" else None) != "date":
        raise InputError(f"'{dates[0]}' holds dates, so a column with the date of issue is needed. Set columns.issue.")
