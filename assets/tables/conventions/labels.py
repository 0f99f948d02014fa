"""What the labels in the data stand for: a state, or another spelling of one label."""

import re
import unicodedata
from typing import Any

import numpy as np

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.run import Run
from scaledflow.assets.reading.values.cells import BLANK_WORDS
from scaledflow.assets.storage.quoting import listed
from scaledflow.assets.tables.conventions.inquiry import Inquiry
from scaledflow.estimators.samples.spells import NONE

_STATE_COLUMNS = {"events": ["state"], "spells": ["from_state", "to_state"], "census": ["status"]}


def state_labels(run: Run) -> dict[str, Any]:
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
    columns = [column for column in _STATE_COLUMNS[data.layout] if column in run.details("histories")["types"]]
    query = " union ".join(f"select distinct {column} from histories" for column in columns)
    found = {}
    for (label,) in run.warehouse.execute(query).fetchall():
        fitting = {exact[label]} if label in exact else loose.get(_loosely(label or ""), set())
        if not fitting and "to_state" in columns and label and label.lower() in BLANK_WORDS:
            fitting = {NONE}  # NA under `to` is how R writes a blank
        if len(fitting) == 1:
            found[label] = min(fitting)
    return {"label": list(found), "state": np.array(list(found.values()), np.int16)}


def spellings(inquiry: Inquiry) -> None:
    """In the columns of segments and formulas. Spellings that the valuation file tells apart stay apart."""
    run, named = inquiry.run, named_texts(inquiry.run.settings)
    rows: dict[str, list[str]] = {"name": [], "label": [], "spelt": []}
    texts = [
        name for name, kind in inquiry.types.items() if kind == "text" and name.startswith(("segment_", "column_"))
    ]
    for column in texts if inquiry.data.labels != "exact" else ():
        query = f"select {column} from histories where {column} is not null group by all order by count(*) desc, 1"
        groups: dict[str, list[str]] = {}
        for (label,) in run.warehouse.execute(query).fetchall():
            groups.setdefault(_plainly(label).casefold(), []).append(label)
        for label in _chosen(run.settings, column):  # the data may all spell it another way
            if label not in (group := groups.get(_plainly(label).casefold(), [label])):
                group.append(label)
        twins = [group for group in groups.values() if len(group) > 1 and len({*group} & {*named}) < 2]
        for group in twins:
            group.sort(key=lambda label: (label not in named, label != _plainly(label)))
            rows["name"] += [column] * len(group)
            rows["label"] += group
            rows["spelt"] += group[:1] * len(group)
        if twins:
            inquiry.read.respelt.append(column)
            how = (
                f"Under '{inquiry.header(column)}', labels that differ only in case, a no-break space or a trailing .0 "
                f"were read as one, such as {listed(map(_visibly, twins[0]), 3)}"
            )
            inquiry.say(
                how, stated=bool(inquiry.data.labels), confirm='confirm that with labels = "loose", or set "exact"'
            )
    run.warehouse.put("spellings", rows)


def _chosen(settings: Settings, column: str) -> list[str]:
    """The labels that `where` lists for a column of ours."""
    names = [name for n, name in enumerate(settings.valuation.segment_by) if column == f"segment_{n}"]
    return [label for terms in settings.segments for name in names for label in terms.where.get(name, [])]


def named_texts(settings: Settings) -> list[str]:
    """The labels that `where` lists, and those that a formula quotes."""
    formulas = settings.model_dump_json(
        include={"model", "technical_basis", "payments", "basis", "scenarios", "segments"}
    )
    chosen = [value for terms in settings.segments for values in terms.where.values() for value in values]
    return sorted({*re.findall(r"'([^'\"]*)'", formulas), *chosen})


def _plainly(label: str) -> str:
    spaced = " ".join(unicodedata.normalize("NFC", label).replace("\u200b", "").split())
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", spaced)


def _loosely(label: str) -> str:
    return _plainly(label.replace("_", " ")).casefold()


def _visibly(label: str) -> str:
    return label.replace("\xa0", "<no-break space>")
