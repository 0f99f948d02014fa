"""Rows in order stream to the tables that a sort gives, and no order is taken on trust."""

from datetime import date
from pathlib import Path
from random import Random

import pandas as pd
import pytest
from support import awkward, terms
from support.compare import value
from support.portfolios import shuffled

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine import in_order
from scaledflow.assets.engine import run as runs
from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.warehouse import Warehouse
from scaledflow.assets.tables.graph import called_for
from scaledflow.estimators.errors import InputError

QUERIES = ["from stays order by all", "from faults order by all", "from rejected", "from spells", "from conventions"]
BOTH = {"stays": True, "spells": True}


@pytest.fixture
def built(tmp_path, monkeypatch):
    """The tables up to `spells`, and for each that was tried whether it streamed."""

    def build(frame, settings, rows_a_slice, path=None):
        streamed, settings = {}, parse(Settings, settings | {"compute": {"threads": 3}})

        def stream(warehouse, query, *rest):
            streamed[query.table] = in_order.stream(warehouse, query, *rest)
            return streamed[query.table]

        monkeypatch.setattr(runs, "stream", stream)
        monkeypatch.setattr(in_order, "ROWS_A_SLICE", rows_a_slice)
        with Run(Valuation(settings, Path.cwd(), frame=frame), path, tmp_path) as run:
            for step in called_for(settings):
                if not run.warehouse.has("spells"):
                    run.build(step)
            found = {query: run.warehouse.execute(query).fetchall() for query in QUERIES}
            return found | {name: run.warehouse.schema(name) for name in ("stays", "spells")}, streamed

    return build


def streamed_like_sorted(built, frame, settings):
    (found, streamed), (expected, tried) = built(frame, settings, 1), built(frame, settings, 10**9)
    assert not tried
    assert found == expected
    return streamed


@pytest.mark.parametrize("kind", awkward.KINDS)
@pytest.mark.parametrize(("factor", "is_dated"), [("recorded", True), ("technical", False)])
def test_streaming_gives_the_tables_of_a_sort(built, kind, factor, is_dated):
    random = Random(kind)
    frame, settings = awkward.extract(random, kind, factor, is_dated)
    assert streamed_like_sorted(built, frame, settings) == BOTH
    mixed = shuffled(random, frame.assign(policy="P" + frame["policy"].astype(str)))
    for rows in (frame, mixed):
        streamed = streamed_like_sorted(built, awkward.spoilt(random, rows), settings)
        assert streamed == (BOTH if rows is frame or kind != "census" else {})


def test_exercises_at_any_time_find_their_stretch_of_the_technical_reserve(built):
    frame, settings = awkward.extract(Random(1), "spells", "technical", False, 300, ticks=None)
    # The basis ends at 14.5 years: on its last knot, just after it, and long after.
    late = [(1000 + n, 1, 0, stop, "active", "free") for n, stop in enumerate((0, 14.5, 14.51, 90))]
    frame = pd.concat([frame, pd.DataFrame(late, columns=["policy", "size", "start", "stop", "from", "to"])])
    assert streamed_like_sorted(built, frame, settings) == BOTH


def test_late_observation_streams_too(built):
    frame, settings = awkward.extract(Random(2), "census", "technical", True)
    settings["data"]["observed_from"] = date(2019, 12, 31)
    assert streamed_like_sorted(built, frame, settings) == BOTH


def test_segments_are_still_sorted(built):
    frame, settings = awkward.extract(Random(3), "events", 0.5, False)
    settings["valuation"]["segment_by"] = ["branch"]
    assert streamed_like_sorted(built, frame.assign(branch=frame["policy"] % 3), settings) == {"stays": True}


def test_rows_that_only_seem_to_be_in_order_are_sorted_after_all(built, tmp_path):
    # Rounded to months, B's rows both start at 1, and the one that starts later stops first.
    rows = [("A", 0, 1, "active", None), ("B", 0.999, 2, "active", "dead"), ("B", 1.001, 1.002, "active", None)]
    frame = pd.DataFrame(rows, columns=["policy", "start", "stop", "from", "to"])
    settings = terms.settings("spells", factor=1) | {"data": {"layout": "spells", "whole_months": True}}
    assert streamed_like_sorted(built, frame, settings)["stays"] is False
    assert len(built(frame, settings, 1, tmp_path / "file.duckdb")[0]["from stays order by all"]) == 3


def test_a_row_without_a_number_is_still_named(built):
    frame = pd.DataFrame({"policy": [1, None, 2], "duration": 1, "status": "dead"})
    with pytest.raises(InputError, match="No policy number, in 1 row"):
        built(frame, terms.settings("census", factor=1), 1)


def test_no_label_need_be_known(built):
    frame = pd.DataFrame({"policy": [1, 2], "duration": 1, "status": "gone"})
    with pytest.raises(InputError, match="Unknown state, in 2 rows"):
        built(frame, terms.settings("census", factor=1), 1)


def test_a_streamed_estimate_by_hand(monkeypatch):
    # policy  observed  ends in
    #   1      (0, 1]   dead, from free x 1/2 since that instant
    #   2      (0, 2]   censored
    #   3      (1, 2]   censored     so half go free at 1, and die with half their H
    monkeypatch.setattr(in_order, "ROWS_A_SLICE", 1)
    rows = [(1, 0, 1, "active", "free"), (1, 1, 1, "free", "dead"), (2, 0, 2, "active", None)]
    frame = pd.DataFrame([*rows, (3, 1, 2, "active", None)], columns=["policy", "start", "stop", "from", "to"])
    scaled = value(frame, terms.settings("spells", factor=0.5)).occupation.query("time == 2").set_index("state")
    assert scaled["scaled"].to_dict() == {"active": 1 / 2, "free": 0, "lapsed": 0, "dead": 1 / 4}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("(1, 1), (1, 1), (1, 2), (1, null), (1, null), (2, 0)", True),
        ("(1, null), (2, 1)", True),
        ("(1, null), (1, 2)", False),
        ("(1, 2), (1, 1)", False),
        ("(1, 1), (2, 1), (1, 2)", False),
        ("(null, 1), (1, 1)", False),
        ("(1, 1), (null, 1)", False),
    ],
)
def test_order_is_by_policy_and_then_with_nulls_last(monkeypatch, rows, expected):
    monkeypatch.setattr(in_order, "ROWS_A_SLICE", 1)
    with Warehouse() as warehouse:
        warehouse.execute(f"create table t as from (values {rows}) as t (policy, start)")
        assert in_order.is_in_order(warehouse, "t", ["start"]) is expected
        policies = {row[0] for row in warehouse.execute("from t").fetchall()}
        assert in_order.count_policies(warehouse, "t") == len(policies)
