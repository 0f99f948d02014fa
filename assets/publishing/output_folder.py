"""An output folder: its lock, its hidden place of work, and the way from there to published files."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import duckdb
import filelock

from scaledflow.assets.engine.run import Previous
from scaledflow.assets.publishing.inputs import difference
from scaledflow.assets.publishing.manifest import MANIFEST, RECIPE, WAREHOUSE, Manifest, read_manifest, require_manifest
from scaledflow.assets.storage import safe_write
from scaledflow.assets.storage.quoting import first_line
from scaledflow.assets.storage.warehouse import Warehouse
from scaledflow.estimators.errors import InputError, TransientError

STAGED = ".scaledflow/staged.duckdb"  # left by a run that ended well and did not publish


class FolderBusyError(TransientError):
    """Another program is at work in the folder. Nothing is wrong with the input."""


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        if "?" in str(self.path):  # it takes the rest for the query of an address
            raise InputError(f"DuckDB cannot write under {self.path}, which has a ? in it. Choose another folder.")
        self._private = self.path / ".scaledflow"
        self._staged = self.path / STAGED
        self._work = self._private / "work"  # whatever is found here was left by a crash
        self.drafts, self.scratch = self._work / "drafts", self._work / "scratch"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system releases the lock when its process dies, so none is ever stale."""
        safe_write.claim(self._private, [])
        lock = filelock.FileLock(self._private / "lock", blocking=False, thread_local=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise FolderBusyError(
                f"Another run is writing to {self.path}. Wait for it to end, or choose another output folder."
            ) from None
        try:
            shutil.rmtree(self._work, ignore_errors=True)
            self.drafts.mkdir(parents=True)
            yield
        finally:
            shutil.rmtree(self._work, ignore_errors=True)
            lock.release()

    def claim(self, names: Sequence[str]) -> None:
        """Refuse unless these outputs may be written, and those of the last run removed."""
        read_manifest(self.path)
        self._refuse_unusable_warehouse()
        safe_write.claim(self.path, [*names, *safe_write.made_by(self.path, RECIPE)])

    def draft_warehouse(self, afresh: bool) -> Path:
        """The warehouse to work in: the staged one, or else a copy of the published one, or a new one."""
        draft = self.drafts / WAREHOUSE
        last = self._staged if self._staged.exists() else self.path / WAREHOUSE
        if not afresh and last.exists():
            shutil.copyfile(last, draft)  # a copy, so that a failure loses no table that was reported
            with Warehouse(draft, read_only=True) as warehouse:  # refuses a newer format
                is_fit = warehouse.is_widely_readable()
            if not is_fit:  # an earlier release wrote it, so none of its tables would be reused
                draft.unlink()
        return draft

    def stage(self) -> None:
        """Keep the draft of the warehouse, which must be closed, for the next run."""
        (self.drafts / WAREHOUSE).replace(self._staged)

    def publish(self, names: Sequence[str], first: Callable[[], object]) -> None:
        """Rename the drafts into place, the manifest last. `first` is called once nothing more can be refused."""
        self.claim([*names, MANIFEST])
        lingering = [name for name in safe_write.made_by(self.path, RECIPE) if name not in (*names, MANIFEST)]
        safe_write.place(self.path, self.drafts, [*names, MANIFEST], RECIPE, lingering, first)
        self._staged.unlink(missing_ok=True)

    def _refuse_unusable_warehouse(self) -> None:
        path = self.path / WAREHOUSE
        if not path.is_file():
            return
        try:
            Warehouse(path, read_only=True).connection.close()  # refuses a newer format
        except duckdb.ConnectionException:
            pass  # this very process reads it, and keeps the old file after the rename
        except duckdb.Error as error:
            if "lock" in first_line(error).lower().split():
                raise FolderBusyError(
                    f"Another program has {path} open for writing. Close it, or open the warehouse read-only."
                ) from None
            raise InputError(f"Cannot open {path} ({first_line(error)}). Move it, or choose another folder.") from None
        if path.with_name(f"{WAREHOUSE}.wal").exists():  # it would be replayed into the new warehouse
            raise InputError(f"{path}.wal holds changes that scaledflow did not make. Move it, with its warehouse.")


def published_warehouse(folder: Path, manifest: Manifest | None) -> Path | None:
    """The folder's warehouse, if it is the one that the manifest describes."""
    records = [record for record in manifest["outputs"] if record["name"] == WAREHOUSE] if manifest else []
    return folder / WAREHOUSE if records and not difference(folder / WAREHOUSE, records[0]) else None


def previous_in(folder: Path) -> Previous:
    """The valuation published in a folder, to explain a movement from."""
    manifest = require_manifest(folder)
    if not manifest["as_of"]:
        raise InputError(f"The valuation in {folder} has no date, so nothing can move from it. Run it with --as-of.")
    if not (warehouse := published_warehouse(folder.absolute(), manifest)):
        raise InputError(f"The warehouse in {folder} does not match its manifest. Run that valuation again.")
    return Previous(date.fromisoformat(manifest["as_of"]), warehouse)
