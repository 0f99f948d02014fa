"""The files that a valuation reads, and whether they are still what it read."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, NamedTuple

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.config.wording import is_book, rate_table_files
from scaledflow.assets.reading import with_logs
from scaledflow.assets.storage import safe_write
from scaledflow.estimators.errors import InputError

Record = Mapping[str, Any]
"""A file as it was read: its `name` relative to the valuation file, its `bytes` and its `sha256`."""


class Stamp(NamedTuple):
    """What can be told of an input without reading it."""

    name: str
    version: object  # changes whenever it is written
    written: float


def stamps(valuation: Valuation) -> list[Stamp]:
    return [Stamp(str(path), safe_write.signature(path), path.stat().st_mtime) for path in input_files(valuation)]


def extract_written(valuation: Valuation) -> float:
    return max(path.stat().st_mtime for path in with_logs(valuation.history_files()))


def history_hashes(valuation: Valuation) -> list[str]:
    return sorted(map(safe_write.digest, with_logs(valuation.history_files())))


def are_current(valuation: Valuation, records: Sequence[Record]) -> bool:
    """Whether these are the very files that the valuation would read now."""
    read = {(valuation.folder / record["name"]).resolve(): record for record in records}
    same_files = read.keys() == {path.resolve() for path in input_files(valuation)}
    return same_files and not any(map(difference, read, read.values()))


def input_files(valuation: Valuation) -> list[Path]:
    """The histories, the curves and the tables, with the log of any that is a database."""
    settings, section = valuation.settings, valuation.settings.valuation
    rates = [section.curve, section.approved_basis, *(scenario.curve for scenario in settings.scenarios)]
    rates += [*rate_table_files(settings), *(settings.lookups.values() if is_book(settings) else ())]
    return with_logs([*valuation.history_files(), *map(valuation.rate_file, filter(None, rates))])


def difference(path: Path, record: Record) -> str | None:
    """How a file differs from its record, if it does."""
    if not path.is_file():
        return "is missing"
    same = path.stat().st_size == record["bytes"] and safe_write.digest(path) == record["sha256"]
    return None if same else "has changed"


def history_differences(valuation: Valuation, records: Sequence[Record]) -> Iterator[str]:
    """Changes to the files of histories, including a new one that a glob now matches."""
    for record in records:
        if how := difference(valuation.folder / record["name"], record):
            yield f"{record['name']} {how}"
    yield from (f"{path.name} is new" for path in unread(valuation, records))


def unread(valuation: Valuation, records: Sequence[Record]) -> list[Path]:
    """Files of histories that are not on record, and logs that have appeared beside a file that is."""
    read = [valuation.folder / record["name"] for record in records]
    known, present = {path.resolve() for path in read}, [path for path in read if path.is_file()]
    with suppress(InputError):  # a missing file is not a new one
        present += valuation.history_files()
    return list({path.resolve(): path for path in with_logs(present) if path.resolve() not in known}.values())


def refuse_overlap(valuation: Valuation, outputs: Iterable[Path]) -> None:
    """No output may be an input, now or in the next run."""
    read = {path.resolve() for path in input_files(valuation)}
    home = Path(glob.escape(str(valuation.folder.resolve())))
    patterns = [os.path.normpath(home / valuation.dated(path)) for path in valuation.settings.data.path]
    for output in map(Path.resolve, outputs):
        if output in read or any(_would_match(output, pattern) for pattern in patterns):
            raise InputError(
                f"{output} would be both an input and an output. Choose another output folder, or a narrower path."
            )


def _would_match(path: Path, pattern: str) -> bool:
    """As a glob does, in which ** stands for no folder or for several. A folder's parts are all that is in it."""
    if path.is_relative_to(pattern):
        return True
    return path.match(pattern.replace(f"**{os.sep}", "")) or ("**" in pattern and fnmatch(str(path), pattern))


class InputWatch:
    """Notices an input that is touched while a run works, or that differs from the table made of it."""

    def __init__(self, valuation: Valuation) -> None:
        self._valuation = valuation
        self._signatures = {path.resolve(): safe_write.signature(path) for path in input_files(valuation)}
        self.extract_written = extract_written(valuation)
        self._confirmed: set[tuple[Path, str]] = set()

    def trust(self, records: Sequence[Record]) -> None:
        """These were hashed after the watch began, so their signatures speak for them."""
        self._confirmed |= {(self._path(record), record["sha256"]) for record in records}

    def confirm(self, asset: str, records: Sequence[Record]) -> None:
        for record in records:
            path = self._path(record)
            if not path.is_file() or safe_write.signature(path) != self._signatures.get(path):
                raise InputError(f"{record['name']} changed during the run. Run again once it is complete.")
            if (path, record["sha256"]) not in self._confirmed and difference(path, record):
                raise InputError(f"{record['name']} has changed since it was read. Materialise {asset} too.")
        recorded = {self._path(record) for record in records}
        for log in (path for path in with_logs(recorded) if path.resolve() not in recorded):
            raise InputError(f"{log.name} has come since its database was read. Materialise {asset} too.")
        self.trust(records)

    def confirm_none_new(self, histories: Sequence[Record]) -> None:
        for path in unread(self._valuation, histories):
            raise InputError(f"{path.name} has come since the extract was listed. Run again from the start.")

    def _path(self, record: Record) -> Path:
        return Path(self._valuation.folder / record["name"]).resolve()
