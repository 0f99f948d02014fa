"""A book by shards, or in batches, equals the book in one piece.

Here the shards take turns; test_cluster.py has real workers.
"""

import math
from datetime import date
from unittest.mock import patch

import pandas as pd
import pytest
from support.book.random_books import random_book
from support.book.running import ONE_LIFE, census, changed, tables
from support.in_turn import InTurn

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.tables.graph import CHECKING, build_all, called_for
from scaledflow.assets.tables.loaders.by_policy.book import each, policy_name
from scaledflow.assets.tracing.explain import explain
from scaledflow.estimators.errors import InputError

SCENARIOS = [
    {"name": "interest", "shift": -0.01},
    {"name": "deaths", "at_once": {"to": "dead", "share": 0.1}, "only_if_worse": True},
]


@pytest.fixture(autouse=True)
def in_turn(monkeypatch):
    monkeypatch.setattr("scaledflow.assets.engine.run.Cluster", InTurn)


def batches_of(policies):
    return patch("scaledflow.assets.engine.batches.POLICIES_A_BATCH", policies)


def on_shards(settings, shards):
    return settings | {"compute": {"workers": 1, "shards": shards}}


def assert_same(frame, settings, shards, previous=None):
    names = [step.name for step in called_for(parse(Settings, settings)) if step.exported]
    names += ["review", "policy_terms", "in_force"]
    whole, parts = (tables(frame, s, *names, previous=previous) for s in (settings, on_shards(settings, shards)))
    with batches_of(math.ceil(len(whole.policy_terms) / shards)):
        in_batches = tables(frame, settings, *names, previous=previous)
    for name in (*names, "findings"):
        for found in (parts, in_batches):
            # A standard error that is 0 is the root of rounding, so it gets an absolute tolerance.
            pd.testing.assert_frame_equal(found[name], whole[name], rtol=1e-10, atol=1e-7, obj=name)
    return whole


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_every_table_and_warning_of_a_random_book(seed, tmp_path):
    book = random_book(seed, tmp_path)
    asked = {"estimators": ["saj"], "landmarks": [1], "segment_by": ["channel"], "backtest": date(2015, 12, 31)}
    segments = [{"where": {"channel": "bank"}, "technical_basis": {"interest": 0.005}}]
    settings = changed(book.settings, valuation=asked, scenarios=SCENARIOS, segments=segments)
    whole = assert_same(book.frame(), settings, 2 + seed, Previous(date(2023, 12, 31)))
    assert len(whole.movement)
    assert len(whole.findings)


UNEVEN = census(
    "policy, issue,      exit,       status, size, term, kind",
    "a,      2019-12-31,           , active, 1,    10,   x",
    "b,      2025-06-30,           , active, 2,    10,   y",
    "c,      2015-12-31, 2016-12-31, dead,   4,    1.5,  x",
    "d,      2015-12-31,           , active, 8,        , z",
    "e,      2024-09-30,           , active, 16,   3,    w",
    ",       2020-09-30,           , active, 16,   3,    w",
)
BY_KIND = changed(ONE_LIFE, basis=[{"from": "active", "to": "dead", "estimate_by": ["kind"]}])


def test_shards_with_nobody_observed_in_force_or_sound():
    claim = {"name": "claim", "from": "active", "to": "dead", "amount": 3, "end": 1}
    settings = changed(
        BY_KIND,
        data={"on_invalid": "quarantine", "max_rejected": 0.5},
        payments=[*ONE_LIFE["payments"], claim],
        valuation={"estimators": ["saj"]},
    )
    whole = assert_same(UNEVEN, settings, 5)
    assert list(whole.policy_reserves["policy"]) == ["a", "e"]
    assert whole.warning("jumps_before_payment_end")


