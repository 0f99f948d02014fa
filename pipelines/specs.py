"""What Dagster is told of a portfolio's assets and checks before any has run."""

import warnings
from collections.abc import Sequence

import dagster as dg

from scaledflow.assets.engine.step import Step, digest
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.pipelines.deployment import REPORT, Deployment


def asset_specs(portfolio: Deployment, steps: Sequence[Step]) -> list[dg.AssetSpec]:
    """One for each step, and `report`."""
    wiring, specs = portfolio.wiring, [*(_spec(portfolio, step) for step in steps), _report_spec(portfolio, steps)]
    return [spec.merge_attributes(owners=list(wiring.owners), tags=wiring.tags) for spec in specs]


def check_specs(portfolio: Deployment, steps: Sequence[Step]) -> list[dg.AssetCheckSpec]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.PreviewWarning)  # of checks with partitions
        return [
            dg.AssetCheckSpec(
                name,
                asset=portfolio.key(step.name),
                description=description,
                blocking=name in portfolio.wiring.blocking,
                partitions_def=portfolio.partitions,
            )
            for step in steps
            for name, description in step.checks.items()
        ]


def _spec(portfolio: Deployment, step: Step) -> dg.AssetSpec:
    key = portfolio.key(step.name)
    deps = [portfolio.key(other.name) for other in step.upstream(portfolio.settings)]
    deps += portfolio.wiring.deps.get(step.name, ())
    earlier = dg.AssetDep(key, partition_mapping=dg.TimeWindowPartitionMapping(start_offset=-1, end_offset=-1))
    return dg.AssetSpec(
        key,
        deps=[*deps, earlier] if step.name == "movement" and portfolio.partitions else deps,
        description=step.description,
        group_name=portfolio.named(step.group),
        kinds={step.kind},
        code_version=step.code_version(portfolio.settings),
        partitions_def=portfolio.partitions,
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
        partitions_def=portfolio.partitions,
        skippable=True,
    )
