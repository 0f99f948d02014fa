"""Write into a user's folder without ever replacing a file that scaledflow did not write, or that was edited since."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypedDict

from scaledflow.estimators.errors import InputError

MARKER = ".scaledflow-files.json"
_LARGE = 1 << 24


class _Entry(TypedDict):
    sha256: list[str]  # two while a file is being replaced, so that a crash leaves it ours either way
    recipe: str | None


def local(place: Path | str) -> Path:
    """Refuse a URL, which as a path would be a local folder named after its scheme."""
    if scheme := re.match(r"([A-Za-z][A-Za-z0-9+]+):(/|\\|$)", str(place)):
        raise InputError(
            f"This folder cannot be at a URL ({scheme[1]}://). Name one on a disk. "
            "Only a valuation's outputs can go to a URL, which must be given as text."
        )
    return Path(place)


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
            place(folder, drafts, list(writers), recipe)
    except OSError as error:
        raise _unwritable(folder, error) from error


def place(
    folder: Path,
    drafts: Path,
    names: Sequence[str],
    recipe: str,
    withdrawn: Sequence[str] = (),
    first: Callable[[], object] = lambda: None,
) -> None:
    """Remove the withdrawn files, then rename the drafts into the folder in their order. All must be claimed.

    `first` is called when all is written, before anything is replaced.
    """
    known = _read_marker(folder)
    new = {name: _Entry(sha256=[digest(drafts / name)], recipe=recipe) for name in names}
    either = {
        name: _Entry(sha256=new[name]["sha256"] + old["sha256"], recipe=recipe if old["recipe"] == recipe else None)
        for name, old in known.items()
        if name in new
    }
    for name in names:
        flush(drafts / name)
    # Both markers are written first, so that a full disk shows before anything is replaced.
    after = {name: entry for name, entry in (known | new).items() if name not in withdrawn}
    during, done = _draft_marker(drafts / ".during", known | new | either), _draft_marker(drafts / ".done", after)
    first()
    during.replace(folder / MARKER)
    for name in withdrawn:
        (folder / name).unlink(missing_ok=True)
    for name in names:
        (drafts / name).replace(folder / name)
    done.replace(folder / MARKER)


def made_by(folder: Path, recipe: str) -> list[str]:
    """The files in the folder that are noted as coming from a recipe."""
    noted = {name for name, entry in _read_marker(folder).items() if entry["recipe"] == recipe}
    return sorted(path.name for path in folder.iterdir() if path.name in noted)


def was_edited(folder: Path, name: str) -> bool:
    """Whether a file that is noted as ours now holds something else."""
    entry = _read_marker(folder).get(name)
    return entry is not None and digest(folder / name) not in entry["sha256"]


def digest(path: Path) -> str:
    """A file's SHA-256. A large one is read again only once it has been touched."""
    return _read_digest(path) if path.stat().st_size < _LARGE else _kept_digest(path, signature(path))


def signature(path: Path) -> tuple[int, ...]:
    """Changes whenever the file is written or replaced."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def _recipe(path: Path, entry: _Entry | None) -> str | None:
    if not path.exists() and not path.is_symlink():
        return None
    if entry is None or path.is_symlink() or not path.is_file():
        raise InputError(
            f"{path} is already there, and scaledflow did not write it. Move it, or choose another folder."
        )
    if digest(path) not in entry["sha256"]:
        raise InputError(f"{path} has changed since scaledflow wrote it. Move it, or choose another folder.")
    return entry["recipe"]


@lru_cache(maxsize=64)
def _kept_digest(path: Path, _signature: tuple[int, ...]) -> str:
    return _read_digest(path)


def _read_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_marker(folder: Path) -> dict[str, _Entry]:
    """A marker that is missing or damaged vouches for nothing."""
    try:
        listed = json.loads((folder / MARKER).read_bytes())
        return {name: _Entry(sha256=list(entry["sha256"]), recipe=entry["recipe"]) for name, entry in listed.items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _draft_marker(path: Path, entries: Mapping[str, _Entry]) -> Path:
    path.write_text(json.dumps(entries, indent=1) + "\n", encoding="utf-8")
    flush(path)
    return path


def flush(path: Path) -> None:
    """Otherwise a power cut could keep the rename and lose the contents."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to the folder {folder}: {error.strerror or error}. Choose another one.")
