"""A file system that fsspec reaches, with its failures in plain words."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from scaledflow.assets.remote.addresses import masked
from scaledflow.assets.remote.copies import Stamp
from scaledflow.estimators.errors import InputError, TransientError

_VERSIONS = ("size", "ETag", "etag", "generation", "Last-Modified")
_TIMES = ("LastModified", "last_modified", "mtime", "created")


class Store:
    """Takes and gives URLs. fsspec's own `exists` and `glob` may take a failure for an absence, so none is used."""

    def __init__(self, url: str) -> None:
        import fsspec

        scheme = url.partition("://")[0]
        try:
            self._files = fsspec.core.url_to_fs(url, use_listings_cache=False)[0]
        except ImportError as error:
            remedy = "In a clone, run: pip install '.[s3]'" if scheme in ("s3", "s3a") else str(error)
            raise InputError(f"The driver for {scheme}:// is not installed. {remedy}") from None
        except ValueError:
            raise InputError(f"fsspec knows no {scheme}://. Check {url}.") from None
        except Exception as error:  # some drivers connect at once
            raise _in_plain_words(error, url) from None

    def stamp(self, url: str) -> Stamp | None:
        """None unless it is a file."""
        with _reaching(url):
            try:
                found = self._files.info(url)
            except FileNotFoundError:
                return None
        return _stamp(url, found) if found["type"] == "file" else None

    def listing(self, url: str) -> tuple[dict[str, Stamp], list[str]]:
        """A folder's files and its folders, by their own names. One that is not there has none."""
        with _reaching(url):
            try:
                found = self._files.ls(url, detail=True)
            except FileNotFoundError:
                found = []
        itself = self._files._strip_protocol(url).strip("/")
        named = {e["name"].rstrip("/").rpartition("/")[2]: e for e in found if e["name"].strip("/") != itself}
        named = {name: named[name] for name in sorted(named) if name not in ("", ".", "..") and "\\" not in name}
        files = {name: _stamp(f"{url}/{name}", entry) for name, entry in named.items() if entry["type"] != "directory"}
        return files, [name for name in named if name not in files]

    def get(self, url: str, path: Path) -> bool:
        """Whether it was there."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with _reaching(url):
            try:
                self._files.get_file(self._path(url), str(path))
            except FileNotFoundError:
                path.unlink(missing_ok=True)
                return False
        return True

    def put(self, path: Path, url: str) -> None:
        with _reaching(url):
            self._files.put_file(str(path), self._with_folder(url))

    def create(self, url: str, content: bytes) -> bool:
        """Unless it is there already. Returns whether it was written."""
        with _reaching(url):
            try:
                self._files.pipe_file(self._with_folder(url), content, mode="create")
            except FileExistsError:
                return False
        return True

    def move(self, source: str, target: str) -> None:
        """A source that has gone was moved by another process."""
        with _reaching(target):
            try:
                self._files.mv(self._path(source), self._with_folder(target))
            except FileNotFoundError:
                if self.stamp(source):
                    raise

    def remove(self, url: str, recursive: bool = False) -> None:
        with _reaching(url):
            try:
                self._files.rm(self._path(url), recursive=recursive)
            except FileNotFoundError:
                return

    def _path(self, url: str) -> str:
        return str(self._files._strip_protocol(url))

    def _with_folder(self, url: str) -> str:
        if not self._files.async_impl:  # the others are object stores, in which this would make a bucket
            self._files.makedirs(self._path(url).rpartition("/")[0], exist_ok=True)
        return self._path(url)


def _stamp(url: str, entry: dict[str, Any]) -> Stamp:
    moment = next((entry[key] for key in _TIMES if isinstance(entry.get(key), datetime | int | float)), None)
    written = moment.timestamp() if isinstance(moment, datetime) else moment
    return Stamp(url, [written, *(str(entry[key]) for key in _VERSIONS if key in entry)], written)


@contextmanager
def _reaching(url: str) -> Iterator[None]:
    try:
        yield
    except (InputError, TransientError):
        raise
    except Exception as error:  # each driver has classes of its own
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise _in_plain_words(error, url) from None


def _in_plain_words(error: Exception, url: str) -> Exception:
    cause = masked(str(error).partition("\n")[0]).rstrip(".") or type(error).__name__
    if isinstance(error, PermissionError) or "Credential" in type(error).__name__:
        return InputError(f"Access to {url} is refused ({cause}). Check the credentials in the environment.")
    if isinstance(error, FileNotFoundError):
        return InputError(f"There is no place for {url} ({cause}). Check the URL, or make the bucket.")
    return TransientError(f"Cannot reach {url} ({cause}). Run again once the connection is back.")
