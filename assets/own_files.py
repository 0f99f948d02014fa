"""Write into a user's folder without ever replacing a file that scaledflow did not write, or that was edited since."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypedDict

from scaledflow.estimators.errors import InputError

MARKER = ".scaledflow-files.json"


class _Entry(TypedDict):
    sha256: list[str]  # two while a file is being replaced, so that a crash leaves it ours either way
    recipe: str | None


def claim(folder: Path, names: Iterable[str]) -> set[str | None]:
    """Make the folder, and refuse if a name is taken. Returns the recipes the files came from, None for a new one."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        known = _read_marker(folder)
        return {_recipe(folder / name, known.get(name)) for name in names}
    except OSError as error:
        raise _unwritable(folder, error) from error


def write(folder: Path, writers: Mapping[str, Callable[[Path], object]], recipe: str) -> None:
    """Have each writer fill a draft, then put them all in place and note them as ours."""
    claim(folder, writers)
    try:
        with TemporaryDirectory(prefix=".draft-", dir=folder) as temporary:
            drafts = Path(temporary)
            for name, writer in writers.items():
                writer(drafts / name)
            known = _read_marker(folder)
            new = {name: _Entry(sha256=[_digest(drafts / name)], recipe=recipe) for name in writers}
            either = {
                name: _Entry(sha256=entry["sha256"] + (known[name]["sha256"] if name in known else []), recipe=None)
                for name, entry in new.items()
            }
            _write_marker(folder, drafts, known | either)
            for name in writers:
                (drafts / name).replace(folder / name)
            _write_marker(folder, drafts, known | new)
    except OSError as error:
        raise _unwritable(folder, error) from error


def _recipe(path: Path, entry: _Entry | None) -> str | None:
    if not path.exists() and not path.is_symlink():
        return None
    if entry is None or path.is_symlink() or not path.is_file():
        raise InputError(
            f"{path} is already there, and scaledflow did not write it. Move it, or choose another folder."
        )
    if _digest(path) not in entry["sha256"]:
        raise InputError(f"{path} has changed since scaledflow wrote it. Move it, or choose another folder.")
    return entry["recipe"]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_marker(folder: Path) -> dict[str, _Entry]:
    """A marker that is missing or damaged vouches for nothing."""
    try:
        listed = json.loads((folder / MARKER).read_bytes())
        return {name: _Entry(sha256=list(entry["sha256"]), recipe=entry["recipe"]) for name, entry in listed.items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _write_marker(folder: Path, drafts: Path, entries: Mapping[str, _Entry]) -> None:
    (drafts / MARKER).write_text(json.dumps(entries, indent=1) + "\n", encoding="utf-8")
    (drafts / MARKER).replace(folder / MARKER)


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to the folder {folder}: {error.strerror or error}. Choose another one.")
