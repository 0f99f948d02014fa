"""The previous valuation, opened beside this one: as published, or else worked out again from its own inputs."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.tables.in_force.reserves import unit_reserves
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.assets.tables.loaders.rates import life_tables
from scaledflow.estimators.errors import InputError


@contextmanager
def open_previous(run: Run, previous: Previous) -> Iterator[Run]:
    """A run on a private copy, with today's contract. Raises InputError if the two dates cannot be compared."""
    if run.settings.as_of is None or previous.as_of >= run.settings.as_of:
        raise InputError(f"{previous.as_of} is not before this valuation date.")
    with TemporaryDirectory(dir=run.scratch) as folder:
        copy = Path(folder) / "previous.duckdb"
        if previous.warehouse:
            shutil.copyfile(previous.warehouse, copy)
        with Run(run.valuation.at(previous.as_of), copy, Path(folder)) as old:
            if not _fits(old, run):
                _build_with_upstream(old, unit_reserves, set())
            numbered = any("policy" not in side.details(histories)["types"] for side in (old, run))
            if numbered and old.details(extract) != run.details(extract):
                raise InputError("without a policy column, the rows of two extracts cannot be matched.")
            old.keep(life_tables, run.load(life_tables))
            yield old


def _fits(old: Run, run: Run) -> bool:
    """Whether the published tables are all there, with the same states and segment columns as today's."""
    if not all(map(old.warehouse.has, ("spells", "transition_table", "in_force", "unit_reserves"))):
        return False
    shape = "select (select list(states order by state) from states), max(len(labels)) from segments"
    return bool(old.warehouse.execute(shape).fetchall()[0] == run.warehouse.execute(shape).fetchall()[0])


def _build_with_upstream(run: Run, step: Step, done: set[Step]) -> None:
    for upstream in step.upstream(run.settings):
        if upstream not in done:
            _build_with_upstream(run, upstream, done)
    run.build(step)
    done.add(step)
