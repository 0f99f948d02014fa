"""After a change to any setting, a run that reuses tables gives what a fresh run gives."""

from datetime import date, timedelta
from random import Random

import pandas as pd
import pytest

from scaledflow.assets.config import settings as sections
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.graph import build_all, called_for
from scaledflow.estimators.errors import InputError

TRANSITIONS = {"active": ["ill", "free", "dead"], "ill": ["dead"], "free": ["dead"]}
PREMIUM = {"name": "premium", "state": "active", "rate": -10, "end": 3}
PENSION = {"name": "pension", "state": ["active", "ill", "free"], "rate": 100, "start": 3, "end": 9}
BASE = {
    "as_of": date(2020, 12, 31),
    "data": {"path": "book.csv", "layout": "census", "entered": {"ill": "ill_on", "free": "free_on"}},
    "model": {"initial": "active", "transitions": TRANSITIONS, "scaled_states": ["free"], "factor": 0.5},
    "technical_basis": {"age": 40, "end_age": 50, "mortality": {"table": "qx.csv"}},
    "payments": [PREMIUM, PENSION],
    "valuation": {"horizon": 4, "in_force": True, "landmarks": [2]},
    "forward": {"force": {"active": 0.01}},
}
EVENTS = {"data.path": "events.csv", "data.layout": "events", "data.entered": {}, "valuation.in_force": False}
SEGMENTED = {"valuation.segment_by": ["product"]}
TECHNICAL = {"model.factor": "technical"}
VARIANTS = {"valuation.estimators": ["separable"], "variants": [{"name": "v", "factor": 0.1}]}
QUARANTINE = {"data.path": "faulty.csv", "data.on_invalid": "quarantine"}
BASIS = [
    {"from": list(TRANSITIONS), "to": "dead", "table": "qx.csv", "estimate_by": ["product"]},
    {"from": "active", "to": "ill", "estimate_by": ["duration"], "bands": {"duration": [1]}},
    {"from": "active", "to": "free", "force": "0.1 * uptake"},
]
APPROVED = ["active+ill+free,dead,A", "active+ill+free,dead,B", "active,ill,under 1", "active,ill,1 and over"]
LOOKUP = {"path": "uptake.csv", "by": ["product"]}
ON_A_BASIS = {"basis": BASIS, "lookups": {"uptake": LOOKUP}, "scenarios": [{"name": "up", "shift": 0.01}]}
BOOK = ON_A_BASIS | {"model.term": "50 - age", "valuation.backtest": date(2018, 12, 31), "valuation.landmarks": [0]}

