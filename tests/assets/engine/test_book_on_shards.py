"""A book by shards equals the book in one piece. Here the shards take turns; test_cluster.py has real workers."""

import pickle
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from support.book.random_books import random_book
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import parse
from scaledflow.assets.engine.run import Previous
from scaledflow.assets.tables.graph import called_for
from scaledflow.estimators.errors import InputError

SCENARIOS = [
    {"name": "interest", "shift": -0.01},
    {"name": "deaths", "at_once": {"to": "dead", "share": 0.1}, "only_if_worse": True},
]


class InTurn:
    """Tasks and results are pickled, as for a worker."""

    def __init__(self, compute, folder):
        self.folder, self.shards, self.threads, self.memory_limit = Path(folder), compute.shards, 1, None
        self.folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def map(self, function, items):
        sent = (pickle.loads(pickle.dumps((function, item))) for item in items)
        return [pickle.loads(pickle.dumps(work(item))) for work, item in sent]


@pytest.fixture(autouse=True)
def in_turn(monkeypatch):
    monkeypatch.setattr("scaledflow.assets.engine.run.Cluster", InTurn)


def on_shards(settings, shards):
    return settings | {"compute": {"workers": 1, "shards": shards}}


def assert_same(frame, settings, shards, previous=None):
    names = [step.name for step in called_for(parse(Settings, settings)) if step.exported]
    names += ["review", "policy_terms", "in_force"]
    whole, parts = (tables(frame, s, *names, previous=previous) for s in (settings, on_shards(settings, shards)))
    for name in (*names, "findings"):
        # A standard error that is 0 is the root of rounding, so it gets an absolute tolerance.
        pd.testing.assert_frame_equal(parts[name], whole[name], rtol=1e-10, atol=1e-7, obj=name)
    return whole


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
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
    whole = assert_same(UNEVEN, settings, 9)
    assert list(whole.policy_reserves["policy"]) == ["a", "e"]
    assert whole.warning("jumps_before_payment_end")


def test_a_fault_names_its_row():
    with pytest.raises(InputError, match="row 4, policy d"):
        tables(UNEVEN, on_shards(BY_KIND, 3), "basis")