@pytest.mark.parametrize("issue", ["2024-12-31", "2019-12-31"])
def test_a_segment_that_is_first_seen_on_the_valuation_date(issue):
    policies = census(
        "policy, issue,      entry,      exit,       status, size, term, kind",
        "a,      2019-12-31, 2019-12-31,           , active, 1,    10,   old",
        "b,      2019-12-31, 2019-12-31, 2021-12-31, dead,   2,    10,   old",
        f"c,     {issue},    2024-12-31,           , active, 4,    10,   new",
    )
    settings = changed(ONE_LIFE, valuation={"estimators": ["saj"], "segment_by": ["kind"]})
    assert assert_same(policies, settings, 2).reserve == {"a": 1, "c": 4}


def test_the_movement_starts_from_the_rows_that_one_machine_kept(tmp_path):
    rows = "policy, issue, exit, status, size, term", "a, 2019-12-31, , active, 1, 10"
    then, kept = date(2023, 12, 31), tmp_path / "previous.duckdb"
    tables(census(*rows, "b, 2019-12-31, , active, 2, 10"), ONE_LIFE | {"as_of": then}, "portfolio", warehouse=kept)
    today = census(*rows, "c, 2019-12-31, , active, 4, 10")
    moved = assert_same(today, ONE_LIFE, 2, Previous(then, kept)).movement.set_index("step")["reserve"]
    assert moved[["opening", "exits", "new business", "closing"]].tolist() == [3, -2, 4, 5]


def test_a_fault_names_its_row():
    with pytest.raises(InputError, match="row 4, policy d"):
        tables(UNEVEN, on_shards(BY_KIND, 3), "basis")
    with batches_of(2), pytest.raises(InputError, match="row 4, policy d"):
        tables(UNEVEN, BY_KIND, "basis")


def test_a_batch_names_its_own_policies_and_leaves_nothing_behind(tmp_path):
    file = write_mixed_book(tmp_path, 30, 1)
    with batches_of(12), Run(Valuation.load(file), tmp_path / "it's a.duckdb", tmp_path / "scratch") as run:
        build_all(run, CHECKING)
        before = run.warehouse.execute("show all tables").fetchall()
        policies = run.warehouse.value("select list(policy::varchar order by own) from policy_columns")
        assert each(run, lambda batch: policy_name(batch, 1)) == policies[1::10]
        with pytest.raises(ZeroDivisionError):
            each(run, lambda batch: batch.warehouse.put("half_made", {"own": [0]}) or 1 / 0, making=["half_made"])
        assert run.warehouse.execute("show all tables").fetchall() == before


def test_model_points_that_reach_across_shards():
    points = census("policy, issue, exit, status, term, policies", "7, 2019-12-31, , active, 10, 5")
    whole, parts = (tables(points, s, "policy_reserves").policy_reserves for s in (ONE_LIFE, on_shards(ONE_LIFE, 2)))
    assert whole["reserve"].tolist() == [5]
    pd.testing.assert_frame_equal(parts, whole)


@pytest.mark.slow
def test_the_published_folder_has_each_reserve_and_no_projection(scaledflow, tmp_path):
    file = write_mixed_book(tmp_path, 300, 1)
    file.write_text(file.read_text().replace("[valuation]", "[valuation]\nestimators = []"))
    scaledflow(f"run {file.name} --out out")
    whole = (tmp_path / "out" / "policy_reserves.csv").read_text()
    with pytest.raises(InputError, match="987654321"):
        explain(tmp_path / "out", "987654321")
    file.write_text(file.read_text() + "[compute]\nworkers = 1\nshards = 3\n")
    scaledflow(f"run {file.name} --out out")
    assert (tmp_path / "out" / "policy_reserves.csv").read_text() == whole
    policy = whole.splitlines()[-1].split(",")[0]
    assert "Its reserve" in scaledflow(f"explain out {policy}")
    unknown = explain(tmp_path / "out", "987654321")[-1].text
    assert "not in force" in unknown and "cannot tell whether the extract has this number" in unknown
    with pytest.raises(InputError, match="keeps no policy's terms"):
        explain(tmp_path / "out", policy, tmp_path / "one.csv")
