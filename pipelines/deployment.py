"""A valuation file as Dagster sees it: the names of its assets, its dates, and where each date is published."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import dagster as dg

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Previous
from scaledflow.assets.publishing.inputs import remote_inputs
from scaledflow.assets.publishing.manifest import read_manifest
from scaledflow.assets.publishing.opening import DATED_FOLDERS
from scaledflow.assets.publishing.outlet import Location, Outlet, location, opened
from scaledflow.assets.publishing.output_folder import previous_in, published_warehouse
from scaledflow.assets.tables.graph import called_for
from scaledflow.estimators.errors import InputError
from scaledflow.pipelines.periods import Periods

REPORT = "report"


@dataclass(frozen=True)
class Target:
    """What one run values, where it publishes, and what came before it."""

    key: str | None
    as_of: date | None
    outlet: Outlet
    out: Path
    previous: Previous | None = None
    earlier_folders: Sequence[Path] = ()

    @property
    def earlier(self) -> list[dict[str, Any]]:
        return [manifest["summary"] for folder in self.earlier_folders if (manifest := read_manifest(folder))]


@dataclass(frozen=True)
class Wiring:
    """How the assets join a team's Dagster. `portfolio_definitions` describes each. The command line has none."""

    deps: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # by the step that reads what they write
    blocking: Sequence[str] = ()
    owners: Sequence[str] = ()
    tags: Mapping[str, str] = field(default_factory=dict)
    pool: str | None = None
    retry_policy: dg.RetryPolicy | None = None
    is_recorded: bool = False  # an instance keeps the events, so those of each step and check are worth sending


@dataclass(frozen=True)
class Deployment:
    file: Path
    valuation: Valuation
    out: Location
    name: str | None = None
    periods: Periods | None = None  # with them, each date has a folder of its own
    previous: Location | None = None  # without them, the folder of the valuation to explain the movement from
    wiring: Wiring = field(default_factory=Wiring)

    @classmethod
    def load(cls, file: Path | str, out: Path | str | None = None, as_of: date | None = None) -> "Deployment":
        path = Path(file).absolute()
        return cls(path, Valuation.load(path).at(as_of), location(out) if out else path.parent / "out")

    @property
    def settings(self) -> Settings:
        return self.valuation.settings

    @cached_property
    def partitions(self) -> dg.PartitionsDefinition[str] | None:
        return self.periods.partitions() if self.periods else None

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.name, asset] if self.name else [asset])

    def keys(self) -> set[dg.AssetKey]:
        return {self.key(name) for name in (*(step.name for step in called_for(self.settings)), REPORT)}

    def named(self, thing: str) -> str:
        """The name of a job, an op or a group, apart from those of other portfolios."""
        return f"{self.name}_{thing}" if self.name else thing

    @contextmanager
    def target(self, key: str | None) -> Iterator[Target]:
        """What is written to its folder within the block is published at the end of it."""
        with ExitStack() as stack:
            outlet = stack.enter_context(opened(self.out))
            if key and self.periods:
                target = self._dated(self.periods, key, outlet)
            elif self.previous:
                last = stack.enter_context(opened(self.previous))
                last.pull_warehouse(last.path)
                target = Target(None, self.valuation.as_of, outlet, outlet.path, previous_in(last.path), [last.path])
            else:
                target = Target(None, self.valuation.as_of, outlet, outlet.path)
            outlet.pull(target.out)
            yield target
            outlet.push(remote_inputs(self.valuation.at(target.as_of)))

    def _dated(self, periods: Periods, key: str, outlet: Outlet) -> Target:
        as_of, out = periods.day(key), outlet.path
        if periods.theirs and as_of > (known := periods.end or periods.date_at(time.time())):
            raise InputError(f"The histories hold nothing after {known}, so {as_of} cannot be valued.")
        last = periods.before(as_of)
        outlet.pull_warehouse(out / str(last))
        warehouse = published_warehouse(out / str(last), read_manifest(out / str(last)))
        is_overtaken = bool(warehouse) and outlet.is_overtaken(out / str(last))
        previous = Previous(last, warehouse, is_overtaken) if warehouse or last >= periods.start else None
        siblings = sorted(folder for folder in out.glob(DATED_FOLDERS) if folder.name < str(as_of))
        return Target(key, as_of, outlet, out / str(as_of), previous, siblings)
