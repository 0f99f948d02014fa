"""The commands that materialise the assets."""

import gc
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import cache
from pathlib import Path

from scaledflow.assets.config.settings import ScheduleSection
from scaledflow.assets.publishing.manifest import Manifest
from scaledflow.assets.publishing.opening import DATED_FOLDERS, outdated_dates
from scaledflow.assets.publishing.outlet import location, opened
from scaledflow.assets.report import print_summary
from scaledflow.assets.report.summary.headline import how_much
from scaledflow.assets.report.summary.words import counted
from scaledflow.assets.tables.graph import called_for
from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.cli.terminal import console, progress, say
from scaledflow.pipelines.deployment import REPORT, Deployment
from scaledflow.pipelines.in_process import materialise
from scaledflow.pipelines.periods import Periods, known_until


def run(file: Path, out: str | None, as_of: date | None, previous: str | None) -> None:
    portfolio = replace(Deployment.load(file, out, as_of), previous=location(previous) if previous else None)
    print_summary(value_with_progress(portfolio)["summary"], console())
    with opened(portfolio.out) as outlet:
        say(f"Report: {outlet.shown(outlet.path / 'report.html')}")
        if outlet.path.match(DATED_FOLDERS):
            _flag_outdated(outlet.path.parent)


def backfill(file: Path, out: str | None, first: date, last: date, every: str | None) -> None:
    """Oldest first, so that each date finds the one before it published. Stops at the first that fails."""
    portfolio = Deployment.load(file, out)
    section = portfolio.settings.schedule or ScheduleSection()
    periods = Periods(every or section.every, min(first, section.start or first))
    days = [day for day in periods.until(last) if day >= first]
    if not days:
        raise InputError(f"No {periods.every} ends from {first} to {last}. Check --from, --to and --every.")
    if days[-1] > (known := known_until(portfolio.valuation) or datetime.now(UTC).date()):
        raise InputError(f"The histories hold nothing after {known}, so {days[-1]} cannot be valued. Lower --to.")
    portfolio = replace(portfolio, periods=periods)
    for day in days:
        try:
            manifest = value_with_progress(portfolio, str(day))
        except InputError as error:
            with opened(portfolio.out) as outlet:
                _flag_outdated(outlet.path)
            raise InputError(f"{day} is not valued. {error}") from None
        reserve, failed = how_much(manifest["summary"]), sum(not check["passed"] for check in manifest["checks"])
        say(f"{day}  {reserve.question}: {reserve.figure}" + (f"  ({counted(failed, 'warning')})" if failed else ""))
    print_summary(manifest["summary"], console())
    with opened(portfolio.out) as outlet:
        say(f"Report: {outlet.shown(outlet.path / str(days[-1]) / 'report.html')}")
        _flag_outdated(outlet.path)


def _flag_outdated(out: Path) -> None:
    """Dates that were not asked for stay as they were published."""
    for day, how in outdated_dates(out):
        say(f"{day} is out of date: it {how}. Value it again with backfill --from {day}.", "red")


def value_with_progress(portfolio: Deployment, key: str | None = None) -> Manifest:
    names = [*(step.name for step in called_for(portfolio.settings)), REPORT]

    def announce(name: str) -> None:
        _end_imports()
        show(f"{key or ''} {name}", names.index(name), len(names))

    with progress("starting") as show:
        return materialise(portfolio, announce, key)


@cache
def _end_imports() -> None:
    """What is there by the first step lasts. What comes after it may hold arrays, so look for garbage more often."""
    gc.freeze()
    gc.set_threshold(100_000)
