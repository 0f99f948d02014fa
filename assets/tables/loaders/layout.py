"""What the SQL files need to know of the histories' layout."""

from typing import Any

from scaledflow.assets.config import limits
from scaledflow.assets.config.settings import PER_YEAR, Settings
from scaledflow.assets.config.valuation_file import Valuation, blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.estimators.errors import InputError


def entered(valuation: Valuation) -> dict[str, str]:
    """The states whose time of entry a census records: each before those it leads to, else in the model's order.

    Each comes with its column. Columns are numbered as `data.entered` lists them, so they outlast a change of model.
    """
    data, model = valuation.settings.data, valuation.model
    with blamed_on(f"{valuation.name}: data.entered"):
        if data.entered and data.layout != "census":
            raise InputError("it belongs to the census layout. Remove it.")
        for state in data.entered:
            if not model.transient[model.index(state)]:
                raise InputError(f"'{state}' is absorbing, so its time is the exit. Remove it.")
    ordered = sorted(data.entered, key=lambda state: (-len(model.reachable(j := model.index(state)) | {j}), j))
    return {state: f"entered_{list(data.entered).index(state) + 1}" for state in ordered}


def sql_context(run: Run) -> dict[str, Any]:
    """What the SQL files need to know of the layout and the model: numbers, and column names of our own."""
    settings, model, types = run.settings, run.model, run.details("histories")["types"]
    dated = any(kind == "date" for name, kind in types.items() if name != "issue")
    has_issue_date = dated or types.get("issue") == "date"
    segment_columns = [f"segment_{n}" for n in range(len(settings.valuation.segment_by))]
    return {
        "layout": settings.data.layout,
        "types": types,
        "policy_type": run.warehouse.schema("histories")["policy"],
        "dated": dated,
        "has_issue_date": has_issue_date,
        "has_cutoff": has_issue_date and settings.as_of is not None,
        "per_year": PER_YEAR[settings.data.time_unit],
        "longest": limits.YEARS,
        "entered": [0, *map(model.index, entered(run.valuation))],
        "entered_columns": [None, *entered(run.valuation).values()],
        "segment_columns": segment_columns,
        "recorded": settings.model.factor == "recorded",
        "technical": has_technical_factor(settings),
        "scaled": bool(model.scaled_states),
    }


def has_technical_factor(settings: Settings) -> bool:
    return "technical" in (settings.model.factor, *(terms.factor for terms in settings.segments))
