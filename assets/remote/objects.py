"""Input files at a URL, which may be a glob."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from scaledflow.assets.reading.files import MAX_FILES
from scaledflow.assets.reading.formats.containers import LOGS, container_of
from scaledflow.assets.reading.formats.text import first_bytes
from scaledflow.assets.remote.copies import Record, Stamp
from scaledflow.assets.remote.store import Store
from scaledflow.assets.storage import safe_write
from scaledflow.assets.storage.export import RESULT_FILE
from scaledflow.estimators.errors import InputError

WILDCARD = re.compile(r"[*?\[]")


@dataclass(frozen=True)
class Objects:
    pattern: str

    def matches(self, url: str) -> bool:
        from fsspec.utils import glob_translate

        return bool(re.match(glob_translate(self.pattern), url)) and not url.endswith(f"/{RESULT_FILE}")

    def stamps(self) -> list[Stamp]:
        store = Store(self.pattern)
        if wildcard := WILDCARD.search(self.pattern):
            root = self.pattern[: wildcard.start()].rpartition("/")[0]
            found = [stamp for stamp in self._under(store, root) if self.matches(stamp.name)]
        else:
            found = list(filter(None, [store.stamp(self.pattern)]))
        if not found:
            raise InputError(f"No file matches '{self.pattern}'. Check the URL, and name a folder's files by a glob.")
        if len(found) > MAX_FILES:
            raise InputError(f"'{self.pattern}' names {len(found):,} files, and the limit is {MAX_FILES:,}.")
        return sorted(found, key=lambda stamp: stamp.name.split("/"))

    def fetch(self, folder: Path) -> dict[Path, Record]:
        store, listed = Store(self.pattern), self.stamps()
        copies = {folder.joinpath(*_parts(stamp.name)): stamp.name for stamp in listed}
        if not all(store.get(url, path) for path, url in copies.items()) or self.stamps() != listed:
            raise InputError(f"{self.pattern} changed during the run. Run again once it is complete.")
        for path, url in copies.items():
            for log in (url + ending for ending in LOGS.get(container_of(first_bytes(path)), ())):
                if store.stamp(log):
                    raise InputError(f"{log} holds changes that its database lacks. Close that, and upload it again.")
        return {
            path: {"name": url, "bytes": path.stat().st_size, "sha256": safe_write.digest(path)}
            for path, url in copies.items()
        }

    def _under(self, store: Store, folder: str) -> Iterator[Stamp]:
        """As on a disk, a glob passes over hidden names."""
        files, folders = store.listing(folder)
        yield from (stamp for name, stamp in files.items() if not name.startswith((".", "~$")))
        if "**" in self.pattern or folder.count("/") + 1 < self.pattern.count("/"):
            for name in (name for name in folders if not name.startswith(".")):
                yield from self._under(store, f"{folder}/{name}")


def _parts(url: str) -> list[str]:
    """A copy keeps its folders, whose names may be columns, as in product=term."""
    return [part for part in re.split(r"[/\\:]", url) if part not in ("", ".", "..")]
