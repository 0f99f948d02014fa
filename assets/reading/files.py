"""From the paths and globs that a user writes to the files they mean."""

import glob
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

from scaledflow.assets.reading.formats.containers import LOGS, container_of
from scaledflow.assets.reading.formats.folders import parts_of
from scaledflow.assets.reading.formats.text import first_bytes
from scaledflow.estimators.errors import InputError

MAX_FILES = 2_000
_SIDE_FILES = LOGS | {"sqlite": (*LOGS["sqlite"], "-shm")}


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
    """Each file, and after a database its logs, which hold changes that the file itself does not."""
    return [file for path in paths for file in (path, *filter(_has_content, _beside(path, LOGS)))]


def _beside(path: Path, endings: Mapping[str, Sequence[str]]) -> list[Path]:
    """The files that a database keeps beside it."""
    names = dict.fromkeys([path, path.resolve()] if path.is_symlink() else [path])
    found = [
        (container, file)
        for container, suffixes in endings.items()
        for name, suffix in product(names, suffixes)
        if (file := name.with_name(name.name + suffix)).is_file()
    ]
    return [file for container, file in found if container == container_of(first_bytes(path))]


def _has_content(log: Path) -> bool:
    """A program that only reads an SQLite database keeps an empty log beside it."""
    with suppress(FileNotFoundError):
        return log.stat().st_size > 0
    return False


def _holds_parts(path: Path, pattern: str) -> bool:
    """Whether a folder that a glob matches is a table, or a partition of one. ** has been through it already."""
    is_named_so = path.suffix == ".parquet" or "=" in path.name
    return is_named_so and "**" not in pattern and path.is_dir() and any(path.rglob("*.parquet"))


def _matches(pattern: str, base: Path) -> list[Path]:
    # A file of that very name wins over the glob. A valuation file written on Windows may have backslashes.
    for spelling in dict.fromkeys([pattern, pattern.replace("\\", "/")]):
        spelling = os.path.expanduser(spelling)  # noqa: PTH111 (Path.expanduser fails on a name such as ~old.csv)
        try:
            if (base / spelling).is_file():
                return [base / spelling]
            if (base / spelling).is_dir():
                return parts_of(base / spelling)
            paths = [base / name for name in glob.glob(spelling, root_dir=base, recursive=True)]  # noqa: PTH207
        except OSError as error:
            raise InputError(f"Cannot look for '{pattern}' in {base}: {error.strerror}.") from None
        # Spark writes name.parquet as a folder, and _SUCCESS in it. Excel keeps ~$name.xlsx beside an open workbook.
        paths += [part for path in paths if _holds_parts(path, spelling) for part in parts_of(path)]
        if files := [path for path in paths if path.is_file() and not path.name.startswith(("~$", "_SUCCESS"))]:
            logs = {log for path in files for log in _beside(path, _SIDE_FILES)}
            return [path for path in files if path not in logs]
    if swallowed := re.search(r"[\b\t\n\f\r]", pattern):
        letter = json.dumps(swallowed[0])[1:-1]
        raise InputError(
            f"No file matches {json.dumps(pattern, ensure_ascii=False)}: in double quotes the backslash of {letter} "
            "is not a folder's. Write the path with forward slashes, or in single quotes."
        )
    hint = "It has a no-break space: type a plain one." if "\xa0" in pattern else "Check the path."
    raise InputError(f"No file matches '{pattern}': not found in {base.absolute()}. {hint}")
