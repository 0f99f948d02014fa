"""The schedule and the sensor. Both ask for a date only when its inputs are there, at rest and not yet valued."""

import json
import time
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import dagster as dg

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.step import digest
from scaledflow.assets.publishing.inputs import difference, input_files
from scaledflow.assets.publishing.manifest import read_manifest
from scaledflow.assets.publishing.opening import outdated_opening
from scaledflow.assets.storage import safe_write
from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.deployment import Deployment
from scaledflow.pipelines.periods import Periods, has_dated_extract

_TICK_SECONDS = 30  # Dagster gives up on a tick after 60, and hashing a large extract takes a few
_UNFINISHED = [dg.DagsterRunStatus[name] for name in ("QUEUED", "NOT_STARTED", "STARTING", "STARTED")]


def schedule(portfolio: Deployment, periods: Periods, job: Any, running: bool) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=portfolio.named("period_end"),
        cron_schedule=periods.morning_after,
        execution_timezone="UTC",
        job=job,
        default_status=dg.DefaultScheduleStatus.RUNNING if running else dg.DefaultScheduleStatus.STOPPED,
    )
    def period_end(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Values the period that has just ended."""
        day = periods.before(context.scheduled_execution_time.date())
        if day not in periods.until(day):
            return dg.SkipReason(f"{day} is before the schedule's start, or after the file's as_of.")
        try:
            files = input_files(portfolio.valuation.at(day))
        except InputError as missing:
            return dg.SkipReason(str(missing))
        if day not in _dates_with_extract(portfolio.valuation, periods):
            return dg.SkipReason(f"The extract was written before {day}, so it cannot hold the whole period.")
        if time.time() - max(file.stat().st_mtime for file in files) < _settle_seconds(portfolio):
            return dg.SkipReason("An input may still be growing. The sensor will pick it up.")
        if _is_running(context.instance, job.name, day) or _is_published(portfolio, day, files):
            return dg.SkipReason(f"{day} is valued already.")
        return dg.RunRequest(partition_key=str(day))

    return period_end


def sensor(portfolio: Deployment, periods: Periods, job: Any, running: bool) -> dg.SensorDefinition:
    settle = _settle_seconds(portfolio)

    @dg.sensor(
        name=portfolio.named("new_extract"),
        job=job,
        minimum_interval_seconds=int(min(max(settle, 1), 30)),
        default_status=dg.DefaultSensorStatus.RUNNING if running else dg.DefaultSensorStatus.STOPPED,
    )
    def new_extract(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Values each date whose extract, curve or mortality table is new or changed, once it has stopped growing.

        A date whose previous date has been corrected is valued again too.
        """
        # For each date: how its files looked, since when, and whether that was dealt with. The sensor keeps its
        # own time, since a copy may carry the file's old one.
        seen, requests, now = json.loads(context.cursor or "{}"), [], time.time()
        for day in _dates_with_extract(portfolio.valuation, periods):
            try:
                files = input_files(portfolio.valuation.at(day))
                signatures = [(str(file), safe_write.signature(file)) for file in files]
                look = digest(signatures, *filter(None, [_outdated(portfolio, day)]))
            except (InputError, FileNotFoundError):
                continue
            if seen.get(str(day), {}).get("look") != look:
                seen[str(day)] = {"look": look, "since": now, "done": False}
            entry = seen[str(day)]
            if entry["done"] or now - entry["since"] < settle or time.time() - now > _TICK_SECONDS:
                continue
            if not _is_running(context.instance, job.name, day):
                entry["done"] = True
                if not _is_published(portfolio, day, files):
                    requests.append(dg.RunRequest(run_key=f"{day}:{look}", partition_key=str(day)))
        idle = None if requests else "No input is both new and at rest."
        return dg.SensorResult(requests, skip_reason=idle, cursor=json.dumps(seen))

    return new_extract


def _dates_with_extract(valuation: Valuation, periods: Periods) -> list[date]:
    """An extract without a date in its path is that of the last period to end by the day it was written."""
    today = datetime.now(UTC).date()
    if has_dated_extract(valuation):
        return periods.until(today)
    try:
        written = max(file.stat().st_mtime for file in valuation.history_files())
    except (InputError, FileNotFoundError):
        return []
    return periods.until(min(today, datetime.fromtimestamp(written, UTC).date()))[-1:]


def _is_published(portfolio: Deployment, day: date, files: list[Path]) -> bool:
    manifest, home = read_manifest(portfolio.out / str(day)), portfolio.valuation.folder
    read = {(home / record["name"]).resolve(): record for record in manifest["inputs"][1:]} if manifest else {}
    same_files = read.keys() == {file.resolve() for file in files}
    return same_files and not _outdated(portfolio, day) and not any(map(difference, read, read.values()))


def _outdated(portfolio: Deployment, day: date) -> str | None:
    manifest = read_manifest(folder := portfolio.out / str(day))
    return outdated_opening(folder, manifest) if manifest else None


def _is_running(instance: dg.DagsterInstance, job: str, day: date) -> bool:
    unfinished = dg.RunsFilter(job_name=job, statuses=_UNFINISHED, tags={"dagster/partition": str(day)})
    return instance.get_runs_count(unfinished) > 0


def _settle_seconds(portfolio: Deployment) -> float:
    return portfolio.settings.schedule.settle_seconds if portfolio.settings.schedule else 0.0
