"""What the SQL files need to know of the histories' layout."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from scaledflow import sql
from scaledflow.assets.config import limits
from scaledflow.assets.config.binding.names import CLOCKS, mentioned, mentions
from scaledflow.assets.config.settings import PER_YEAR, Settings
from scaledflow.assets.config.valuation_file import Valuation, blamed_on
from scaledflow.assets.config.wording import has_own_terms, is_book
from scaledflow.assets.engine.run import Run
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.samples.spells import NONE

_MATURITY = re.compile(r"matur|expir|ablauf|udl.b|forfall|[ée]ch[ée]ance|vencim|scadenz", re.IGNORECASE)


@dataclass
class Conventions:
    """How the rows of `histories` are to be read. By default, as they stand."""

    open: dict[str, list[str]] = field(default_factory=dict)  # by column, the values in SQL that are no time
    flags: dict[str, str] = field(default_factory=dict)  # by time of entry, the column that says whether it happened
    respelt: list[str] = field(default_factory=list)  # the columns that have rows in the table `spellings`
    is_long: bool = False  # a row for each jump that a stay could end in
    has_repeats: bool = False  # of rows in an earlier file
    per_cent: bool = False
    inclusive: bool = False
    newest_first: bool = False
    month_tolerance: float = 0.0  # years


def reading_notes(run: Run) -> list[str]:
    """How the extract was read. What was only assumed is a finding of the review."""
    return [note for step in ("histories", "conventions") for note in run.details(step).get("notes", [])]


def dated_times(types: Mapping[str, str]) -> list[str]:
    """The columns with dates on which something happens to a policy."""
    apart = ("issue", "birth", "segment_", "column_")
    return [name for name, kind in types.items() if kind == "date" and not name.startswith(apart)]


def last_day_states(settings: Settings) -> list[str]:
    """Where a policy goes on its last day of cover. Unstated: a maturity, unless a sum on that jump has an end."""
    if settings.data.last_day is not None:
        return settings.data.last_day
    transitions = settings.model.transitions
    ending = {state for payment in settings.payments if payment.end is not None for state in payment.to}
    targets = {state for states in transitions.values() for state in states if not transitions.get(state)}
    return sorted(filter(_MATURITY.search, targets - ending))


def entry_columns(valuation: Valuation) -> dict[str, str]:
    """The states whose time of entry a census records: each before those it leads to, else in the model's order.

    Each comes with its column. Columns are numbered as `data.entered` lists them, so they outlast a change of model.
    """
    data, model = valuation.settings.data, valuation.model
    with blamed_on(f"{valuation.name}: data.entered"):
        if data.entered and data.layout != "census":
            raise InputError("it belongs to the census layout. Remove it.")
        for state in data.entered:
            if not model.transient[model.index(state)] and state not in data.happened:
                raise InputError(f"'{state}' is absorbing, so its time is the exit. Remove it.")
        for state in data.happened.keys() - data.entered.keys():
            raise InputError(f"happened names '{state}'. Name the column with its time here too.")
    ordered = sorted(data.entered, key=lambda state: (-len(model.reachable(j := model.index(state)) | {j}), j))
    return {state: f"entered_{list(data.entered).index(state) + 1}" for state in ordered}


def sql_context(run: Run) -> dict[str, Any]:
    """What the SQL files need to know of the layout and the model: numbers, and column names of our own."""
    settings, model, types = run.settings, run.model, run.details("histories")["types"]
    dated = bool(dated_times(types))
    entries = {model.index(state): column for state, column in entry_columns(run.valuation).items()}
    entered = {j: column for j, column in entries.items() if model.transient[j]}
    with blamed_on(f"{run.valuation.name}: data.last_day"):
        last_day = [NONE if state == "censored" else model.index(state) for state in last_day_states(settings)]
    has_issue_date = dated or types.get("issue") == "date"
    segment_columns = [f"segment_{n}" for n in range(len(settings.valuation.segment_by))]
    return {
        "layout": settings.data.layout,
        "in_order": False,  # whether the query may take its rows to come in order
        "types": types,
        "policy_type": run.warehouse.schema("histories")["policy"],
        "dated": dated,
        "has_issue_date": has_issue_date,
        "has_cutoff": has_issue_date and settings.as_of is not None,
        "per_year": PER_YEAR[settings.data.time_unit],
        "longest": limits.YEARS,
        "entered": [0, *entered],
        "entered_columns": [None, *entered.values()],
        "exits": {j: column for j, column in entries.items() if j not in entered},
        "read": Conventions(**run.details("conventions").get("read", {})),
        "observed_from": settings.data.observed_from,
        "last_day": last_day,
        "absorbing": [j for j, moves in enumerate(model.transient) if not moves],
        "cover_months": 12 if settings.data.last_day is None else 1,
        "segment_columns": segment_columns,
        "recorded": settings.model.factor == "recorded",
        "technical": factor_needs_time(settings),
        "scaled": bool(model.scaled_states),
        "is_book": is_book(settings),
        "has_own_terms": has_own_terms(settings),
        "has_in_state": has_in_state(settings),
        "own_columns": [name for name in types if name.startswith("column_")],
        "term_state": model.term_state,
        "in_days": dated or settings.data.time_unit == "days",
    }


def as_of_parameter(run: Run) -> dict[str, Any] | None:
    return {"as_of": run.settings.as_of} if sql_context(run)["has_cutoff"] else None


def study_parameters(settings: Settings) -> dict[str, Any]:
    return dict(zip(("study_from", "study_to"), settings.valuation.study or (None, None), strict=True))


def has_in_state(settings: Settings) -> bool:
    return is_book(settings) and ("in_state", False) in mentioned(settings)


def factor_needs_time(settings: Settings) -> bool:
    """Whether the factor depends on when the exercise was."""
    read = {name for name, _ in mentions([settings.model.factor, *(terms.factor for terms in settings.segments)])}
    read |= {by for name in read & settings.lookups.keys() for by in settings.lookups[name].by}
    return bool(read & {"technical", *CLOCKS})


def shares_technical_factor(settings: Settings) -> bool:
    """Whether some segment has a technical factor that is one function of time for all its policies."""
    factors = (settings.model.factor, *(terms.factor for terms in settings.segments))
    return "technical" in factors and not has_own_terms(settings)


def has_model_points(run: Run) -> bool:
    return "policies" in run.details("histories")["types"]


def by_model_point(run: Run, each_policy: str, amounts: Sequence[str]) -> str:
    """A query with a row for each row of the extract, so that its result joins to the user's own numbers."""
    return (
        sql.render("by_model_point", each_policy=each_policy, amounts=amounts) if has_model_points(run) else each_policy
    )
