"""From the paths and globs that a user writes to the files they mean."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from scaledflow.assets.reading.formats.text import first_bytes
from scaledflow.assets.reading.formats.typed import is_database
from scaledflow.estimators.errors import InputError

MAX_FILES = 2_000
_LOGS = (".wal", ".wal.checkpoint", ".wal.recovery")


def find_files(patterns: Sequence[str], base: Path) -> list[Path]:
    """The files that `patterns` name, relative to `base`: sorted, and each once, however many names lead to it."""
    found: dict[tuple[int, int], Path] = {}
    for path in sorted(path for pattern in patterns for path in _matches(pattern, base)):
        status = path.stat()
        found.setdefault((status.st_dev, status.st_ino or hash(path.resolve())), path)
    if not found:
        raise InputError("No data file is named. Give a file, a glob or a list of them as path.")
    if len(found) > MAX_FILES:
        raise InputError(f"path names {len(found):,} files, and the limit is {MAX_FILES:,}. Join them into fewer.")
    return list(found.values())


def with_logs(paths: Iterable[Path]) -> list[Path]:
    """Each file, and after a DuckDB file its write-ahead log, which holds changes that the file itself does not."""
    return [file for path in paths for file in (path, *_logs(path))]


def _logs(path: Path) -> list[Path]:
    names = dict.fromkeys([path, path.resolve()] if path.is_symlink() else [path])
    found = [log for name in names for suffix in _LOGS if (log := name.with_name(name.name + suffix)).is_file()]
    return found if found and is_database(first_bytes(path)) else []


def _matches(pattern: str, base: Path) -> list[Path]:
    # A file of that very name wins over the glob. A valuation file written on Windows may have backslashes.
    for spelling in dict.fromkeys([pattern, pattern.replace("\\", "/")]):
        spelling = os.path.expanduser(spelling)  # noqa: PTH111 (Path.expanduser fails on a name such as ~old.csv)
        try:
            if (base / spelling).is_file():
                return [base / spelling]
            if (base / spelling).is_dir():
                raise InputError(f"{base / spelling} is a folder. Name a file, or a glob such as '{pattern}/*.csv'.")
            paths = [base / name for name in glob.glob(spelling, root_dir=base, recursive=True)]  # noqa: PTH207
        except OSError as error:
            raise InputError(f"Cannot look for '{pattern}' in {base}: {error.strerror}.") from None
        # Excel keeps a lock file, ~$name.xlsx, beside an open workbook.
        if files := [path for path in paths if path.is_file() and not path.name.startswith("~$")]:
            logs = {log for path in files for log in _logs(path)}
            return [path for path in files if path not in logs]
    raise InputError(f"No file matches '{pattern}': not found in {base.absolute()}. Check the path.")
