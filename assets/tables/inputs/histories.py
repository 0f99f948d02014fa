"""The policy histories as the files hold them, with typed columns under our names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from scaledflow.assets.config.binding.basis import basis_entries
from scaledflow.assets.config.binding.names import DataColumn, mentioned
from scaledflow.assets.config.binding.own_terms import age_at_issue, own_contract
from scaledflow.assets.config.binding.scenarios import scenario
from scaledflow.assets.config.fields import are_dates
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.config.wording import is_book, wordings
from scaledflow.assets.engine.dealing import SourceRows
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.reading import Column, Format, Source, open_source, refusing_damage
from scaledflow.assets.reading.source import read_headers
from scaledflow.assets.reading.values.headers import key
from scaledflow.assets.tables.inputs.numbering import holds_counts, numbered
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.assets.tables.inputs.user_tables import user_tables
from scaledflow.assets.tables.inputs.wanted import AGES, final_columns, first_columns
from scaledflow.assets.tables.loaders.by_policy.book import names_over
from scaledflow.assets.tables.loaders.layout import dated_times
from scaledflow.estimators.errors import InputError

_READ_WITH = ("layout", "time_unit", "columns", "entered", "happened", "numbering")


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
    form = data.model_dump(include={*Format.model_fields, *_READ_WITH})
    segments, formulas = (valuation.segment_by, {n: are_dates(e) for n, e in valuation.bands.items()}), None
    if is_book(settings):
        ages = [
            (w.technical_basis and w.technical_basis.age is None, [p.end is None for p in w.payments])
            for w in wordings(settings)
        ]
        formulas = (
            sorted(mentioned(settings)),
            ages,
            settings.model.term is None,
            [(e.age is None, [n for n, edges in e.bands.items() if are_dates(edges)]) for e in settings.basis],
        )
    return form, list(data.entered), segments, settings.model.factor == "recorded", formulas


@step("experience", deps=[extract, user_tables], reads=_what_is_read, kind="duckdb")
def histories(run: Run) -> Details:
    """One row for each source row, with typed columns under our names. A model point has one for each policy."""
    headers, read = _read_by_formulas(run) if is_book(run.settings) else ([], [])
    with refusing_damage(run.warehouse.value("select string_agg(name, ' or ') from extract")):
        source, read_from = open_histories(run, read)
        files = run.valuation.history_files() if run.is_sharded and run.valuation.frame is None else []
        run.load_rows("histories", SourceRows(source.query, source.view, files))
    columns = [column for column in read if column not in AGES]
    found = {"types": source.types, "notes": source.notes, "doubts": source.doubts, "read_from": read_from}
    return found | {"headers": headers or source.headers, "columns": columns}


def _read_by_formulas(run: Run) -> tuple[list[str], list[DataColumn]]:
    """The data's headers, and the columns that formulas name. Binding every formula finds them, or its faults."""
    valuation, settings = run.valuation, run.settings
    if valuation.frame is None:
        headers = read_headers(valuation.history_files()[0], settings.data, run.scratch, first_columns(valuation))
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


def open_histories(run: Run, read: Sequence[DataColumn] = ()) -> tuple[Source, dict[str, str]]:
    """With the header of each column that is read."""
    valuation, connection, data = run.valuation, run.warehouse.connection, run.settings.data
    files = valuation.history_files() if valuation.frame is None else valuation.frame
    first = first_columns(valuation, read)
    source = open_source(connection, files, first, data, run.scratch)
    columns = final_columns(valuation, first, source)
    found = {(column.name, column.header) for column in first if column.name in source.types}
    if found != {(c.name, c.header) for c in columns if c.required or c.name in source.types or c not in first}:
        source = open_source(connection, files, columns, data, run.scratch)
    if "policies" in source.types and "policies" not in data.columns and not holds_counts(run, source):
        columns = [column for column in columns if column.name != "policies"]  # the review names it
        source = open_source(connection, files, columns, data, run.scratch)
    read_from = {column.name: column.header for column in columns if column.name in source.types}
    with blamed_on(run.warehouse.value("select min(name) from extract")):
        _check_times(source.types, data.layout, columns)
    for name in (name for name in ("size", "factor") if name not in data.columns and name in read_from):
        if key(read_from[name]) != name:
            source.notes.append(f"The {name} is under '{read_from[name]}'.")
    source = numbered(run, source, valuation.frame is None and len(files) > 1)
    return _with_first_dates(source, [c.name for c in columns if c.is_date and c.name not in source.types]), read_from


def _with_first_dates(source: Source, names: Sequence[str]) -> Source:
    """For bands of the issue, which without a column of its own is a policy's first date."""
    first = "time" if "time" in source.types else "start"
    for name in names:
        query = f"select *, min({first}) over (partition by policy) as {name} from ({source.query})"
        source = replace(source, query=query, types=source.types | {name: "date"})
    return source


def _check_times(types: Mapping[str, str], layout: str, columns: Sequence[Column]) -> None:
    if layout == "census" and not {"exit", "duration"} & types.keys():
        raise InputError("a census needs the columns issue and exit, or duration. Name yours with columns = {...}.")
    dates = dated_times(types)
    if dates and types.get("issue", "date" if layout != "census" else None) != "date":
        raise InputError(f"'{dates[0]}' holds dates, so a column with the date of issue is needed. Set columns.issue.")
    for column in columns:
        if column.is_date and types.get(column.name, "date" if dates else None) != "date":
            raise InputError(f"the bands of '{column.header}' are dates, but it holds none. Give numbers as edges.")
