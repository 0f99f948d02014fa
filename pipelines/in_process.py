"""Materialise a portfolio's assets in this process, with Dagster's log kept off the terminal."""

from collections.abc import Callable

import dagster as dg

from scaledflow.assets.publishing.manifest import Manifest, require_manifest
from scaledflow.assets.publishing.outlet import opened
from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.assets import valuation_assets
from scaledflow.pipelines.deployment import Deployment

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def materialise(portfolio: Deployment, announce: Callable[[str], object], key: str | None = None) -> Manifest:
    """Errors come out as they were raised, without Dagster's wrapping."""
    assets = valuation_assets(portfolio, announce=announce)
    try:
        with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
            resources = {"io_manager": dg.mem_io_manager}
            dg.materialize([assets], _QUIET, instance, resources, partition_key=key)
    except dg.Failure as failure:
        if isinstance(failure.__cause__, InputError):
            raise failure.__cause__ from None
        raise
    except dg.DagsterExecutionInterruptedError:
        raise KeyboardInterrupt from None
    with opened(portfolio.out) as outlet:
        return require_manifest(outlet.path / (key or ""))