# A key, its new value, and the other settings under which it matters.
QUICK = [
    ("model.transitions", {"active": ["ill", "free", "dead"], "free": ["dead"], "ill": ["dead"]}, {}),
    ("segments", [{"where": {"product": "A"}, "factor": "technical"}], EVENTS | SEGMENTED),
    ("lookups", {"uptake": LOOKUP | {"by": ["age"]}}, BOOK),
]
OTHERS = [
    ("as_of", date(2019, 12, 31), {}),
    ("data.path", "faulty.csv", {}),
    ("data.layout", "spells", {}),
    ("data.time_unit", "months", EVENTS),
    ("data.columns", {"size": "age"}, {}),
    ("data.states", {"dead": "censored"}, {}),
    ("data.entered", {"free": "free_on", "ill": "ill_on"}, {}),
    ("data.happened", {"ill": "product"}, {}),
    ("data.observed_from", date(2018, 1, 1), {}),
    ("data.ends", "inclusive", {"data.path": "spells.csv", "data.layout": "spells", "data.entered": {}}),
    ("data.last_day", ["dead"], {}),
    ("data.order", "newest first", EVENTS),
    ("data.zero", "never", {}),
    ("data.whole_months", True, EVENTS),
    ("data.factor_unit", "per cent", {"model.factor": "recorded"}),
    ("data.numbering", "by file", {}),
    ("data.labels", "exact", SEGMENTED),
    ("data.accept", ["factor"], {}),
    ("data.on_invalid", "fail", QUARANTINE),
    ("data.max_rejected", 0.001, QUARANTINE),
    ("data.encoding", "utf-16", {}),
    ("data.delimiter", ";", {}),
    ("data.decimal", ",", EVENTS),
    ("data.date_format", "%Y-%d-%m", {}),
    ("data.header_row", 2, {}),
    ("model.initial", "ill", {}),
    ("model.scaled_states", ["ill"], {}),
    *(("model.factor", factor, {}) for factor in (0.2, "technical", "recorded")),
    ("technical_basis.interest", 0.05, TECHNICAL),
    ("technical_basis.age", 41, TECHNICAL),
    ("technical_basis.end_age", 48, TECHNICAL),
    ("technical_basis.death_state", "ill", TECHNICAL),
    ("technical_basis.mortality", {"a": 0.1, "b": 0, "c": 1}, TECHNICAL),
    *(("payments", [PREMIUM | {"rate": -20}, PENSION], context) for context in ({}, TECHNICAL)),
    ("segments", [{"where": {"product": "A"}, "factor": 0.1}], SEGMENTED),
    ("segments", [{"where": {"product": "A"}, "payments": [{"name": "pension", "rate": 1}]}], SEGMENTED),
    ("variants", [{"name": "v", "factor": 0.9}], VARIANTS),
    ("forward.force", {"active": 0.05}, {"valuation.estimators": ["forward"]}),
    ("valuation.estimators", ["separable", "saj"], {"valuation.estimators": ["saj", "separable"]}),
    ("valuation.horizon", 3, VARIANTS),
    ("valuation.step", 0.5, {"valuation.bootstrap": 20}),
    ("valuation.landmarks", [1], {}),
    ("valuation.segment_by", ["age"], SEGMENTED),
    ("valuation.bands", {"age": [41]}, {"valuation.segment_by": ["age"], "valuation.bands": {"age": [42]}}),
    ("valuation.interest", 0.03, VARIANTS),
    ("valuation.curve", "curve.csv", {}),
    *(("valuation.shifts", shifts, {}) for shifts in ([], [0.02])),
    ("valuation.in_force", False, {}),
    ("valuation.tail", "technical", VARIANTS),
    ("valuation.thin", 3, {}),
    ("valuation.standard_errors", False, {}),
    *(("valuation.bootstrap", n, {"valuation.estimators": ["cmaj"], "valuation.bootstrap": 20}) for n in (0, 21)),
    ("valuation.draws", 2, {"valuation.estimators": ["cmaj"]}),
    ("valuation.seed", 2, {"valuation.estimators": ["cmaj"], "valuation.bootstrap": 20}),
    ("valuation.epsilon", 0.5, {}),
    ("basis", [*BASIS[:2], BASIS[2] | {"estimate_by": []}], BOOK),
    ("basis", [BASIS[0] | {"full_credibility": 50}, *BASIS[1:]], ON_A_BASIS),
    ("basis", BASIS, {"lookups": {"uptake": LOOKUP}}),
    ("basis", [], ON_A_BASIS | {"scenarios": []}),
    ("scenarios", [{"name": "up", "curve": "curve.csv", "forces": [{"to": "dead", "times": "age / 20"}]}], BOOK),
    ("model.term", 4, BOOK),
    ("model.factor", "duration / 9", BOOK),
    ("technical_basis.interest", "age / 1000", BOOK | TECHNICAL),
    ("payments", [PREMIUM | {"scaled": False}, PENSION | {"rate": "age"}], BOOK),
    ("as_of", date(2019, 12, 31), BOOK),
    ("valuation.study", [date(2017, 1, 1), date(2019, 1, 1)], BOOK),
    ("valuation.approved_basis", "approved.csv", BOOK),
    ("valuation.backtest", date(2019, 6, 30), BOOK),
    ("valuation.curve", "curve.csv", BOOK),
    ("valuation.step", 0.5, BOOK),
    ("valuation.segment_by", ["product"], BOOK),
    ("valuation.thin", 100, BOOK),
    ("valuation.standard_errors", False, BOOK),
]
# These change no table, or say which part of a workbook or a database to read.
UNTRIED = {"title", "schedule", "compute", "currency", "placeholder"}
UNTRIED |= {"data.sheet", "data.hidden_rows", "data.table", "data.utc_midnights"}
UNTRIED |= {"data.database_env", "data.query"}  # they need a server: see tests/assets/remote


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("book"), Random(1)
    lines = ["policy,issue,ill_on,free_on,exit,status,factor,product,age"]
    for policy in range(60):
        issue = date(2016, 1, 1) + timedelta(random.randrange(600))
        moved, died = (issue + timedelta(days) for days in sorted(random.sample(range(1, 1500), 2)))
        state, dies = random.choice(list(TRANSITIONS)), random.random() < 0.5
        entered = [moved if state == name else "" for name in ("ill", "free")]
        ending = (died, "dead") if dies else ("", state)
        lines.append(",".join(map(str, [policy, issue, *entered, *ending, 0.7, random.choice("AB"), 40 + policy % 3])))
    files = {
        "book.csv": lines,
        "faulty.csv": [*lines, "X,2016-01-01,,,,nonsense,,A,40"],
        "events.csv": ["policy,time,state,product", "1,0,active,A", "1,2.5,dead,A", "2,1,free,A", "2,3,dead,A"],
        "spells.csv": ["policy,start,stop,from", "1,2016-01-01,2016-12-31,active", "1,2017-01-01,,ill"],
        "qx.csv": ["age,qx", *(f"{age},0.02" for age in range(40, 50))],
        "curve.csv": ["maturity,rate", "1,0.02", "5,0.04"],
        "uptake.csv": ["product,age,uptake", "A,40,1", "B,42,2"],
        "approved.csv": ["from,to,cell,used,carried", *(f"{cell},0.5," for cell in APPROVED)],
    }
    for name, rows in files.items():
        (folder / name).write_text("\n".join(rows) + "\n")
    return folder


