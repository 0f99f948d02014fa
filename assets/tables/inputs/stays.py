"""From source rows to checked stays, and what becomes of a policy at fault."""

from typing import Any

import numpy as np

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.cluster import RowQuery
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.reading.values.cells import BLANK_WORDS
from scaledflow.assets.tables.inputs.histories import histories, states
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.assets.tables.loaders.layout import has_technical_factor, sql_context
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.samples.spells import NONE

_LABEL_COLUMNS = {"events": ["state"], "spells": ["from_state", "to_state"], "census": ["status"]}
_EXAMPLES = 3
_REMEDIES = {
    "unreadable value": "Correct the cell, or say how it is written with date_format or decimal under [data].",
    "no policy number": "Fill it in, or remove the row.",
    "missing value": "Fill it in, or remove the row if it is a total or a note.",
    "unknown state": 'Correct it, or map it under [data]: states = {{ "label" = "state" }}. The states: {states}.',
    "negative or non-finite value": "Sizes and factors are 0 or more.",
    "time before issue": "Correct the date, or check date_format and the columns named under [data].",
    "implausible time": "Check time_unit and date_format under [data].",
    "times out of order": "Correct the times.",
    "reused policy number": "Give each policy its own number. A size that changes is a recorded factor.",
    "duplicate row": "Remove the copies, and check that no file is listed twice.",
    "event after absorption": "Remove the later rows, or give that state transitions under [model].",
    "no stay before it": "Start each history with a row in a transient state.",
    "status without its time": "Fill in the time, or name its column with entered = {{ state = ... }} under [data].",
    "overlap": "Each stay must start at or after the stop of the one before.",
    "contradiction": "Correct the state, or record the jump between the two.",
    "no end": "Give the time at which observation stopped, or for dated histories set as_of.",
    "forbidden jump": "Correct the row, or add the jump to transitions under [model].",
    "missing factor": 'Fill it in, or set factor to "technical" or a number.',
    "exercise not observed": 'The technical factor needs the time of exercise. Add it, or use factor = "recorded".',
}


def _how_stays_link(settings: Settings) -> object:
    return settings.data.states, settings.data.time_unit, settings.as_of, has_technical_factor(settings)


@step("experience", deps=[histories, states], reads=_how_stays_link, kind="duckdb")
def stays(run: Run) -> None:
    """One row for each stay of a policy in a state, whatever the layout, with any fault that it has."""
    context = sql_context(run)
    as_of = run.settings.as_of if context["has_cutoff"] else None
    run.warehouse.put("labels", _labels(run), temporary=True)
    query, parameters = sql.render("stays", **context), {"as_of": as_of} if as_of else None
    run.build_rows(RowQuery("stays", "histories", query, parameters, run.model, ["labels"]))


@step("experience", deps=[stays], kind="duckdb")
def faults(run: Run) -> None:
    """One row for each fault in a source row."""
    run.warehouse.build("faults", layout=run.settings.data.layout)


@step(
    "experience",
    deps=[faults, histories, extract],
    reads=lambda s: (s.data.on_invalid, s.data.max_rejected),
    checks={"no_policy_set_aside": "Every policy in the extract is valued."},
    kind="duckdb",
    exported=True,
)
def rejected(run: Run) -> Details:
    """One row for each source row of a policy that is set aside."""
    warehouse, data = run.warehouse, run.settings.data
    warehouse.build("rejected", **sql_context(run))
    count = warehouse.value("select count(distinct policy) + count(*) filter (policy is null) from rejected")
    if not count:
        return {"policies": 0}
    listing = _listing(run)
    if data.on_invalid == "fail":
        raise InputError(
            f'{listing}\nTo value the other policies meanwhile, set on_invalid = "quarantine" under [data].'
        )
    if data.layout != "census" and warehouse.value("select count(*) from faults where policy is null"):
        raise InputError(
            f"{listing}\nA row without a policy number could belong to any policy, so none can be set aside."
        )
    total = warehouse.value("select count(distinct policy) + count(*) filter (policy is null) from histories")
    share = f"{count:,} of {total:,} policies ({count / total:.1%})"
    if count > data.max_rejected * total:
        raise InputError(
            f"{listing}\n{share} are at fault, more than max_rejected = {data.max_rejected:.0%} under [data]."
        )
    run.warn("no_policy_set_aside", f"{share} are set aside and count in no figure; mend the rows in rejected.csv.")
    return {"policies": count}


def _labels(run: Run) -> dict[str, Any]:
    """Each label in the data with its state. An exact match wins; otherwise case and spacing are ignored."""
    model, data = run.model, run.settings.data
    exact = {"censored": NONE} | {state: n for n, state in enumerate(model.states)}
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


def _listing(run: Run) -> str:
    """Every kind of fault, with its count, its first rows and its remedy."""
    query = f"""
        select kind, count(*), min_by(struct_pack(name, row, policy, detail), (file, row), {_EXAMPLES})
        from faults join extract using (file) group by kind order by min((file, row)), kind
    """
    lines = ["The histories have faults."]
    for kind, count, examples in run.warehouse.execute(query).fetchall():
        lines.append(f"\n{kind.capitalize()}, in {count:,} row{'s' * (count > 1)}:")
        for example in examples:
            policy = "" if example["policy"] is None else f", policy {example['policy']}"
            lines.append(f"  {example['name']}, row {example['row']}{policy}: {example['detail']}.")
        lines.append("  " + _REMEDIES[kind].format(states=", ".join(run.model.states)))
    return "\n".join(lines)
