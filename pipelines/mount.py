"""What a data team needs to mount a portfolio in its own Dagster."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dagster as dg

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.tables.graph import STEPS, called_for
from scaledflow.estimators.errors import InputError, nearest
from scaledflow.pipelines import automation
from scaledflow.pipelines.assets import valuation_assets
from scaledflow.pipelines.deployment import Deployment, Wiring
from scaledflow.pipelines.periods import own_periods, scheduled_periods

POOL, RETRIES = "scaledflow", dg.RetryPolicy(max_retries=3, delay=30)


def portfolio_definitions(
    file: Path | str,
    *,
    out: Path | str | None = None,
    name: str | None = None,
    deps: Sequence[Any] | Mapping[str, Sequence[Any]] = (),
    running: bool = False,
    partitions_def: dg.PartitionsDefinition[str] | None = None,
    blocking: Sequence[str] = (),
    owners: Sequence[str] = (),
    tags: Mapping[str, str] | None = None,
    pool: str | None = POOL,
    retry_policy: dg.RetryPolicy | None = RETRIES,
) -> dg.Definitions:
    """A valuation file's assets, checks and job, and with a `[schedule]` its partitions, schedule and sensor.

    Args:
        file: The valuation file.
        out: The output folder, or a URL. By default `out` beside the file, or `out/<name>` where there is a name.
        name: Prefixes the asset keys and every other name, so that portfolios can stand side by side.
        deps: Your own assets, or their keys, that write the extract. Or such a list for each of several sources,
            as in `{"extract": [export], "interest_curve": [curve]}`.
        running: Whether the schedule and the sensor start switched on.
        partitions_def: Your own months, quarters or years. Each is valued as of its last day.
        blocking: The names of checks whose failure stops the run before anything is published.
        owners: Of every asset.
        tags: On every asset.
        pool: The concurrency pool that a valuation takes a slot in.
        retry_policy: For a run that finds its folder busy or loses a connection. Invalid input is never retried.
    """
    if name is not None and not re.fullmatch(r"[A-Za-z0-9_]+", name):
        raise InputError(f"Dagster cannot call a portfolio '{name}'. Use letters, digits and underscores.")
    portfolio = Deployment.load(file, out or Path(file).absolute().parent / "out" / (name or ""))
    valuation = portfolio.valuation
    periods = own_periods(valuation, partitions_def) if partitions_def else scheduled_periods(valuation)
    upstream = _by_source(deps, valuation.settings)
    wiring = Wiring(upstream, _known_checks(blocking), owners, tags or {}, pool, retry_policy, is_recorded=True)
    portfolio = replace(portfolio, name=name, periods=periods, wiring=wiring)
    assets = valuation_assets(portfolio)
    job = dg.define_asset_job(
        portfolio.named("revalue"),
        [assets],
        description="Values the portfolio and publishes its report.",
        executor_def=dg.in_process_executor,  # there is one op, so another process would only cost its start
    )
    if not (periods and valuation.settings.schedule):
        return dg.Definitions(assets=[assets], jobs=[job])
    return dg.Definitions(
        assets=[assets],
        jobs=[job],
        schedules=[automation.schedule(portfolio, periods, job, running)],
        sensors=[automation.sensor(portfolio, periods, job, running)],
    )


def portfolio_partitions(file: Path | str) -> dg.PartitionsDefinition[str] | None:
    """The valuation dates of a file with a `[schedule]`, to partition your own assets alike."""
    periods = scheduled_periods(Deployment.load(file).valuation)
    return periods.partitions() if periods else None


def _by_source(deps: Sequence[Any] | Mapping[str, Sequence[Any]], settings: Settings) -> Mapping[str, Sequence[Any]]:
    given = deps if isinstance(deps, Mapping) else {"extract": deps}
    sources = [step.name for step in called_for(settings) if step.kind == "file"]
    for source in (source for source in given if source not in sources):
        raise InputError(f"deps: this valuation has no source '{source}'. {nearest(source, sources)}")
    return {source: own if isinstance(own, list | tuple) else [own] for source, own in given.items()}


def _known_checks(blocking: Sequence[str]) -> Sequence[str]:
    """Any check of any valuation may be named, so that one list serves several portfolios."""
    names, checks = [blocking] if isinstance(blocking, str) else blocking, {c for step in STEPS for c in step.checks}
    for name in (name for name in names if name not in checks):
        raise InputError(f"blocking: there is no check '{name}'. {nearest(name, sorted(checks))}")
    return names