def tables(folder, warehouse, changes):
    """Every table of a run in that warehouse, or its refusal."""
    given = {key: dict(value) if isinstance(value, dict) else value for key, value in BASE.items()}
    for key, value in changes.items():
        section, _, name = key.rpartition(".")
        (given[section] if section else given)[name] = value
    with Run(Valuation(parse(sections.Settings, given), folder), warehouse, warehouse.parent / "scratch") as run:
        try:
            build_all(run)
        except InputError as refusal:
            return {"refusal": pd.DataFrame([str(refusal)])}
        names = ["findings", *(name for step in called_for(run.settings) for name in (step.name, *step.also))]
        return {name: run.warehouse.execute(f"from {name} order by all").df() for name in names}


@pytest.mark.parametrize(
    ("key", "value", "context"),
    [pytest.param(*case, id=case[0], marks=[] if case in QUICK else pytest.mark.slow) for case in QUICK + OTHERS],
)
def test_a_reusing_run_equals_a_fresh_one(folder, tmp_path, key, value, context):
    assert "refusal" not in tables(folder, tmp_path / "reusing.duckdb", context)
    reusing, fresh = (
        tables(folder, tmp_path / f"{run}.duckdb", context | {key: value}) for run in ("reusing", "fresh")
    )
    assert reusing.keys() == fresh.keys()
    for name, table in fresh.items():
        pd.testing.assert_frame_equal(reusing[name], table, check_like=True, rtol=1e-10, obj=name)


def test_every_setting_is_changed_above():
    inner = {"data": sections.Data, "model": sections.ModelSection, "technical_basis": sections.TechnicalBasisSection}
    inner |= {"valuation": sections.ValuationSection, "forward": sections.Forward}
    keys = {f"{name}.{key}" for name, section in inner.items() for key in section.model_fields}
    keys |= sections.Settings.model_fields.keys() - inner.keys()
    assert keys - UNTRIED == {key for key, _, _ in QUICK + OTHERS}
