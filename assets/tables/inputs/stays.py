"""From source rows to checked stays."""

from typing import Any

import numpy as np

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.cluster import RowQuery
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.reading.values.cells import BLANK_WORDS
from scaledflow.assets.tables.inputs.histories import histories, states
from scaledflow.assets.tables.loaders.layout import as_of_parameter, factor_needs_time, has_in_state, sql_context
from scaledflow.estimators.samples.spells import NONE

_LABEL_COLUMNS = {"events": ["state"], "spells": ["from_state", "to_state"], "census": ["status"]}


def _how_stays_link(settings: Settings) -> object:
    return (
        settings.data.states,
        settings.data.time_unit,
        settings.as_of,
        factor_needs_time(settings),
        has_in_state(settings),
    )


@step("experience", deps=[histories, states], reads=_how_stays_link, kind="duckdb")
def stays(run: Run) -> None:
    """One row for each stay of a policy in a state, whatever the layout, with any fault that it has."""
    run.warehouse.put("labels", _labels(run), temporary=True)
    query, parameters = sql.render("stays", **sql_context(run)), as_of_parameter(run)
    run.build_rows(RowQuery("stays", "histories", query, parameters, run.model, ["labels"]))


def _labels(run: Run) -> dict[str, Any]:
    """Each label in the data with its state. An exact match wins; otherwise case and spacing are ignored."""
    model, data = run.model, run.settings.data
    exact = {"censored": NONE} | {state: n for n, state in enumerate(model.states) if n != model.term_state}
    with blamed_on(f"{run.valuation.name}: data.states"):
        exact |= {label: NONE if state == "censored" else model.index(state) for label, state in data.states.items()}
    loose: dict[str, set[int]] = {}
    for label, state in exact.items():
        loose.setdefault(_loosely(label), set()).add(state)
    loose |= {
        _loosely(label): {exact[other] for other in data.states if _loosely(other) == _loosely(label)}
        for label in data.states
    }
    query = " union ".join(f"select distinct {column} from histories" for column in _LABEL_COLUMNS[data.layout])
    found = {}
    for (label,) in run.warehouse.execute(query).fetchall():
        fitting = {exact[label]} if label in exact else loose.get(_loosely(label or ""), set())
        if not fitting and data.layout == "spells" and label and label.lower() in BLANK_WORDS:
            fitting = {NONE}  # NA under `to` is how R writes a blank
        if len(fitting) == 1:
            found[label] = min(fitting)
    return {"label": list(found), "state": np.array(list(found.values()), np.int16)}


def _loosely(label: str) -> str:
    return " ".join(label.casefold().replace("_", " ").split())
