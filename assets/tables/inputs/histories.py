"""The policy histories as the files hold them, and which columns a layout needs."""

from collections.abc import Mapping

import numpy as np

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.reading import Column, Source, open_source, refusing_damage
from scaledflow.assets.reading.values.form import Kind
from scaledflow.assets.tables.inputs.sources import extract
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
_IN_SQL = {"from": "from_state", "to": "to_state"}


@step(
    "model", reads=lambda s: s.model.model_dump(mode="json", exclude={"factor"}) | {"order": list(s.model.transitions)}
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
    return form, list(data.entered), valuation.segment_by, list(valuation.bands), settings.model.factor == "recorded"


@step("experience", deps=[extract], reads=_what_is_read, kind="duckdb")
def histories(run: Run) -> Details:
    """One row for each source row, with typed columns under our names."""
    source = open_histories(run)
    with refusing_damage(run.warehouse.value("select string_agg(name, ' or ') from extract")):
        run.load_rows("histories", source.query)
    return {"types": source.types, "notes": source.notes}


def open_histories(run: Run) -> Source:
    valuation, connection, data = run.valuation, run.warehouse.connection, run.settings.data
    files = valuation.history_files() if valuation.frame is None else valuation.frame
    columns = _columns(valuation)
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


def _columns(valuation: Valuation) -> list[Column]:
    data, section = valuation.settings.data, valuation.settings.valuation
    wanted = _LAYOUTS[data.layout] | _EVERY_LAYOUT
    known = [*wanted, "factor", *section.segment_by]
    for name in data.columns:
        if name not in known:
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
    kinds: Mapping[bool, Kind] = {True: "number", False: "label"}
    return columns + [
        Column(f"segment_{n}", header[name], kinds[name in section.bands]) for n, name in enumerate(section.segment_by)
    ]


def _check_times(types: Mapping[str, str], layout: str) -> None:
    if layout == "census" and not {"exit", "duration"} & types.keys():
        raise InputError("a census needs the columns issue and exit, or duration. Name yours with columns = {...}.")
    dates = [name for name, kind in types.items() if kind == "date" and name != "issue"]
    if dates and types.get("issue", "date" if layout != "census" else None) != "date":
        raise InputError(f"'{dates[0]}' holds dates, so a column with the date of issue is needed. Set columns.issue.")
