import os
from functools import partial

import duckdb

from scaledflow.assets.engine.machine import cores


def test_the_cores_are_the_least_of_the_quota_and_those_allowed(monkeypatch):
    monkeypatch.setattr(duckdb, "connect", partial(duckdb.connect, config={"threads": 3}))
    for allowed, wanted in ((64, 3), (2, 2)):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, allowed=allowed: set(range(allowed)), raising=False)
        assert cores() == wanted
