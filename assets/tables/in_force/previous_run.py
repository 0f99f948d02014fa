"""The previous valuation, opened beside this one: its totals as published, and its policies on today's terms."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from scaledflow.assets.config.stored import stored_settings
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.engine.step import Details, Step
from scaledflow.assets.storage.warehouse import Columns, Warehouse
from scaledflow.assets.tables.in_force.comparison import Comparison
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.sources import extract, interest_curve, mortality_tables
from scaledflow.assets.tables.inputs.user_tables import scenario_curves, user_tables
from scaledflow.estimators.errors import InputError

# Rates and lookups are among the terms. The previous date's scenarios count nowhere, so their curves need not exist.
_TERMS = (mortality_tables, user_tables, scenario_curves)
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


def compared(
    run: Run, compare: Callable[[PreviousRun, Run], Comparison], portfolio: Step, needed: Sequence[Step]
) -> Comparison:
    """With the previous date, if any. `portfolio` totals the policies in force, and `compare` reads `needed`."""
    if run.previous is None:
        return Comparison()
    try:
        with _opened(run, run.previous, portfolio, needed) as previous:
            found = compare(previous, run)
            if not run.previous.warehouse:
                read = (previous.run.details(source).get("files", []) for source in (extract, interest_curve))
                found = replace(found, files=[file for files in read for file in files])
    except InputError as error:
        cause = str(error).splitlines()[0]
        message = f"There is no movement since {run.previous.as_of}; publish that date first. {cause}"
        return Comparison(doubts={"previous_date_comparable": message})
    if run.previous.is_overtaken:
        message = (
            f"The movement opens at what {run.previous.as_of} published, but that date's table portfolio has changed "
            "since; materialise its report, and then this date again."
        )
        found = replace(found, doubts={**found.doubts, "previous_date_comparable": message})
    if not previous.restated:
        return found
    message = (
        f"The histories of {run.previous.as_of} were not kept, or cannot be read under today's settings, so the step "
        "'changed terms' also holds whatever was corrected in them since, and the later steps and the expected "
        "payments start from the corrected histories; keep each date's extract to avoid that."
    )
    return replace(found, doubts={**found.doubts, "previous_histories_kept": message})


@contextmanager
def _opened(run: Run, previous: Previous, portfolio: Step, needed: Sequence[Step]) -> Iterator[PreviousRun]:
    """Work on a private copy, and build `needed` there too. Raises InputError if the two dates cannot be compared."""
    if run.settings.as_of is None or previous.as_of >= run.settings.as_of:
        raise InputError(f"{previous.as_of} is not before this valuation date.")
    then = run.valuation.at(previous.as_of)
    with TemporaryDirectory(dir=run.scratch) as name:
        folder, copy = Path(name), Path(name) / "previous.duckdb"
        if previous.warehouse:
            shutil.copyfile(previous.warehouse, copy)
            if run.is_sharded and _has_histories(copy):  # stored rows cannot serve a cluster
                then = then.on_one_machine(run.settings.compute.threads)
        with Run(then, copy, folder) as old:
            has_rows = old.warehouse.has("histories") and bool(old.details(histories))
            same_columns = old.details(histories).get("columns", []) == run.details(histories)["columns"]
            keeps_rows = has_rows and same_columns and _read_alike(old, previous)
            if not old.warehouse.has("portfolio"):
                done = _lend(run, old, _TERMS if keeps_rows else [scenario_curves])
                done |= _adopt(old, interest_curve, *[extract, histories] * keeps_rows) if previous.warehouse else set()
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
                    done = _lend(run, old, _TERMS) | _adopt(old, interest_curve, *[extract, histories] * source[1])
                    for step in needed:
                        _build(old, step, done)
                except InputError:
                    if source is sources[-1]:
                        raise
                    continue
                yield PreviousRun(opening, old, _hashes(old) != files)
                return


def _has_histories(path: Path) -> bool:
    with Warehouse(path, read_only=True) as warehouse:
        return warehouse.has("histories") and not warehouse.has("sharded")


def _hashes(run: Run) -> list[str]:
    return [sha256 for (sha256,) in run.warehouse.execute("select sha256 from extract order by file").fetchall()]


def _read_alike(old: Run, previous: Previous) -> bool:
    """Whether today's settings would read the same columns. For another release only its manifest can tell."""
    if old.is_current(histories):
        return True
    with suppress(OSError, ValueError, KeyError, InputError):
        manifest = json.loads(Path(previous.warehouse or "").with_name("manifest.json").read_bytes())
        return histories.reads(stored_settings(manifest)) == histories.reads(old.settings)
    return False


def _with_extract_of(today: Valuation, then: Valuation) -> Valuation:
    data = today.settings.data
    in_database = {key: today.dated(text) for key in ("table", "query") if (text := getattr(data, key))}
    data = data.model_copy(update={"path": list(map(today.dated, data.path))} | in_database)
    return then.with_(data=data)


def _adopt(run: Run, *steps: Step) -> set[Step]:
    """Take tables as they are stored, whatever built them and whatever has become of their files."""
    for step in steps:
        details = run.details(step)
        run.warehouse.execute(f"alter table {step.name} rename to adopted")
        _build_by(run, step, details, lambda table: run.warehouse.execute(f"alter table adopted rename to {table}"))
    return set(steps)


def _lend(run: Run, old: Run, steps: Sequence[Step]) -> set[Step]:
    """Give the previous date today's tables, also where a path holds the date."""
    for step in (step for step in steps if step.when(run.settings)):
        _build_by(old, step, run.details(step), partial(_put, old, run.warehouse.columns(f"from {step.name}")))
    return set(steps)


def _put(run: Run, rows: Columns, table: str) -> None:
    run.warehouse.put(table, rows)


def _build_by(run: Run, step: Step, details: Details, fill: Callable[[str], object]) -> None:
    def build(_: Run) -> Details:
        fill(step.name)
        return details

    build.__name__, build.__module__ = step.name, step.build.__module__
    run.forget(step)
    run.build(replace(step, build=build))


def _build(run: Run, step: Step, done: set[Step]) -> None:
    """With everything upstream. A table that today's code and settings would build alike is reused."""
    if step not in done:
        for upstream in step.upstream(run.settings):
            _build(run, upstream, done)
        run.build(step)
        done.add(step)
