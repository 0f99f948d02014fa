"""One valuation at work in one warehouse: builds steps, and reuses those whose inputs have not changed."""

import json
from collections.abc import Callable, Container, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar, cast

import pyarrow as pa

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.cluster import Cluster, RowQuery
from scaledflow.assets.engine.dealing import SourceRows
from scaledflow.assets.engine.in_order import Streamed, is_large, stream
from scaledflow.assets.engine.machine import cores
from scaledflow.assets.engine.parts import ShardedTables
from scaledflow.assets.engine.step import Details, Step, digest
from scaledflow.assets.storage.warehouse import Warehouse
from scaledflow.estimators.errors import InputError

T = TypeVar("T")


class Finding(NamedTuple):
    """One plain sentence on what to distrust, with a remedy."""

    check: str
    segment: str | None
    message: str
    stake: float | None = None  # the amount of the headline that it puts in doubt, where that is known


@dataclass(frozen=True)
class Built:
    fingerprint: str  # of code, settings and everything upstream: the table's data version
    reused: bool
    details: Details
    findings: list[Finding]


@dataclass(frozen=True)
class Previous:
    """The valuation to explain the movement from: its date, and its warehouse if it was published."""

    as_of: date
    warehouse: Path | None = None
    is_overtaken: bool = False  # its result table `portfolio` has since been built again, and not published


