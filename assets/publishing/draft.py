"""One run in one output folder: build steps in a draft of the warehouse, then publish everything or nothing."""

import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from scaledflow.assets.config.settings import Compute, Settings
from scaledflow.assets.config.valuation_file import Valuation, blamed_on, parse
from scaledflow.assets.engine.exporting import export_csv
from scaledflow.assets.engine.run import Built, Previous, Run
from scaledflow.assets.engine.step import Step, digest
from scaledflow.assets.publishing import inputs
from scaledflow.assets.publishing.manifest import (
    MANIFEST,
    WAREHOUSE,
    Manifest,
    describe_run,
    extract_hashes,
    file_record,
    read_manifest,
    time_text,
    write_manifest,
    written_at,
)
from scaledflow.assets.publishing.output_folder import OutputFolder
from scaledflow.assets.publishing.result_tables import ResultTables
from scaledflow.assets.remote.copies import Record
from scaledflow.assets.report import Summary, summarise, write_reports
from scaledflow.assets.tables.graph import called_for, forget_uncalled
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.estimators.errors import InputError

REPORTS = ("report.html", "report.xlsx")


@dataclass
class Draft:
    run: Run
    folder: OutputFolder
    tables: ResultTables
    watch: inputs.InputWatch
    valuation_file: Record
    results: list[str] = field(default_factory=list)  # the result tables that this run has built
    published: bool = False

    def build(self, step: Step) -> Built:
        """Build a step, and make sure that the files behind it were the ones on record."""
        sources = [other for other in step.upstream(self.run.settings) if other.watches_files]
        try:
            built = self.run.build(step)
        except Exception:
            self._confirm([source for source in sources if self.run.is_current(source)])  # the likelier cause
            raise
        if step.watches_files:
            self.watch.trust(built.details.get("files", []))
        if not built.reused:
            self._confirm(sources)
        self.results += [step.name] * step.exported
        return built

    def require(self, step: Step) -> None:
        if not self.run.is_current(step):
            raise InputError(f"{step.name} is out of date. Materialise that too.")

    def publish(self, dagster: Mapping[str, Any], earlier: Sequence[Summary] = ()) -> Manifest:
        """Write the CSV files, the reports and the manifest, and put them in place. This closes the warehouse."""
        run, drafts, steps = self.run, self.folder.drafts, list(called_for(self.run.settings))
        for step in steps:
            self.require(step)
        manifest = describe_run(run, self.folder.path, self.valuation_file, dagster)
        versions = [asset["data_version"] for asset in manifest["assets"].values()]
        manifest["data_version"] = digest(
            versions, manifest["inputs"], manifest["settings"], manifest["versions"], earlier
        )
        manifest["summary"] = self._copy_unchanged(manifest["data_version"]) or self._write(earlier)
        self.results = [step.name for step in steps if step.exported]
        self.tables.draft(run.warehouse, self.results, drafts)
        manifest["extract_written"] = self._extract_written(manifest)
        self._confirm([step for step in steps if step.watches_files])
        if run.valuation.file and inputs.difference(run.valuation.file, self.valuation_file):
            raise InputError(f"{run.valuation.name} changed during the run. Run again.")
        self.close()
        names = output_names(run.settings)
        manifest["outputs"] = [file_record(drafts / name) for name in names]
        manifest["tables"] = self.tables.records(self.results, drafts, self.folder.path)
        write_manifest(manifest, drafts)
        self.folder.publish(names, self._replace_tables)
        self.published = True
        return manifest

    def stage(self) -> None:
        """Keep the warehouse for the next run, and show the result tables that this one built."""
        self.tables.draft(self.run.warehouse, self.results, self.folder.drafts)
        self.close()
        self.tables.place(self.results, self.folder.drafts)
        self.folder.stage()

    def close(self) -> None:
        """Closing alone would keep quiet about a full disk, and leave tables behind in the log."""
        self.run.warehouse.execute("checkpoint")
        self.run.warehouse.connection.close()

    def _replace_tables(self) -> None:
        self.tables.place(self.results, self.folder.drafts)
        self.tables.withdraw_all_but(self.results)

    def _extract_written(self, manifest: Manifest) -> str:
        """A copy is no newer than its content."""
        last = read_manifest(self.folder.path)
        before = written_at(last) if last and extract_hashes(last) == extract_hashes(manifest) else None
        return time_text(min(self.watch.extract_written, before or math.inf))

    def _write(self, earlier: Sequence[Summary]) -> Summary:
        for step in called_for(self.run.settings):
            if step.exported:
                export_csv(self.run, step.name, self.folder.drafts / f"{step.name}.csv")
        summary = summarise(self.run)
        write_reports(self.run, self.folder.drafts, summary, earlier)
        return summary

    def _copy_unchanged(self, data_version: str) -> Summary | None:
        """Where nothing behind them has changed, the published files serve again."""
        last = read_manifest(self.folder.path)
        if not last or last.get("data_version") != data_version:
            return None
        for record in (record for record in last["outputs"] if record["name"] != WAREHOUSE):
            if inputs.difference(self.folder.path / record["name"], record):
                return None
            shutil.copyfile(self.folder.path / record["name"], self.folder.drafts / record["name"])
        return dict(last["summary"])

    def _confirm(self, sources: Sequence[Step]) -> None:
        for source in sources:
            files = self.run.details(source).get("files", [])
            self.watch.confirm(source.name, files)
            if source is extract:
                self.watch.confirm_none_new(files)


