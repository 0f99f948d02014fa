"""Run the command on a valuation file, or on an edited copy of it."""

import shutil
import sys
from pathlib import Path

import duckdb

from benchmarks.timing import Timed, timed_process

SCALEDFLOW = Path(sys.executable).with_name("scaledflow")


def timed_run(name: str, file: Path) -> Timed:
    out = file.with_name("out")
    shutil.rmtree(out, ignore_errors=True)
    result = timed_process(name, [SCALEDFLOW, "run", file, "--out", out])
    if (out / "report.html").stat().st_size > 5e6:
        raise RuntimeError(f"{name}: the report is larger than 5 MB")
    return result


def edited(file: Path, name: str, old: str, new: str) -> Path:
    copy = file.with_stem(name)
    copy.write_text(file.read_text().replace(old, new))
    return copy


def segmented(file: Path, count: int) -> Path:
    """The same policies, dealt out to that many branches."""
    with duckdb.connect() as connection:
        connection.execute("set enable_progress_bar = false")
        rows = connection.read_parquet(str(file.with_name("histories.parquet")))
        branches = rows.project(f"*, 'branch ' || policy % {count} as branch")
        branches.write_parquet(str(file.with_name("branches.parquet")))
    moved = edited(file, "segmented", "histories.parquet", "branches.parquet")
    return edited(moved, "segmented", "[valuation]", '[valuation]\nsegment_by = ["branch"]')
