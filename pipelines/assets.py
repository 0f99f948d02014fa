"""The steps as Dagster assets. They share one op, so one process holds the lock whatever the executor."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import dagster as dg
from pydantic import Field

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.step import Step
from scaledflow.assets.publishing.draft import drafting
from scaledflow.assets.tables.graph import called_for
from scaledflow.estimators.errors import InputError, TransientError
from scaledflow.pipelines import events
from scaledflow.pipelines.deployment import REPORT, Deployment
from scaledflow.pipelines.specs import asset_specs, check_specs

FAULT_TAG, TRANSIENT = "scaledflow/fault", "transient"  # on a failed run: whether the same input may yet succeed

Result = events.Materialised | dg.AssetCheckResult
Announce = Callable[[str], object]


class ComputeConfig(dg.Config):
    """For one run, in place of the same keys under `[compute]`."""

    memory_limit: str | None = Field(None, description="For DuckDB, such as 8GB.")
    threads: int | None = Field(None, description="How many cores to use.")
    workers: int | None = Field(None, description="Start this many Dask workers.")
    scheduler: str | None = Field(None, description="The address of a Dask scheduler.")
    shards: int | None = Field(None, description="How many parts a cluster splits the policies into.")


class _BlockedError(Exception):
    def __init__(self, failed: Sequence[dg.AssetCheckResult]) -> None:
        lines = (f"The check {check.check_name} blocks the report. {check.description}" for check in failed)
        super().__init__("\n".join(lines))
        self.failed = failed


def valuation_assets(portfolio: Deployment, announce: Announce = lambda _: None) -> dg.AssetsDefinition:
    """An asset for each step, and `report`. `announce` hears of each as it starts."""
    steps = list(called_for(portfolio.settings))

    @dg.multi_asset(
        name=portfolio.named("valuation"),
        specs=asset_specs(portfolio, steps),
        check_specs=check_specs(portfolio, steps) if portfolio.wiring.is_recorded else None,  # the manifest has them
        can_subset=True,
        pool=portfolio.wiring.pool,
        retry_policy=portfolio.wiring.retry_policy,
    )
    def valuation(context: dg.AssetExecutionContext, config: ComputeConfig) -> Iterator[Result]:
        try:
            results = _value(portfolio, steps, context, config, announce)
        except TransientError:
            context.instance.add_run_tags(context.run.run_id, {FAULT_TAG: TRANSIENT})
            raise
        except (InputError, _BlockedError) as error:
            context.instance.add_run_tags(context.run.run_id, {FAULT_TAG: "input"})
            if isinstance(error, _BlockedError):
                yield from _asked_for(error.failed, context)
            raise dg.Failure(str(error), allow_retries=False) from error
        yield from results  # only now is each table safe on disk, and the folder free for whoever hears of it

    return valuation


def _value(
    portfolio: Deployment,
    steps: Sequence[Step],
    context: dg.AssetExecutionContext,
    config: ComputeConfig,
    announce: Announce,
) -> list[Result]:
    selected = {key.path[-1] for key in context.selected_asset_keys}
    checked = {check.asset_key.path[-1] for check in context.selected_asset_check_keys}
    needed = set(steps) if REPORT in selected else _with_upstream(steps, selected | checked, portfolio.settings)
    key, results = context.partition_key if portfolio.partitions else None, list[Result]()
    whole, compute = selected >= {step.name for step in steps}, config.model_dump(exclude_none=True)
    with (
        portfolio.target(key) as target,
        drafting(portfolio.file, target.out, target.as_of, target.previous, whole, compute, bool(key)) as draft,
    ):
        if list(called_for(draft.run.settings)) != steps:
            raise InputError(f"{portfolio.file.name} now calls for other assets. Reload the definitions.")
        for step in (step for step in steps if step in needed):
            if step.name in selected:
                announce(step.name)
                if portfolio.wiring.is_recorded:
                    context.log.info(f"Building {step.name}.")
                    results.append(events.materialised(portfolio, target, draft, step, draft.build(step)))
                else:  # storing events that nobody can read would be a twentieth of a short run
                    draft.build(step)
            elif draft.run.is_sharded:  # shards do not outlast a run, and a backfill may split a date's assets in two
                draft.build(step)
            elif step.name in checked:
                draft.require(step)
            checks = list(events.checked(portfolio, draft.run, step))
            if failed := [c for c in checks if not c.passed and c.severity is dg.AssetCheckSeverity.ERROR]:
                raise _BlockedError(failed)
            results += _asked_for(checks, context)
        if REPORT in selected:
            announce(REPORT)
            run = {"run_id": context.run.run_id, "job": context.job_name, "partition": target.key}
            results.append(events.published(portfolio, target, draft.publish(run, target.earlier)))
    return results


def _with_upstream(steps: Sequence[Step], names: set[str], settings: Settings) -> set[Step]:
    found = set[Step]()
    for step in reversed(steps):
        if step.name in names or step in found:
            found |= {step, *step.upstream(settings)}
    return found


def _asked_for(checks: Iterable[dg.AssetCheckResult], context: dg.AssetExecutionContext) -> list[dg.AssetCheckResult]:
    asked = {(key.asset_key, key.name) for key in context.selected_asset_check_keys}
    return [check for check in checks if (check.asset_key, check.check_name) in asked]
