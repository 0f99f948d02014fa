"""What a run records of a step."""

import math

from support import terms

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step


def test_findings_are_stored_as_given_and_replaced_by_the_next_build(tmp_path):
    given = [("a", None, "first", None), ("a", "north", "second", math.inf), ("b", "south", "third", math.nan)]

    @step("inputs", watches_files=True)
    def doubts(run):
        for check, segment, message, stake in given:
            run.warn(check, message, segment, stake)

    valuation, path = Valuation(parse(Settings, terms.settings()), tmp_path), tmp_path / "warehouse.duckdb"
    for _ in range(2):
        with Run(valuation, path, tmp_path / "scratch") as run:
            assert repr([tuple(found) for found in run.build(doubts).findings]) == repr(given)
            assert repr(run.warehouse.execute("select * exclude asset from findings").fetchall()) == repr(given)
        given = given[:1]
