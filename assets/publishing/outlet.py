"""Where outputs go. A run always works in a folder on a disk; for a URL, that is a passing mirror of it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

from scaledflow.assets.publishing.inputs import difference
from scaledflow.assets.publishing.manifest import MANIFEST, RECIPE, WAREHOUSE, read_manifest
from scaledflow.assets.publishing.opening import DATED_FOLDERS
from scaledflow.assets.publishing.output_folder import STAGED
from scaledflow.assets.publishing.result_tables import ResultTables
from scaledflow.assets.remote.addresses import is_url, without_secret
from scaledflow.assets.remote.copies import Remote, Stamp
from scaledflow.assets.remote.objects import WILDCARD, Objects
from scaledflow.assets.remote.store import Store
from scaledflow.assets.remote.upload import complete_pending, replace_files
from scaledflow.assets.storage import safe_write
from scaledflow.estimators.errors import InputError

Location = Path | str
"""A folder, or as text a URL."""


def location(given: Path | str) -> Location:
    if not is_url(given):
        return safe_write.local(given).absolute()
    if WILDCARD.search(url := without_secret(str(given))):
        raise InputError(f"The URL of an output folder cannot hold *, ? or [, as {url} does. Choose another.")
    return url.rstrip("/")


class Outlet:
    """A folder on a disk, which needs no fetching. The manifests of it and of its dates can be read at once."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def pull(self, folder: Path, tables: bool = False) -> None:
        """Make all of a published folder readable, and with `tables` its Parquet files."""

    def pull_warehouse(self, folder: Path) -> None:
        """Make its warehouse readable."""

    def is_overtaken(self, folder: Path) -> bool:
        """Whether a run without `report` has left another `portfolio` in the result tables than a date published."""
        path, tables = _portfolio_table(folder), (read_manifest(folder) or {}).get("tables", ())
        records = (record for record in tables if record["name"] == f"../{path.relative_to(folder.parent).as_posix()}")
        return path.exists() and any(difference(path, record) for record in records)

    def push(self, inputs: Sequence[Remote]) -> None:
        """Publish what was written to the folder that was pulled. None of it may count among `inputs`."""

    def shown(self, path: Path) -> Location:
        """Where a user finds a file."""
        return path


def _portfolio_table(folder: Path) -> Path:
    return ResultTables.of(folder, date.fromisoformat(folder.name), is_partition=True).path("portfolio")


@contextmanager
def opened(place: Location) -> Iterator[Outlet]:
    if isinstance(place, Path):
        yield Outlet(place)
        return
    with TemporaryDirectory(prefix="scaledflow-") as name:
        mirror = _Mirror(place, Path(name).resolve() / "out")
        try:
            yield mirror
        except InputError as error:
            raise InputError(str(error).replace(str(mirror.disk), mirror.root)) from None


class _Mirror(Outlet):
    """An empty file stands for one that need not be fetched, so that it is refused or withdrawn as on a disk."""

    def __init__(self, url: str, disk: Path) -> None:
        above, _, name = url.rpartition("/")
        is_date = fnmatch(name, DATED_FOLDERS) and not above.endswith(":/")  # it shares its tables with the others
        super().__init__(disk / name if is_date else disk)
        self.root, self.disk, self._store = above if is_date else url, disk, Store(url)
        self._found: dict[Path, tuple[int, ...]] = {}
        self._versions: dict[str, Stamp | None] = {}
        disk.mkdir()
        complete_pending(self._store, self.root)
        dates = (name for name in self._store.listing(self.root)[1] if fnmatch(name, DATED_FOLDERS))
        for folder in (disk, *(disk / name for name in dates)):
            if self._get(folder / MANIFEST):
                for table in self._tables(folder):
                    self._stand_in(table)

    def pull(self, folder: Path, tables: bool = False) -> None:
        self._versions |= {url: self._store.stamp(url) for url in map(self.shown, (folder / MANIFEST, folder / STAGED))}
        for name in (MANIFEST, safe_write.MARKER, STAGED):
            self._get(folder / name)
        for name in self._store.listing(self.shown(folder))[0]:
            self._stand_in(folder / name)
        for name in safe_write.made_by(folder, RECIPE):
            self._get(folder / name)
        for table in self._tables(folder) if tables else ():
            self._get(table)

    def pull_warehouse(self, folder: Path) -> None:
        self._get(folder / WAREHOUSE)

    def is_overtaken(self, folder: Path) -> bool:
        return self._get(_portfolio_table(folder)) and super().is_overtaken(folder)

    def push(self, inputs: Sequence[Remote]) -> None:
        present = {path for path in self.disk.rglob("*") if path.is_file() and not path.match(".scaledflow/lock")}
        written = sorted(path for path in present if safe_write.signature(path) != self._found.get(path))
        for url in map(self.shown, written):
            if any(isinstance(remote, Objects) and remote.matches(url) for remote in inputs):
                raise InputError(f"{url} would be both an input and an output. Choose another URL, or a narrower path.")
        files = {self._name(path): path for path in sorted(written, key=lambda path: path.name == MANIFEST)}
        removed = sorted(map(self._name, self._found.keys() - present))
        replace_files(self._store, self.root, files, removed, self._is_as_found)

    def shown(self, path: Path) -> str:
        return self.root if path == self.disk else f"{self.root}/{self._name(path)}"

    def _name(self, path: Path) -> str:
        return path.relative_to(self.disk).as_posix()

    def _is_as_found(self) -> bool:
        return all(self._store.stamp(url) == stamp for url, stamp in self._versions.items())

    def _tables(self, folder: Path) -> list[Path]:
        paths = ((folder / table["name"]).resolve() for table in (read_manifest(folder) or {}).get("tables", ()))
        return [path for path in paths if path.is_relative_to(self.disk)]

    def _get(self, path: Path) -> bool:
        self._found.pop(path, None)
        if is_there := self._store.get(self.shown(path), path):
            self._found[path] = safe_write.signature(path)
        return is_there

    def _stand_in(self, path: Path) -> None:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            self._found[path] = safe_write.signature(path)
