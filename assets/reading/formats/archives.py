"""Packed files: gzip, and a zip that holds the table. Unpacking here holds the limit and verifies checksums."""

import errno
import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from scaledflow.assets.reading.formats.text import MAX_LINE_BYTES, check_unpacked, first_bytes
from scaledflow.assets.reading.values.form import AmbiguityError, Format
from scaledflow.assets.storage.quoting import first_line, fresh_name, listed
from scaledflow.estimators.errors import InputError

MAX_LAYERS = 2
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "mimetype"}
_NO_TABLE = re.compile(
    r"(^|/)(__MACOSX/|\.[^./]|~\$|(read.?me|licen[cs]e|thumbs\.db|_SUCCESS)[^/]*$)|(/|\.(pdf|docx?|md|html?|md5|sha\d+))$",
    re.IGNORECASE,
)


class Unpacked(NamedTuple):
    path: Path
    form: Format  # without `table`, if that chose the member of a zip
    notes: list[str]


def unpack(path: Path, label: str, form: Format, scratch: Path) -> Unpacked:
    """The file itself, unless it is packed. Every layer is held against the size of the outermost."""
    notes, packed = list[str](), 0
    for _ in range(MAX_LAYERS + 1):
        head, packed = first_bytes(path), packed or path.stat().st_size
        with _refusing_damage(label):
            if head.startswith(b"\x1f\x8b"):
                with gzip.open(path) as source:
                    path = _copy(source, label, packed, scratch)
                continue
            if not head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                return Unpacked(path, form, notes)
            with zipfile.ZipFile(path) as archive:
                if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
                    return Unpacked(path, form, notes)
                member, form = _member(archive, label, form)
                notes.append(f"The file in the zip is '{member.filename}'.")
                with archive.open(member) as inner:
                    path = _copy(inner, label, packed, scratch)
    raise InputError(f"{label} is packed more than {MAX_LAYERS} times over, which is the limit. Unpack it.")


def _member(archive: zipfile.ZipFile, label: str, form: Format) -> tuple[zipfile.ZipInfo, Format]:
    chosen = tables = [member for member in archive.infolist() if not _NO_TABLE.search(member.filename)]
    if named := [member for member in archive.infolist() if form.table and _is_named(member, form.table)]:
        chosen, form = named, form.model_copy(update={"table": None})
    names = [member.filename for member in chosen]
    if not chosen:
        raise InputError(f"{label} is a zip archive with no table in it. Export it again.")
    if len(chosen) > 1:
        remedy = f'Set table = "..." beside path to one of: {listed(names)}. To read them all, unpack it.'
        raise AmbiguityError(f"{label} holds {len(tables)} files. {remedy}", "table", names)
    [member] = chosen
    if member.flag_bits & 1:
        raise InputError(f"{label} has a password. Unpack it.")
    # Python unpacks the other methods with no bound on memory.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{label} is packed by another method than deflate. Unpack it.")
    return member, form


def _is_named(member: zipfile.ZipInfo, wanted: str) -> bool:
    whole, wanted = member.filename.casefold(), wanted.casefold()
    if wanted in (whole, PurePosixPath(whole).name, PurePosixPath(whole).stem):
        return not member.is_dir()
    return fnmatchcase(whole, wanted) and not _NO_TABLE.search(whole)


def _copy(source: IO[bytes] | BufferedIOBase, label: str, packed: int, scratch: Path) -> Path:
    """Under a name of our own, so that a member's name decides nothing on disk."""
    target = scratch / fresh_name()
    with target.open("wb") as copy:
        while chunk := source.read(MAX_LINE_BYTES):
            copy.write(chunk)
            check_unpacked(label, packed, copy.tell())
    return target


@contextmanager
def _refusing_damage(label: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (EOFError, OSError, zipfile.BadZipFile, zlib.error, NotImplementedError, ValueError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a full disk is no damage
            raise
        raise InputError(f"{label} is damaged or cut short ({first_line(error)}). Copy or export it again.") from None
