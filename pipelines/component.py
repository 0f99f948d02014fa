"""A portfolio as a Dagster Component, to declare in a `defs.yaml`."""

from typing import Annotated, Any

import dagster as dg
from pydantic import Field

from scaledflow.assets.remote.addresses import is_url
from scaledflow.pipelines.mount import POOL, RETRIES, portfolio_definitions

_FromPython = dg.Resolver.default(model_field_type=str | None)  # a template, such as "{{ months }}"


class PortfolioComponent(dg.Component, dg.Model, dg.Resolvable):
    """A scaledflow valuation: its assets, checks and job, and with a `[schedule]` its schedule and sensor."""

    file: str = Field(description="The valuation file, from the folder of defs.yaml.")
    out: str | None = Field(None, description="The output folder, from the folder of defs.yaml, or a URL.")
    name: str | None = Field(None, description="Prefixes the asset keys and every other name.")
    deps: list[str] | dict[str, list[str]] = Field([], description="Keys of the assets that write the inputs.")
    running: bool = Field(False, description="Whether the schedule and the sensor start switched on.")
    partitions_def: Annotated[Any, _FromPython] = Field(None, description="Your own months, quarters or years.")
    blocking: list[str] = Field([], description="Checks whose failure stops the run before anything is published.")
    owners: list[str] = Field([], description="Of every asset.")
    tags: dict[str, str] = Field({}, description="On every asset.")
    pool: str | None = Field(POOL, description="The concurrency pool that a valuation takes a slot in.")
    retries: int = Field(RETRIES.max_retries, description="For a run that finds its folder busy or loses a connection.")

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        deps = self.deps if isinstance(self.deps, dict) else {"extract": self.deps}
        return portfolio_definitions(
            context.path / self.file,
            out=context.path / self.out if self.out and not is_url(self.out) else self.out,
            name=self.name,
            deps={source: [dg.AssetKey.from_user_string(key) for key in keys] for source, keys in deps.items()},
            running=self.running,
            partitions_def=self.partitions_def,
            blocking=self.blocking,
            owners=self.owners,
            tags=self.tags,
            pool=self.pool,
            retry_policy=dg.RetryPolicy(self.retries, RETRIES.delay),
        )
