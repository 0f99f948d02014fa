"""What a data team needs to mount a portfolio in its own Dagster."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dagster as dg

from scaledflow.estimators.errors import InputError
from scaledflow.pipelines import automation
from scaledflow.pipelines.assets import previous_closing, valuation_assets
from scaledflow.pipelines.deployment import Deployment
from scaledflow.pipelines.periods import scheduled_periods


def portfolio_definitions(
    file: Path | str,
    *,
    out: Path | str | None = None,
    name: str | None = None,
    deps: Sequence[Any] = (),
    running: bool = False,
) -> dg.Definitions:
    """A valuation file's assets, checks and job, and with a `[schedule]` its partitions, schedule and sensor.

    Args:
        file: The valuation file.
        out: The output folder. By default `out` beside the file, or `out/<name>` where there is a name.
        name: Prefixes the asset keys and every other name, so that portfolios can stand side by side.
        deps: Your own assets, or their keys, that write the extract.
        running: Whether the schedule and the sensor start switched on.
    """
    if name is not None and not re.fullmatch(r"[A-Za-z0-9_]+", name):
        raise InputError(f"Dagster cannot call a portfolio '{name}'. Use letters, digits and underscores.")
    portfolio = Deployment.load(file, out or Path(file).parent / "out" / (name or ""))
    periods = scheduled_periods(portfolio.valuation)
    portfolio = replace(portfolio, name=name, periods=periods)
    assets = valuation_assets(portfolio, deps)
    job = dg.define_asset_job(
        portfolio.named("revalue"),
        [assets],
        description="Values the portfolio and publishes its report.",
        executor_def=dg.in_process_executor,  # there is one op, so another process would only cost its start
    )
    if periods is None:
        return dg.Definitions(assets=[assets], jobs=[job])
    return dg.Definitions(
        assets=[assets, *previous_closing(portfolio)],
        jobs=[job],
        schedules=[automation.schedule(portfolio, periods, job, running)],
        sensors=[automation.sensor(portfolio, periods, job, running)],
    )


def portfolio_partitions(file: Path | str) -> dg.PartitionsDefinition[str] | None:
    """The valuation dates of a file with a `[schedule]`, to partition your own assets alike."""
    periods = scheduled_periods(Deployment.load(file).valuation)
    return periods.partitions() if periods else None
