"""`manifest.json`: what went into a valuation, what came out, and how the counts between them agree."""

import json
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from scaledflow.assets.engine.machine import library_versions
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Step
from scaledflow.assets.publishing.reconciliation import reconcile, row_count
from scaledflow.assets.storage import safe_write
from scaledflow.assets.tables.graph import called_for
from scaledflow.estimators.errors import InputError

FORMAT_VERSION = 2
MANIFEST, WAREHOUSE = "manifest.json", "warehouse.duckdb"
RECIPE = "valuation"  # how own_files knows a valuation's outputs from other files of ours

Manifest = dict[str, Any]


def describe_run(run: Run, folder: Path, valuation_file: Mapping[str, Any], dagster: Mapping[str, Any]) -> Manifest:
    """All of the manifest but the summary and the outputs."""
    steps, home = list(called_for(run.settings)), run.valuation.folder.resolve()
    inputs = [{"asset": None, **valuation_file}]
    inputs += [{"asset": step.name, **file} for step in steps for file in run.details(step).get("files", [])]
    earlier, named = run.previous and run.previous.warehouse, {file["name"] for file in inputs}
    worked_from = run.details("movement").get("previous_files", [])
    return {
        "format": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "as_of": run.settings.as_of and run.settings.as_of.isoformat(),
        "previous": run.previous and run.previous.as_of.isoformat(),
        "previous_warehouse": earlier and file_record(earlier),
        "previous_inputs": [file for file in worked_from if file["name"] not in named],
        "previous_folder": earlier and _whereabouts(earlier.resolve().parent, folder),
        "versions": {name: version(name) for name in ("scaledflow", "dagster")} | library_versions(),
        "dagster": dict(dagster),
        "input_folder": _whereabouts(home, folder),
        "inputs": inputs,
        "settings": run.settings.model_dump(mode="json", by_alias=True),
        "states": list(run.model.states),
        "assets": {step.name: _asset(run, step) for step in steps},
        "counts": reconcile(run),
        "checks": [check for step in steps for check in check_results(run, step)],
    }


def check_results(run: Run, step: Step) -> list[dict[str, Any]]:
    findings, results = run.built(step).findings if step.checks else [], []
    for name in step.checks:
        found = [{"segment": f.segment, "message": f.message} for f in findings if f.check == name]
        results.append({"asset": step.name, "check": name, "passed": not found, "findings": found})
    return results


def extract_hashes(manifest: Manifest) -> list[str]:
    return sorted(record["sha256"] for record in manifest["inputs"] if record["asset"] == "extract")


def written_at(manifest: Manifest) -> float | None:
    """When its extract was first known to have been written."""
    return datetime.fromisoformat(text).timestamp() if (text := manifest.get("extract_written")) else None


def time_text(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).isoformat(timespec="milliseconds")


def file_record(path: Path) -> dict[str, Any]:
    return {"name": path.name, "bytes": path.stat().st_size, "sha256": safe_write.digest(path)}


def write_manifest(manifest: Manifest, folder: Path) -> None:
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or None where it has none of ours. One of a newer format is refused."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    if not isinstance(manifest, dict) or not isinstance(manifest.get("format"), int):
        return None
    if manifest["format"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {manifest['format']}, and this scaledflow reads up to {FORMAT_VERSION}. "
            "It is left as it is. Upgrade scaledflow, or choose another output folder."
        )
    return manifest if {"inputs", "outputs", "settings", "assets", "summary"} <= manifest.keys() else None


def require_manifest(folder: Path) -> Manifest:
    if manifest := read_manifest(folder):
        return manifest
    raise InputError(f"{folder} has no readable {MANIFEST}. Name the output folder of a finished run.")


def _whereabouts(place: Path, folder: Path) -> dict[str, str]:
    """The way from the output folder, for when both move together, and the full path."""
    same_drive = place.anchor == folder.resolve().anchor
    relative = Path(os.path.relpath(place, folder.resolve()) if same_drive else place).as_posix()
    return {"relative": relative, "absolute": str(place)}


def _asset(run: Run, step: Step) -> dict[str, Any]:
    return {
        "rows": row_count(run, step),
        "code_version": step.code_version(run.settings),
        "data_version": run.built(step).fingerprint,
        "upstream": [other.name for other in step.upstream(run.settings)],
    }
