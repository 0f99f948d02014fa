"""Run the command on a valuation file, or on an edited copy of it."""

import shutil
import sys
from pathlib import Path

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
