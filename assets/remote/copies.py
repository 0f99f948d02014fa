"""A run reads each remote input once, into a local copy. All its steps then see the same data."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any, NamedTuple, Protocol

Record = Mapping[str, Any]
"""An input as it was read: its `name`, which is a URL or relative to the valuation file, `bytes` and `sha256`."""


class Stamp(NamedTuple):
    """What can be told of an input without fetching it."""

    name: str
    version: object  # changes whenever it is written
    written: float | None  # a database does not say


class Remote(Protocol):
    """Both methods raise InputError while it is missing, and TransientError while it is out of reach."""

    def stamps(self) -> list[Stamp]: ...

    def fetch(self, folder: Path) -> dict[Path, Record]: ...


class Copies:
    def __init__(self, folder: Path | None = None) -> None:
        """Without a folder nothing is kept, so each question is put to the input as it is then."""
        self.folder = folder
        self._fetched: dict[Remote, dict[Path, Record]] = {}

    def files(self, remote: Remote) -> list[Path]:
        assert self.folder, "only a run keeps copies"
        if remote not in self._fetched:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._fetched[remote] = remote.fetch(Path(mkdtemp(dir=self.folder)))
        return list(self._fetched[remote])

    def records(self, remote: Remote) -> list[Record]:
        if self.folder:
            return [self._fetched[remote][path] for path in self.files(remote)]
        with TemporaryDirectory(prefix="scaledflow-") as folder:
            return list(remote.fetch(Path(folder)).values())

    def record_of(self, path: Path) -> Record | None:
        """Of what a file is a copy of, if it is one."""
        return next((copies[path] for copies in self._fetched.values() if path in copies), None)
