"""A folder of Parquet parts, as Spark and Arrow write it, with columns in its folders' names."""

import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from scaledflow.assets.reading.formats.containers import container_of
from scaledflow.assets.reading.formats.text import first_bytes
from scaledflow.estimators.errors import InputError

_BLANK = "__HIVE_DEFAULT_PARTITION__"
_LOGGED = "its log says which parts still count. Export the table as plain Parquet"
_NOT_PLAIN = {
    "_delta_log": _LOGGED,
    ".hoodie": _LOGGED,
    "_temporary": "it is still being written. Wait, or export it again",
}


def parts_of(folder: Path) -> list[Path]:
    """Names that start with a dot or an underscore are the writer's own, such as _SUCCESS."""
    parts, seen = list[Path](), set[Path]()
    for home, folders, files in os.walk(folder, onerror=_refuse, followlinks=True):
        if (real := Path(home).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        for name in _NOT_PLAIN.keys() & folders:
            raise InputError(f"{home} holds {name}, so {_NOT_PLAIN[name]}.")
        folders[:] = sorted(name for name in folders if "=" in name or not name.startswith((".", "_")))
        parts += [
            Path(home, name) for name in files if not name.startswith((".", "_")) and not name.endswith("$folder$")
        ]
    other = next((part for part in sorted(parts) if container_of(first_bytes(part)) != "parquet"), None)
    if other or not parts:
        cause = f"{other.name} in it is not Parquet" if other else "it has no files"
        raise InputError(f"{folder} is a folder, and {cause}. Name a file, or a glob such as '{folder.name}/*.csv'.")
    return sorted(parts)


def folder_columns(paths: Sequence[Path]) -> list[dict[str, str | None]]:
    """For each file, the cells that the names of its folders give, such as product=term."""
    found: dict[Path, dict[str, str | None]] = {}

    def cells(folder: Path) -> dict[str, str | None]:
        if folder not in found:
            header, equals, cell = map(unquote, folder.name.partition("="))
            # The folder of a valuation file is no part of its data, whatever its name.
            is_column = header and equals and not any(folder.glob("*.toml"))
            found[folder] = cells(folder.parent) | {header: None if cell == _BLANK else cell} if is_column else {}
        return found[folder]

    return [cells(path.absolute().parent) for path in paths]


def _refuse(error: OSError) -> None:
    raise InputError(f"Cannot look into {error.filename}: {error.strerror}.")
