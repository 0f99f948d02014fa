"""The steps as Dagster assets. They share one op, so one process holds the lock whatever the executor."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dagster as dg

from scaledflow.assets.engine.run import Built, Run
from scaledflow.assets.engine.step import Step, digest
from scaledflow.assets.publishing.draft import Draft, drafting
from scaledflow.assets.publishing.manifest import Manifest, check_results
from scaledflow.assets.publishing.reconciliation import columns_of, row_count
from scaledflow.assets.tables.graph import called_for
from scaledflow.assets.tables.in_force.movement import movement
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.deployment import Deployment, Target

REPORT, PREVIOUS = "report", "previous_closing"

Result = dg.MaterializeResult[Any] | dg.AssetCheckResult


def valuation_assets(
    portfolio: Deployment, deps: Sequence[Any] = (), announce: Callable[[str], object] = lambda _: None
) -> dg.AssetsDefinition:
    """An asset for each step, and `report`. The extract comes after `deps`. `announce` hears of each as it starts."""
    steps = list(called_for(portfolio.settings))

    @dg.multi_asset(
        name=portfolio.named("valuation"),
        specs=[*(_spec(portfolio, step, deps) for step in steps), _report_spec(portfolio, steps)],
        check_specs=[
            dg.AssetCheckSpec(name, asset=portfolio.key(step.name), description=description)
            for step in steps
            for name, description in step.checks.items()
        ],
        partitions_def=portfolio.partitions,
        can_subset=True,
    )
    def valuation(context: dg.AssetExecutionContext) -> Iterator[Result]:
        selected = {key.path[-1] for key in context.selected_asset_keys}
        try:
            target = portfolio.target(context.partition_key if portfolio.partitions else None)
            whole = selected >= {step.name for step in steps}
            with drafting(portfolio.file, target.out, target.as_of, target.previous, whole) as draft:
                if list(called_for(draft.run.settings)) != steps:
                    raise InputError(f"{portfolio.file.name} now calls for other assets. Reload the definitions.")
                for step in steps:
                    if step.name in selected:
                        announce(step.name)
                        yield _materialised(portfolio, draft.run, step, draft.build(step))
                    yield from _checked(portfolio.key(step.name), draft, step, context)
                if REPORT in selected:
                    announce(REPORT)
                    run = {"run_id": context.run.run_id, "job": context.job_name, "partition": target.key}
                    manifest = draft.publish(run, target.earlier)
                    _observe_closing(portfolio, target, manifest, context)
                    yield _published(portfolio, target, manifest)
        except InputError as error:
            raise dg.Failure(str(error), allow_retries=False) from error

    return valuation


def previous_closing(portfolio: Deployment) -> list[dg.AssetSpec]:
    """The external asset through which a corrected date makes the next one stale, where dates have a movement.

    A dependency on the earlier partition itself would make Dagster split a backfill's runs in the middle.
    """
    if not (portfolio.partitions and movement.when(portfolio.settings)):
        return []
    about = "The reserve that the previous date published, at which this date's movement opens."
    group = portfolio.named(movement.group)
    return [
        dg.AssetSpec(portfolio.key(PREVIOUS), description=about, group_name=group, partitions_def=portfolio.partitions)
    ]


def _observe_closing(
    portfolio: Deployment, target: Target, manifest: Manifest, context: dg.AssetExecutionContext
) -> None:
    for spec in previous_closing(portfolio):
        assert portfolio.periods and target.as_of
        closing = {name: manifest["summary"]["headline"][name] for name in ("policies", "reserve", "tail")}
        following, version = str(portfolio.periods.after(target.as_of)), {"dagster/data_version": digest(closing)}
        context.log_event(dg.AssetObservation(spec.key, metadata=closing, partition=following, tags=version))


def _spec(portfolio: Deployment, step: Step, deps: Sequence[Any]) -> dg.AssetSpec:
    upstream = [portfolio.key(other.name) for other in step.upstream(portfolio.settings)]
    upstream += [spec.key for spec in previous_closing(portfolio) if step is movement]
    return dg.AssetSpec(
        portfolio.key(step.name),
        deps=[*upstream, *(deps if step is extract else ())],
        description=step.description,
        group_name=portfolio.named(step.group),
        kinds={step.kind},
        code_version=step.code_version(portfolio.settings),
        skippable=True,
    )


def _report_spec(portfolio: Deployment, steps: Sequence[Step]) -> dg.AssetSpec:
    needed = {other for step in steps for other in step.upstream(portfolio.settings)}
    return dg.AssetSpec(
        portfolio.key(REPORT),
        deps=[portfolio.key(step.name) for step in steps if step.exported or step not in needed],
        description="The published folder: the reports, the CSV files, the warehouse and their manifest.",
        group_name=portfolio.named("results"),
        kinds={"html", "excel"},
        code_version=digest(extract.code_version(portfolio.settings), portfolio.settings.title),
        skippable=True,
    )


def _materialised(portfolio: Deployment, run: Run, step: Step, built: Built) -> Result:
    from scaledflow.assets.publishing.lineage import column_lineage

    metadata: dict[str, Any] = {"reused": built.reused}
    if (rows := row_count(run, step)) is not None:
        metadata["dagster/partition_row_count" if portfolio.partitions else "dagster/row_count"] = rows
    if schema := columns_of(run, step):
        columns = [dg.TableColumn(name, kind.lower()) for name, kind in schema.items()]
        metadata |= {"dagster/table_name": step.name, "dagster/column_schema": dg.TableSchema(columns)}
    if lineage := column_lineage(run, step):
        metadata["dagster/column_lineage"] = dg.TableColumnLineage(
            {
                column: [dg.TableColumnDep(portfolio.key(table), name) for table, name in sources]
                for column, sources in lineage.items()
            }
        )
    if files := built.details.get("files"):
        metadata["files"] = dg.MetadataValue.json(files)
    return dg.MaterializeResult(
        asset_key=portfolio.key(step.name), metadata=metadata, data_version=dg.DataVersion(built.fingerprint)
    )


def _checked(key: dg.AssetKey, draft: Draft, step: Step, context: dg.AssetExecutionContext) -> Iterator[Result]:
    asked = {check.name for check in context.selected_asset_check_keys if check.asset_key == key}
    if not asked:
        return
    draft.require(step)
    for result in check_results(draft.run, step):
        if result["check"] in asked:
            findings = result["findings"]
            yield dg.AssetCheckResult(
                asset_key=key,
                check_name=result["check"],
                passed=result["passed"],
                severity=dg.AssetCheckSeverity.WARN,
                description=findings[0]["message"] if findings else None,
                metadata={"count": len(findings), "findings": dg.MetadataValue.json(findings[:100])},
            )


def _published(portfolio: Deployment, target: Target, manifest: Manifest) -> Result:
    counts = {name: count for name, count in manifest["counts"].items() if isinstance(count, int)}
    metadata: dict[str, Any] = {
        "report": dg.MetadataValue.path(target.out / "report.html"),
        "failed_checks": sum(not check["passed"] for check in manifest["checks"]),
        "outputs": dg.MetadataValue.json(manifest["outputs"]),
    }
    return dg.MaterializeResult(
        asset_key=portfolio.key(REPORT),
        metadata=metadata | counts,
        data_version=dg.DataVersion(manifest["data_version"]),
    )
