"""What Dagster is told of a table, a check and a published folder once they are there."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from scaledflow.assets.engine.run import Built, Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.publishing.draft import Draft
from scaledflow.assets.publishing.manifest import Manifest, check_results
from scaledflow.assets.publishing.reconciliation import columns_of, row_count
from scaledflow.pipelines.deployment import REPORT, Deployment, Target

Materialised = dg.MaterializeResult[Any]


def materialised(portfolio: Deployment, target: Target, draft: Draft, step: Step, built: Built) -> Materialised:
    metadata: dict[str, Any] = {"reused": built.reused} | _described(portfolio, draft.run, step)
    if step.exported:
        place = target.outlet.shown(draft.tables.path(step.name))
        uri = place if isinstance(place, str) else place.as_uri().replace("%3D", "=")  # DuckDB decodes no escape
        metadata |= {"path": dg.MetadataValue.path(place), "dagster/uri": uri}
    if files := built.details.get("files"):
        metadata["files"] = dg.MetadataValue.json(files)
    return dg.MaterializeResult(
        asset_key=portfolio.key(step.name), metadata=metadata, data_version=dg.DataVersion(built.fingerprint)
    )


def checked(portfolio: Deployment, run: Run, step: Step) -> Iterator[dg.AssetCheckResult]:
    for result in check_results(run, step):
        findings, blocks = result["findings"], result["check"] in portfolio.wiring.blocking
        yield dg.AssetCheckResult(
            asset_key=portfolio.key(step.name),
            check_name=result["check"],
            passed=result["passed"],
            severity=dg.AssetCheckSeverity.ERROR if blocks else dg.AssetCheckSeverity.WARN,
            description=findings[0]["message"] if findings else None,
            metadata={"count": len(findings), "findings": dg.MetadataValue.json(findings[:100])},
        )


def published(portfolio: Deployment, target: Target, manifest: Manifest) -> Materialised:
    counts = {name: count for name, count in manifest["counts"].items() if isinstance(count, int)}
    headline = manifest["summary"]["headline"]
    figures = {"reserve": headline.get("reserve"), "standard_error": headline.get("se"), "tail": headline.get("tail")}
    metadata: dict[str, Any] = {
        **{name: float(figure) for name, figure in figures.items() if figure is not None},
        **({"as_of": manifest["as_of"]} if manifest["as_of"] else {}),
        "report": dg.MetadataValue.path(target.outlet.shown(target.out / "report.html")),
        "path": dg.MetadataValue.path(target.outlet.shown(target.out)),
        "failed_checks": sum(not check["passed"] for check in manifest["checks"]),
        "outputs": dg.MetadataValue.json(manifest["outputs"]),
    }
    return dg.MaterializeResult(
        asset_key=portfolio.key(REPORT),
        metadata=metadata | counts,
        data_version=dg.DataVersion(manifest["data_version"]),
    )


def _described(portfolio: Deployment, run: Run, step: Step) -> dict[str, Any]:
    from scaledflow.assets.publishing.lineage import column_lineage  # the command line does without its parser

    metadata: dict[str, Any] = {}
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
    return metadata
