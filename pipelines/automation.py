"""The schedule and the sensor. Both ask for a date only when its inputs are there, at rest and not yet valued."""

import json
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import dagster as dg

from scaledflow.assets.publishing.inputs import remote_inputs
from scaledflow.assets.publishing.outlet import opened
from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.arrivals import Arrival, dates_with_extract
from scaledflow.pipelines.assets import FAULT_TAG, TRANSIENT
from scaledflow.pipelines.deployment import Deployment
from scaledflow.pipelines.periods import Periods

_TICK_SECONDS = 30  # Dagster gives up on a tick after 60, and hashing a large extract takes a few
_BUSY_SHARE = 0.1  # of the time, at most, goes to looking at settled dates on a server, which may scan a table for it
_UNFINISHED = [dg.DagsterRunStatus[name] for name in ("QUEUED", "NOT_STARTED", "STARTING", "STARTED", "CANCELING")]
_REQUEST_TAG = "scaledflow/request"
_COPY = "The extract is the same as that of {}, so it cannot hold the whole period to {}."

Entry = dict[str, Any]
"""What the sensor remembers of a date: how its inputs `look`, `since` when, and whether that is `done` with.

While the outcome of a run is open, it has that run's key as `asked`. Remote inputs that are done with are not looked
at again until `rests_until`.
"""


def schedule(portfolio: Deployment, periods: Periods, job: Any, running: bool) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=portfolio.named("period_end"),
        cron_schedule=periods.morning_after,
        execution_timezone=periods.timezone,
        job=job,
        default_status=dg.DefaultScheduleStatus.RUNNING if running else dg.DefaultScheduleStatus.STOPPED,
    )
    def period_end(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Values the period that has just ended."""
        day = periods.before(context.scheduled_execution_time.date())
        if day not in periods.until(day):
            return dg.SkipReason(f"{day} is before the schedule's start, or after the file's as_of.")
        with opened(portfolio.out) as outlet:
            arrival = Arrival(outlet.path, periods, portfolio.valuation.at(day), day)
            reason = _why_not(context.instance, portfolio, arrival)
        return dg.SkipReason(reason) if reason else dg.RunRequest(partition_key=arrival.key)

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
        """Values each date whose extract, curve or tables are new or changed, once they have stopped growing.

        A date whose previous date has been corrected is valued again too.
        """
        seen: dict[str, Entry] = json.loads(context.cursor or "{}")
        with opened(portfolio.out) as outlet:
            requests = list(_requests(context.instance, portfolio, periods, outlet.path, seen))
        idle = (seen[max(seen)].get("skipped") if seen else None) or "No input is both new and at rest."
        return dg.SensorResult(requests, None if requests else idle, json.dumps(seen))

    return new_extract


def _why_not(instance: dg.DagsterInstance, portfolio: Deployment, arrival: Arrival) -> str | None:
    try:
        written = max(stamp.written or 0 for stamp in arrival.stamps)
    except InputError as missing:
        return str(missing)
    if arrival.day not in dates_with_extract(portfolio.valuation, arrival.periods):
        return f"The extract was written before {arrival.day}, so it cannot hold the whole period."
    if time.time() - written < _settle_seconds(portfolio):
        return "An input may still be growing. The sensor will pick it up."
    if _is_running(instance, portfolio, arrival.key) or arrival.is_published():
        return f"{arrival.day} is valued already."
    return (original := arrival.copy_of()) and _COPY.format(original, arrival.day)


def _requests(
    instance: dg.DagsterInstance, portfolio: Deployment, periods: Periods, out: Path, seen: dict[str, Entry]
) -> Iterator[dg.RunRequest]:
    """One tick, which brings `seen` up to date. It keeps its own time, since a copy may carry the file's old one."""
    now, waiting, days = time.time(), set[date](), dates_with_extract(portfolio.valuation, periods)
    for day in days:
        entry = seen.setdefault(str(day), {"done": True})
        _hear_outcome(instance, entry, now)
        if time.time() - now > _TICK_SECONDS or (entry["done"] and now < entry.get("rests_until", 0)):
            continue
        arrival, began = Arrival(out, periods, portfolio.valuation.at(day), day), time.time()
        try:
            if entry.get("look") != arrival.look:
                entry = seen[str(day)] = {"look": arrival.look, "since": now, "done": False}
        except (InputError, FileNotFoundError) as missing:
            entry = seen[str(day)] = {"done": True, "content": entry.get("content"), "skipped": str(missing)}
        if remote_inputs(arrival.valuation):
            entry["rests_until"] = now + (time.time() - began) * len(days) / _BUSY_SHARE
        if entry["done"] or now - entry["since"] < _settle_seconds(portfolio):
            continue
        # A movement opens at what the date before publishes, so it waits for that.
        last = periods.before(day)
        follows = portfolio.settings.valuation.in_force and (
            last in waiting or _is_running(instance, portfolio, periods.key(last))
        )
        if follows or _is_running(instance, portfolio, arrival.key):
            waiting.add(day)
            continue
        entry |= {"done": True, "content": arrival.content}
        if arrival.is_published():
            continue
        if original := _seen_before(seen, day) or arrival.copy_of():
            entry["skipped"] = _COPY.format(original, day)
            continue
        entry["asked"] = key = f"{day}:{entry['look']}:{entry['since']}"
        waiting.add(day)
        yield dg.RunRequest(run_key=key, partition_key=arrival.key, tags={_REQUEST_TAG: key})


def _hear_outcome(instance: dg.DagsterInstance, entry: Entry, now: float) -> None:
    """A run that found its folder busy, or lost a connection, leaves its date to be asked for again."""
    if "asked" not in entry:
        return
    for run in instance.get_runs(dg.RunsFilter(tags={_REQUEST_TAG: entry["asked"]}), limit=1):
        if run.is_finished:
            del entry["asked"]
        if run.is_failure and run.tags.get(FAULT_TAG) == TRANSIENT:
            entry |= {"done": False, "since": now}


def _seen_before(seen: dict[str, Entry], day: date) -> str | None:
    """An earlier date that had this very extract, even if it was never published."""
    content = seen[str(day)]["content"]
    earlier = (other for other, entry in seen.items() if other < str(day) and entry.get("content") == content)
    return min(earlier, default=None) if content else None


def _is_running(instance: dg.DagsterInstance, portfolio: Deployment, key: str) -> bool:
    """In any job that has planned one of the portfolio's assets."""
    ours, planned = portfolio.keys(), dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED
    for run in instance.get_runs(dg.RunsFilter(statuses=_UNFINISHED, tags={"dagster/partition": key})):
        if run.job_name == portfolio.named("revalue") or ours & set(run.asset_selection or ()):
            return True
        if any(
            record.asset_key in ours for record in instance.get_records_for_run(run.run_id, of_type=planned).records
        ):
            return True
    return False


def _settle_seconds(portfolio: Deployment) -> float:
    return portfolio.settings.schedule.settle_seconds if portfolio.settings.schedule else 0.0
