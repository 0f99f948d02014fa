"""The inputs that a valuation reads, and whether they are still what it read."""

import glob
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from scaledflow.assets.config.fields import RateFile
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.config.wording import is_book, rate_table_files
from scaledflow.assets.reading import with_logs
from scaledflow.assets.remote.addresses import is_url
from scaledflow.assets.remote.copies import Record, Remote, Stamp
from scaledflow.assets.remote.objects import Objects
from scaledflow.assets.storage import safe_write
from scaledflow.estimators.errors import InputError


def input_files(valuation: Valuation) -> list[Path]:
    """The histories, the curves and the tables that are on a disk, with the log of any that is a database."""
    rates = (source for source in _rate_files(valuation.settings) if not is_url(source.path))
    return with_logs([*valuation.local_histories(), *map(valuation.rate_file, rates)])


def remote_inputs(valuation: Valuation) -> list[Remote]:
    """Those that are not."""
    urls = dict.fromkeys(valuation.dated(s.path) for s in _rate_files(valuation.settings) if is_url(s.path))
    return [*valuation.remote_histories(), *map(Objects, urls)]


def stamps(valuation: Valuation) -> list[Stamp]:
    return _stamps(input_files(valuation), remote_inputs(valuation))


def extract_written(valuation: Valuation) -> float:
    """A database holds what is true now."""
    remote = [] if valuation.settings.data.database_env else valuation.remote_histories()
    times = (stamp.written for stamp in _stamps(with_logs(valuation.local_histories()), remote))
    return max((written for written in times if written is not None), default=time.time())


def history_hashes(valuation: Valuation) -> list[str]:
    fetched = remote_hashes(valuation, valuation.remote_histories())
    return sorted([*map(safe_write.digest, with_logs(valuation.local_histories())), *fetched.values()])


def remote_hashes(valuation: Valuation, remotes: Iterable[Remote]) -> dict[str, str]:
    return {record["name"]: record["sha256"] for remote in remotes for record in valuation.copies.records(remote)}


def are_current(valuation: Valuation, records: Sequence[Record]) -> bool:
    """Whether these are the very inputs that the valuation would read now."""
    read = {(valuation.folder / record["name"]).resolve(): record for record in on_disk(records)}
    if read.keys() != {path.resolve() for path in input_files(valuation)} or any(map(difference, read, read.values())):
        return False
    return _recorded_hashes(records) == remote_hashes(valuation, remote_inputs(valuation))


def on_disk(records: Iterable[Record]) -> list[Record]:
    return [record for record in records if not is_url(record["name"])]


def difference(path: Path, record: Record) -> str | None:
    """How a file differs from its record, if it does."""
    if not path.is_file():
        return "is missing"
    same = path.stat().st_size == record["bytes"] and safe_write.digest(path) == record["sha256"]
    return None if same else "has changed"


def history_differences(valuation: Valuation, records: Sequence[Record]) -> Iterator[str]:
    """Changes to the histories, including a new file that a glob now matches."""
    for record in on_disk(records):
        if how := difference(valuation.folder / record["name"], record):
            yield f"{record['name']} {how}"
    yield from (f"{path.name} is new" for path in unread(valuation, records))
    now = remote_hashes(valuation, valuation.remote_histories())
    yield from (f"{name} has changed" for name, _ in now.items() ^ _recorded_hashes(records).items())


def unread(valuation: Valuation, records: Sequence[Record]) -> list[Path]:
    """Files of histories that are not on record, and logs that have appeared beside a file that is."""
    read = [valuation.folder / record["name"] for record in on_disk(records)]
    known, present = {path.resolve() for path in read}, [path for path in read if path.is_file()]
    with suppress(InputError):  # a missing file is not a new one
        present += valuation.local_histories()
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


class InputWatch:
    """Notices an input that is touched while a run works, or that differs from the table made of it.

    A remote input is read from the run's own copy, which nothing touches.
    """

    def __init__(self, valuation: Valuation) -> None:
        self._valuation = valuation
        self._signatures = {path.resolve(): safe_write.signature(path) for path in input_files(valuation)}
        self.extract_written = extract_written(valuation)
        self._confirmed: set[tuple[Path, str]] = set()

    def trust(self, records: Sequence[Record]) -> None:
        """These were hashed after the watch began, so their signatures speak for them."""
        self._confirmed |= {(self._path(record), record["sha256"]) for record in on_disk(records)}

    def confirm(self, asset: str, records: Sequence[Record]) -> None:
        for name, sha256 in _recorded_hashes(records).items():
            if remote_hashes(self._valuation, remote_inputs(self._valuation)).get(name) != sha256:
                raise InputError(f"{name} has changed since it was read. Materialise {asset} too.")
        for record in on_disk(records):
            path = self._path(record)
            if not path.is_file() or safe_write.signature(path) != self._signatures.get(path):
                raise InputError(f"{record['name']} changed during the run. Run again once it is complete.")
            if (path, record["sha256"]) not in self._confirmed and difference(path, record):
                raise InputError(f"{record['name']} has changed since it was read. Materialise {asset} too.")
        recorded = {self._path(record) for record in on_disk(records)}
        for log in (path for path in with_logs(recorded) if path.resolve() not in recorded):
            raise InputError(f"{log.name} has come since its database was read. Materialise {asset} too.")
        self.trust(records)

    def confirm_none_new(self, histories: Sequence[Record]) -> None:
        fetched = remote_hashes(self._valuation, self._valuation.remote_histories())
        new = [path.name for path in unread(self._valuation, histories)]
        for name in (*new, *(fetched.keys() - _recorded_hashes(histories).keys())):
            raise InputError(f"{name} has come since the extract was listed. Run again from the start.")

    def _path(self, record: Record) -> Path:
        return Path(self._valuation.folder / record["name"]).resolve()


def _rate_files(settings: Settings) -> list[RateFile]:
    section = settings.valuation
    rates = [section.curve, section.approved_basis, *(scenario.curve for scenario in settings.scenarios)]
    rates += [*rate_table_files(settings), *(settings.lookups.values() if is_book(settings) else ())]
    return list(filter(None, rates))


def _stamps(paths: Iterable[Path], remotes: Iterable[Remote]) -> list[Stamp]:
    found = [Stamp(str(path), safe_write.signature(path), path.stat().st_mtime) for path in paths]
    return found + [stamp for remote in remotes for stamp in remote.stamps()]


def _recorded_hashes(records: Iterable[Record]) -> dict[str, str]:
    return {record["name"]: record["sha256"] for record in records if is_url(record["name"])}


def _would_match(path: Path, pattern: str) -> bool:
    """As a glob does, in which ** stands for no folder or for several. A folder's parts are all that is in it."""
    if path.is_relative_to(pattern):
        return True
    return path.match(pattern.replace(f"**{os.sep}", "")) or ("**" in pattern and fnmatch(str(path), pattern))
