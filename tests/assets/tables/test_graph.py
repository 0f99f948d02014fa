"""A step depends on what it declares, and on nothing else."""

import ast
import shutil
from datetime import date
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.assets.tables import graph
from scaledflow.assets.tables.graph import STEPS, build_all, called_for

EVERYTHING = {
    "as_of": date(2024, 12, 31),
    "data": {"path": "histories.csv", "layout": "census", "entered": {"free_policy": "paid_up"}},
    "model": {
        "initial": "active",
        "transitions": {"active": ["free_policy", "surrender", "dead"], "free_policy": ["surrender", "dead"]},
        "scaled_states": ["free_policy"],
        "factor": "technical",
    },
    "technical_basis": {"age": 40, "end_age": 80, "mortality": {"table": "qx.csv"}},
    "payments": [
        {"name": "premium", "state": "active", "rate": -10, "end": 25},
        {"name": "pension", "state": ["active", "free_policy"], "rate": 100, "start": 25, "end": 40},
    ],
    "valuation": {
        "estimators": ["saj", "separable", "forward"],
        "horizon": 30,
        "curve": "curve.csv",
        "landmarks": [5],
        "segment_by": ["product"],
        "in_force": True,
        "tail": "technical",
        "bootstrap": 20,
    },
    "forward": {"force": {"active": 0.01}},
    "variants": [{"name": "halved", "factor": 0.5}],
}
BOOK = {key: EVERYTHING[key] for key in ("as_of", "data", "technical_basis", "payments")} | {
    "model": EVERYTHING["model"] | {"term": "80 - age"},
    "lookups": {"loading": {"path": "loading.csv", "by": ["size"]}},
    "basis": [
        {"from": ["active", "free_policy"], "to": "dead", "table": "qx.csv", "times": "loading"},
        {"from": ["active", "free_policy"], "to": "surrender", "force": 0.02},
        {"from": "active", "to": "free_policy", "estimate_by": []},
    ],
    "scenarios": [{"name": "stress", "curve": "curve.csv", "at_once": {"to": "surrender", "share": 0.4}}],
    "valuation": {"horizon": 30, "segment_by": ["product"], "in_force": True, "backtest": date(2020, 12, 31)},
}
APPROVED = BOOK | {"scenarios": [], "valuation": {"estimators": [], "approved_basis": "basis.csv"}}
# Between them they call for every step.
VALUATIONS = [parse(Settings, given) for given in (EVERYTHING, BOOK, APPROVED)]
PREVIOUS = Previous(date(2023, 12, 31))


def tables_of(step):
    return step.name, *step.also


def all_upstream(step, settings):
    return {far for near in step.upstream(settings) for far in (near, *all_upstream(near, settings))}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Each valuation, with a warehouse that holds all its tables."""
    folder = tmp_path_factory.mktemp("book")
    write_portfolio(folder, 100, 1, "csv", dated=True)
    (folder / "qx.csv").write_text("age,qx\n" + "".join(f"{age},0.01\n" for age in range(40, 80)))
    (folder / "curve.csv").write_text("maturity,rate\n1,0.02\n10,0.03\n")
    (folder / "loading.csv").write_text("size,loading\n0,1.2\n1,0.9\n")
    (folder / "basis.csv").write_text("from,to,cell,used,carried\nactive,free_policy,all,0.03,\n")
    found = [(Valuation(settings, folder), folder / f"{n}.duckdb") for n, settings in enumerate(VALUATIONS)]
    for valuation, path in found:
        with Run(valuation, path, folder / "scratch", PREVIOUS) as run:
            build_all(run)
    return found


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.name)
def test_a_step_builds_the_same_from_its_declared_upstream_alone(step, built, tmp_path):
    """In a new run, as when Dagster materialises one asset: no loader has kept anything, and no table is temporary."""
    cases = [(valuation, path) for valuation, path in built if step.when(valuation.settings)]
    assert cases, f"Add settings that call for {step.name} to VALUATIONS."
    for valuation, path in cases:
        with Run(valuation, shutil.copy(path, tmp_path), tmp_path, PREVIOUS) as run:

            def contents(run=run):
                return {table: run.warehouse.execute(f"from {table} order by all").df() for table in tables_of(step)}

            whole, record = contents(), run.built(step)
            for other in set(called_for(run.settings)) - all_upstream(step, run.settings):
                run.forget(other)
            again = run.build(step)
            assert not again.reused
            assert (again.findings, again.details) == (record.findings, record.details)
            for table, alone in contents().items():
                pd.testing.assert_frame_equal(alone, whole[table], rtol=1e-10, obj=table)


def test_each_step_comes_after_those_it_depends_on():
    assert [step.name for n, step in enumerate(STEPS) if not set(step.deps) <= set(STEPS[:n])] == []


def test_only_steps_are_imported_from_a_file_of_steps():
    homes = {step.build.__module__ for step in STEPS}
    taken = [
        (path.name, node.module, alias.name)
        for path in Path(graph.__file__).parent.rglob("*.py")
        if path.name != "graph.py"  # it names twin steps by their files
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if node.module in homes or f"{node.module}.{alias.name}" in homes
    ]
    assert taken
    assert [entry for entry in taken if not isinstance(getattr(import_module(entry[1]), entry[2]), Step)] == []