@contextmanager
def drafting(
    file: Path,
    out: Path,
    as_of: date | None = None,
    previous: Previous | None = None,
    whole: bool = True,
    compute: Mapping[str, Any] | None = None,
    is_partition: bool = False,
) -> Iterator[Draft]:
    """Hold the folder for one run. `whole` says that every step will be built.

    `compute` overrides keys of that section. A partition's folder shares the result tables with the other dates.
    A draft that ends well without being published is kept for the next run. One that fails is thrown away.
    """
    Valuation.load(file)  # says what is wrong with a file that cannot even be hashed
    record = file_record(file)  # before the reading that counts, so that no change can fall between the two
    valuation, folder = _computing(Valuation.load(file).at(as_of), compute or {}), OutputFolder(out)
    if previous and not (valuation.as_of and previous.as_of < valuation.as_of):
        raise InputError(f"The previous valuation is of {previous.as_of}. Give a later date with as_of or --as-of.")
    names = [*output_names(valuation.settings), MANIFEST]
    inputs.refuse_overlap(valuation, (folder.path / name for name in names))
    with folder.locked():
        folder.claim(names)
        valuation = valuation.copying_to(folder.scratch / "copies")
        watch = inputs.InputWatch(valuation)
        warehouse = folder.draft_warehouse(afresh=whole and not _worth_copying(valuation, folder.path))
        with Run(valuation, warehouse, folder.scratch, previous) as run:
            forget_uncalled(run)
            draft = Draft(run, folder, ResultTables.of(folder.path, valuation.as_of, is_partition), watch, record)
            yield draft
            if not draft.published:
                draft.stage()


def output_names(settings: Settings) -> list[str]:
    """Every output but the manifest."""
    return [WAREHOUSE, *(f"{step.name}.csv" for step in called_for(settings) if step.exported), *REPORTS]


def _computing(valuation: Valuation, given: Mapping[str, Any]) -> Valuation:
    """Either way to a cluster replaces the file's."""
    replaced = {"workers", "scheduler"} if given.keys() & {"workers", "scheduler"} else set()
    with blamed_on("The run's config"):
        compute = parse(Compute, valuation.settings.compute.model_dump(exclude=replaced) | dict(given))
    return valuation.with_(compute=compute)


def _worth_copying(valuation: Valuation, folder: Path) -> bool:
    """Every large table comes from the extract, so after a change to that nothing is worth a copy."""
    manifest = read_manifest(folder)
    if not manifest or manifest["assets"][extract.name]["code_version"] != extract.code_version(valuation.settings):
        return False
    read = [record for record in manifest["inputs"] if record["asset"] == extract.name]
    return not any(inputs.history_differences(valuation, read))
