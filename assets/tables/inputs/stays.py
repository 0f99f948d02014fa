"""From source rows to checked stays."""

from typing import Any

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.cluster import RowQuery
from scaledflow.assets.engine.in_order import Streamed, is_in_order, is_large
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.inputs.conventions import conventions
from scaledflow.assets.tables.inputs.histories import histories, states
from scaledflow.assets.tables.loaders.layout import (
    as_of_parameter,
    factor_needs_time,
    has_in_state,
    last_day_states,
    sql_context,
)
from scaledflow.estimators.errors import InputError


def _how_stays_link(settings: Settings) -> object:
    return (
        settings.as_of,
        settings.data.observed_from,
        settings.data.last_day,
        last_day_states(settings),
        factor_needs_time(settings),
        has_in_state(settings),
    )


@step("experience", deps=[histories, states, conventions], reads=_how_stays_link, kind="duckdb")
def stays(run: Run) -> None:
    """One row for each stay of a policy in a state, whatever the layout, with any fault that it has."""
    context, data, as_of = sql_context(run), run.settings.data, run.settings.as_of
    if data.observed_from and not context["has_issue_date"]:
        raise InputError(f"{run.valuation.name}: observed_from needs dates. Give the date of issue as columns.issue.")
    if data.observed_from and as_of and data.observed_from > as_of:
        raise InputError(f"{run.valuation.name}: observed_from is after the valuation date, {as_of}. Correct one.")
    text = sql.render("stays", **context)
    query = RowQuery("stays", "histories", text, as_of_parameter(run), run.model, ["labels", "spellings"])
    run.build_rows(query, _streamed(run, context))


def _streamed(run: Run, context: dict[str, Any]) -> Streamed | None:
    """The query for rows in order, unless some part of it would sort them again."""
    read, layout = context["read"], context["layout"]
    looks_across_stays = context["has_in_state"] or set(context["last_day"]) - set(context["absorbing"])
    if read.is_long or read.has_repeats or read.respelt or (looks_across_stays and layout != "census"):
        return None
    if not is_large(run.warehouse, "histories"):
        return None
    text = sql.render("stays", **context | {"in_order": True})
    listed = "select coalesce(list(label), []) as labels, coalesce(list(state), []) as states from labels"
    parameters = (as_of_parameter(run) or {}) | run.warehouse.records(listed)[0]
    times = {"census": [], "events": ["time"], "spells": ["start", "stop"]}[layout]
    order = [*times, "file", "-row" if read.newest_first else "row"]
    if is_in_order(run.warehouse, "histories", order):
        return Streamed(text, parameters)
    # A sorted copy pays only where it spares two sorts. A census is linked with none, and those spells need their own.
    if layout == "census" or context["is_book"] or context["segment_columns"]:
        return None
    return Streamed(text, parameters, sort_by=order)
