"""The previous valuation, opened beside this one: its totals as published, and its policies on today's terms."""

import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.engine.step import Details, Step
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.in_force.reserves import in_force, portfolio
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.sources import extract, interest_curve, mortality_tables
from scaledflow.estimators.errors import InputError

_TOTALS = """
    select
        segment, sum(policies),
        fsum(coalesce(reserve, 'nan') order by state), fsum(coalesce(tail, 'nan') order by state)
    from portfolio group by segment
"""


class PreviousRun(NamedTuple):
    opening: dict[str, tuple[int, float, float]]  # each segment's policies, reserve and tail, as published
    run: Run  # its histories and its curve under today's settings, built as far as the policies in force
    restated: bool  # its own histories could not serve, so they are those of another extract


@contextmanager
def open_previous(run: Run, previous: Previous, needed: tuple[Step, ...] = ()) -> Iterator[PreviousRun]:
    """Work on a private copy, and build `needed` there too. Raises InputError if the two dates cannot be compared."""
    if run.settings.as_of is None or previous.as_of >= run.settings.as_of:
        raise InputError(f"{previous.as_of} is not before this valuation date.")
    then = run.valuation.at(previous.as_of)
    with TemporaryDirectory(dir=run.scratch) as name:
        folder, copy = Path(name), Path(name) / "previous.duckdb"
        if previous.warehouse:
            shutil.copyfile(previous.warehouse, copy)
        with Run(then, copy, folder) as old:
            has_rows = old.warehouse.has("histories") and bool(old.details(histories))
            keeps_rows = has_rows and _read_alike(old, previous)
            if not old.warehouse.has("portfolio"):
                done = _adopt(old, interest_curve, *[extract, histories] * keeps_rows) if previous.warehouse else set()
                _build(old, portfolio, done)
                has_rows = keeps_rows = not old.is_sharded
            opening = {segment: tuple(sums) for segment, *sums in old.warehouse.execute(_TOTALS).fetchall()}
            files = _hashes(old)
            numbered = any("policy" not in side.details(histories)["types"] for side in (run, *[old] * has_rows))
        if numbered and files != _hashes(run):
            raise InputError("without a policy column, the rows of two extracts cannot be matched.")

        # Its own rows are best, then its own files. Today's extract holds the previous date too, but with hindsight.
        sources = [(then, True)] * keeps_rows + [(then, False), (_with_extract_of(run.valuation, then), False)]
        for source in sources:
            with Run(source[0], copy, folder) as old:
                try:
                    done = _adopt(old, interest_curve, *[extract, histories] * source[1]) | _lend_mortality(run, old)
                    for step in (in_force, transition_table, *needed):
                        _build(old, step, done)
                except InputError:
                    if source is sources[-1]:
                        raise
                    continue
                yield PreviousRun(opening, old, _hashes(old) != files)
                return


def _hashes(run: Run) -> list[str]:
    return [sha256 for (sha256,) in run.warehouse.execute("select sha256 from extract order by file").fetchall()]


def _read_alike(old: Run, previous: Previous) -> bool:
    """Whether today's settings would read the same columns. For another release only its manifest can tell."""
    if old.is_current(histories):
        return True
    with suppress(OSError, ValueError, KeyError, InputError):
        manifest = json.loads(Path(previous.warehouse or "").with_name("manifest.json").read_bytes())
        return histories.reads(parse(Settings, _given(manifest["settings"]))) == histories.reads(old.settings)
    return False


def _given(value: Any) -> Any:
    """A manifest has null for a key that the valuation file left out."""
    if isinstance(value, dict):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return [_given(item) for item in value] if isinstance(value, list) else value


def _with_extract_of(today: Valuation, then: Valuation) -> Valuation:
    data = today.settings.data.model_copy(update={"path": [today.dated(path) for path in today.settings.data.path]})
    return replace(then, settings=then.settings.model_copy(update={"data": data}))


def _adopt(run: Run, *steps: Step) -> set[Step]:
    """Take tables as they are stored, whatever built them and whatever has become of their files."""
    for step in steps:
        details = run.details(step)
        run.warehouse.execute(f"alter table {step.name} rename to adopted")
        _build_by(run, step, details, lambda table: run.warehouse.execute(f"alter table adopted rename to {table}"))
    return set(steps)


def _lend_mortality(run: Run, old: Run) -> set[Step]:
    """The technical basis is among the terms, so it is today's, also where its path holds the date."""
    if mortality_tables.when(run.settings):
        rows = run.warehouse.columns("from mortality_tables")
        _build_by(old, mortality_tables, run.details(mortality_tables), lambda table: old.warehouse.put(table, rows))
    return {mortality_tables}


def _build_by(run: Run, step: Step, details: Details, fill: Callable[[str], object]) -> None:
    def build(_: Run) -> Details:
        fill(step.name)
        return details

    build.__name__ = step.name
    run.forget(step)
    run.build(replace(step, build=build))


def _build(run: Run, step: Step, done: set[Step]) -> None:
    """With everything upstream. A table that today's code and settings would build alike is reused."""
    if step not in done:
        for upstream in step.upstream(run.settings):
            _build(run, upstream, done)
        run.build(step)
        done.add(step)
