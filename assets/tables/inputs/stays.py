"""From source rows to checked stays."""

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.cluster import RowQuery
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
    query = sql.render("stays", **context)
    run.build_rows(RowQuery("stays", "histories", query, as_of_parameter(run), run.model, ["labels", "spellings"]))
