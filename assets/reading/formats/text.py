"""From bytes to UTF-8 text: byte-order marks and code pages, within the limits on size."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from scaledflow.assets.storage.quoting import fresh_name
from scaledflow.estimators.errors import InputError

MAX_LINE_BYTES = 2**20
MAX_UNPACKED_BYTES = 16 * 2**30
MAX_PACKING_RATIO = 200  # extracts pack about tenfold; the ratio is held only against files above SMALL_BYTES
SMALL_BYTES = 64 * 2**20
MAX_SETTINGS_BYTES = 16 * 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, MAX_LINE_BYTES), b"")


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: Path) -> str:
    """A small text file, however an editor saved it, with `\\n` for every line end."""
    head = first_bytes(path)
    if path.stat().st_size > MAX_SETTINGS_BYTES:
        raise InputError(f"{path.name} is above the limit of {MAX_SETTINGS_BYTES >> 20} MB. Is it a data file?")
    remedy = "Save it as UTF-8."
    encoding = _declared(head, None) or _undeclared(path, path.name, remedy)
    text = "".join(_decoded(path, path.name, encoding, remedy))
    return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))


def check_unpacked(label: str, packed: int, unpacked: int, limit: int = MAX_UNPACKED_BYTES) -> None:
    if unpacked > min(limit, max(SMALL_BYTES, MAX_PACKING_RATIO * packed)):
        raise InputError(
            f"{label} unpacks to more than the limit: {limit >> 30} GB, or {MAX_PACKING_RATIO} times its own size. "
            "If it is sound, give its rows as plain CSV or Parquet."
        )


def as_utf8(path: Path, label: str, wanted: str | None, scratch: Path) -> tuple[Path, str]:
    """The file itself if it is UTF-8, or else a copy that is; and a note on its encoding."""
    remedy = 'Export it again, or set its encoding beside path, such as encoding = "windows-1252".'
    declared = _declared(first_bytes(path), wanted)
    encoding = declared or _undeclared(path, label, remedy)
    if encoding != "utf-8":
        source, path = path, scratch / fresh_name()
        with path.open("w", encoding="utf-8", newline="", errors="replace") as copy:
            copy.writelines(_decoded(source, label, encoding, remedy))
    elif declared:
        for _ in _decoded(path, label, encoding, remedy):
            pass
    _check_lines(path, label)
    if encoding == "cp1252" and not declared:
        return path, "Text is not UTF-8 and was read as Windows-1252; set encoding if letters look wrong."
    return path, f"Text is {encoding.upper()}."


def _declared(head: bytes, wanted: str | None) -> str | None:
    """The encoding that a mark, the user or the zero bytes of UTF-16 declare, in that order."""
    if marked := next((name for mark, name in MARKS.items() if head.startswith(mark)), None):
        return marked
    if wanted not in (None, "utf-16"):
        return wanted
    even, odd = head[::2].count(0), head[1::2].count(0)
    if wanted or (max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _undeclared(path: Path, label: str, remedy: str) -> str:
    """UTF-8 if all of it is, Windows-1252 if none of it is."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    some_utf8 = some_other = False
    for chunk in _then_empty(chunks(path)):
        if chunk and chunk.isascii() and not decoder.getstate()[0]:
            continue
        if b"\0" in chunk:
            raise _binary(label)
        text = decoder.decode(chunk, final=not chunk)
        valid = text.encode(errors="ignore")
        some_utf8 |= not valid.isascii()
        some_other |= len(valid) < len(text.encode(errors="replace"))
    if some_utf8 and some_other:
        for _ in _decoded(path, label, "utf-8", f"Other rows are, so it is damaged or mixes encodings. {remedy}"):
            pass
    return "cp1252" if some_other else "utf-8"


def _decoded(path: Path, label: str, encoding: str, remedy: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)()
    row = 1
    for chunk in _then_empty(chunks(path)):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                row += error.object[: error.start].count(b"\n")
            cause = f"the text is not {encoding.upper()}" if chunk else "the file is cut short within a character"
            raise InputError(f"{label}, row {row}: {cause}. {remedy}") from None
        row += text.count("\n")
        yield text


def _then_empty(pieces: Iterator[bytes]) -> Iterator[bytes]:
    yield from pieces
    yield b""


def _check_lines(path: Path, label: str) -> None:
    # A chunk is as long as the limit, so only a line that spans chunks can pass it.
    open_line = 0
    for chunk in chunks(path):
        if b"\0" in chunk:
            raise _binary(label)
        end = re.search(rb"[\r\n]", chunk)
        if open_line + (end.start() if end else len(chunk)) > MAX_LINE_BYTES:
            raise InputError(
                f"{label} has a line longer than the limit of {MAX_LINE_BYTES >> 20} MB. "
                "Export it with one record to a line."
            )
        open_line = len(chunk) - 1 - max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) if end else open_line + len(chunk)


def _binary(label: str) -> InputError:
    return InputError(
        f"{label} holds zero bytes, so it is damaged or not text. "
        "Give CSV, Excel, Parquet, Arrow, DuckDB, SQLite, Stata or SAS; plain, as gzip or in a zip."
    )