class Run:
    def __init__(
        self, valuation: Valuation, path: Path | None, scratch: Path, previous: Previous | None = None
    ) -> None:
        """The warehouse is the file at `path`, or with None in memory. Other files go in `scratch` alone."""
        self.valuation, self.scratch, self.previous = valuation.copying_to(scratch / "copies"), scratch, previous
        self.settings, self.model = valuation.settings, valuation.model
        compute = self.settings.compute
        self.threads = compute.threads or cores()
        scratch.mkdir(parents=True, exist_ok=True)
        limits: dict[str, Any] = {"memory_limit": compute.memory_limit, "threads": self.threads}
        self.warehouse = Warehouse(path, temp_directory=str(scratch / "spill"), **limits)
        self.warehouse.learn(self.model)
        self.is_sharded = bool(compute.workers or compute.scheduler)
        if self.is_sharded or self.warehouse.has("sharded"):
            self._start_afresh()
        self.read_builds()
        self._closing = ExitStack()
        self._kept: dict[Callable[..., Any], Any] = {}
        self.findings: list[Finding] = []  # of the running step

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._kept.clear()
        self._closing.close()
        self.warehouse.connection.close()

    def on(self, warehouse: Warehouse) -> Self:
        """The running step on other tables, with nothing loaded. Its findings are this run's."""
        other = copy(self)
        other.warehouse, other._kept = warehouse, {}
        return other

    def read_builds(self) -> None:
        """Every step asks after all of its upstream, which by query would be a tenth of a short run."""
        self._builds = {row["asset"]: row for row in self.warehouse.records("from builds")}
        self._found = dict[str, list[Finding]]()
        self._read_findings()
        logged = self.warehouse.execute("select distinct asset from statements").fetchall()
        self._recorded = {*self._builds, *self._found, *(name for (name,) in logged)}

    def build(self, step: Step) -> Built:
        """Build one step's table, unless the warehouse holds it already. Its upstream must be up to date."""
        for upstream in step.upstream(self.settings):
            if not self.is_current(upstream):
                raise InputError(f"{step.name} needs {upstream.name}, which is out of date. Materialise that too.")
        reused = not step.watches_files and self.is_current(step)
        if not reused:
            self.forget(step)
            self.findings, self.warehouse.log = [], []
            self._record(step, step.build(self) or {})
        return self.built(step, reused)

    def built(self, step: Step, reused: bool = True) -> Built:
        """The record of a step's table as the warehouse holds it."""
        return Built(self._stored(step) or "", reused, self.details(step), list(self._found.get(step.name, ())))

    def statements(self, step: Step) -> list[str]:
        """The SQL that built a table, where SQL did."""
        query = "select text from statements where asset = ? order by position"
        return [text for (text,) in self.warehouse.execute(query, [step.name]).fetchall()]

    @cached_property
    def cluster(self) -> Cluster:
        cluster = self._closing.enter_context(Cluster(self.settings.compute, self.scratch / "shards"))
        self.threads = max(self.threads, cluster.threads)  # enough to keep every worker supplied
        return cluster

    @cached_property
    def shards(self) -> ShardedTables:
        return ShardedTables(self.cluster, self.warehouse)

    def is_on_shards(self, table: str) -> bool:
        return "shards" in vars(self) and table in self.shards

    def load_rows(self, table: str, rows: SourceRows) -> None:
        """Fill a table that has rows for each policy. On a cluster they go to shards, and the table is a view."""
        if self.is_sharded:
            self.shards.deal(table, rows)
        else:
            self.warehouse.fill(table, rows.query)
        self.warehouse.log.clear()  # the rows come from files, where their lineage ends

    def build_rows(self, query: RowQuery, streamed: Streamed | None = None) -> None:
        """Derive one such table from another, here or on every shard. `streamed` is tried first."""
        log = [*self.warehouse.log, f"create or replace table {query.table} as {query.text}"]
        if self.is_sharded:
            self.shards.build(query)
        elif not is_large(self.warehouse, query.source):
            self.warehouse.execute(log[-1], query.parameters)
        else:
            self.warehouse.free_memory()  # the tables before its source have been read
            if not (streamed and stream(self.warehouse, query, streamed, self.threads)):
                self.warehouse.fill(query.table, query.text, query.parameters)
        self.warehouse.log = log  # one statement gives the lineage, however the rows were made

    def forget(self, step: Step, keeping: Container[str] = ()) -> None:
        """Drop a step's tables, as for one that the settings no longer call for."""
        self._builds.pop(step.name, None)
        self._found.pop(step.name, None)
        for table in ("builds", "findings", "statements") if step.name in self._recorded else ():
            self.warehouse.execute(f"delete from {table} where asset = ?", [step.name])
        self.drop(table for table in (step.name, *step.also) if table not in keeping)

    def drop(self, tables: Iterable[str]) -> None:
        for table in tables:
            if self.is_on_shards(table):
                self.shards.drop(table)
            self.warehouse.execute(f"drop table if exists {table}")

    def is_current(self, step: Step) -> bool:
        """Whether the table was built by this code and these settings, from the upstream tables as they are."""
        stored = self._stored(step)
        return stored is not None and stored == self._fingerprint(step, self.details(step))

    def details(self, step: Step | str) -> Details:
        """What a step returned when it was built. Code that the step itself imports gives its name."""
        name = step if isinstance(step, str) else step.name
        return cast(Details, json.loads(self._builds.get(name, {}).get("details") or "{}"))

    def warn(self, check: str, message: str, segment: str | None = None, stake: float | None = None) -> None:
        """Fail one of the running step's checks. The terminal, the report and Dagster all show the message."""
        self.findings.append(Finding(check, segment, message, stake))

    def load(self, loader: Callable[["Run"], T]) -> T:
        """What a loader reads from the warehouse, read once for all the steps that ask."""
        if loader not in self._kept:
            self._kept[loader] = loader(self)
        return cast(T, self._kept[loader])

    def keep(self, loader: Callable[["Run"], T], value: T) -> None:
        """Save a loader the reading of what a step has just stored."""
        self._kept[loader] = value

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterable[T]:
        """Work side by side on arrays. The function must leave the warehouse alone."""
        if len(items) < 2 or self.threads < 2:
            return [function(item) for item in items]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(function, items))

    def _record(self, step: Step, details: Details) -> None:
        execute, name = self.warehouse.execute, step.name
        self._recorded.add(name)
        if step.kind == "duckdb" and (log := list(self.warehouse.log)):
            execute("insert into statements select ?, unnest(range(?)), unnest(?)", [name, len(log), log])
        if findings := sorted(set(self.findings), key=lambda found: (found.check, found.segment or "", found[2])):
            fields = zip(Finding._fields, zip(*findings, strict=True), strict=True)
            columns = {field: pa.chunked_array([values]) for field, values in fields}  # a stake of NaN stays one
            self.warehouse.put("new_findings", columns, temporary=True)  # thousands are slow as parameters
            execute("insert into findings select ?, * from new_findings", [name])
            self._read_findings(name)
        record = {"fingerprint": self._fingerprint(step, details), "details": json.dumps(details)}
        execute("insert into builds values (?, ?, ?)", [name, *record.values()])
        self._builds[name] = record

    def _read_findings(self, only: str | None = None) -> None:
        query = 'select asset, "check", segment, message, stake from findings where asset = coalesce(?, asset)'
        for name, *finding in self.warehouse.execute(query, [only]).fetchall():
            self._found.setdefault(name, []).append(Finding(*finding))

    def _start_afresh(self) -> None:
        """Shards last only as long as their run, so nothing built from them can be reused."""
        self.warehouse.execute("delete from builds; drop table if exists sharded")
        if self.is_sharded:
            self.warehouse.execute("create table sharded as select 'its rows for each policy were not kept' as note")

    def _stored(self, step: Step) -> str | None:
        return cast(str | None, self._builds.get(step.name, {}).get("fingerprint"))

    def _fingerprint(self, step: Step, details: Details) -> str:
        upstream = [self._stored(other) for other in step.upstream(self.settings)]
        return digest(step.code_version(self.settings), upstream, details if step.watches_files else None)
