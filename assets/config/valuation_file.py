"""A valuation file, read and checked: its settings, and what they mean for one valuation date."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from scaledflow.assets.config import limits
from scaledflow.assets.config.fields import RateFile
from scaledflow.assets.config.own_rows import with_own_rows
from scaledflow.assets.config.settings import Compute, Settings
from scaledflow.assets.reading import find_files, read_text
from scaledflow.assets.remote.addresses import is_url, masked
from scaledflow.assets.remote.copies import Copies, Remote
from scaledflow.assets.remote.objects import Objects
from scaledflow.assets.remote.postgres import DatabaseRows
from scaledflow.assets.storage.export import RESULT_FILE
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.model import Model

if TYPE_CHECKING:
    import pandas as pd

_Model = TypeVar("_Model", bound=BaseModel)
_DATE = re.compile(r"\{date(?::([^}]*))?\}")


@dataclass(frozen=True)
class Valuation:
    settings: Settings
    folder: Path  # paths in the file are relative to it
    file: Path | None = None
    frame: "pd.DataFrame | None" = None  # histories given in memory, in place of files
    stated_as_of: date | None = None  # the file's own, where another date has taken its place
    copies: Copies = field(default_factory=Copies, compare=False)  # of its remote inputs

    @classmethod
    def load(cls, file: Path | str) -> "Valuation":
        path = Path(file).absolute()
        text = read_text(path)
        try:
            given = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path.name} is not valid TOML: {error}. {_toml_remedy(text, str(error))}") from None
        with blamed_on(path.name):
            return cls(with_own_rows(parse(Settings, given), path.parent), path.parent, path)

    def at(self, as_of: date | None) -> "Valuation":
        """The same valuation on another date."""
        if as_of is None:
            return self
        return replace(self.with_(as_of=as_of), stated_as_of=self.stated_as_of or self.as_of)

    def with_(self, **sections: object) -> "Valuation":
        """The same valuation with these settings, which are not checked again."""
        return replace(self, settings=self.settings.model_copy(update=sections))

    def on_one_machine(self, threads: int | None) -> "Valuation":
        return self.with_(compute=Compute(threads=threads, memory_limit=self.settings.compute.memory_limit))

    def copying_to(self, folder: Path) -> "Valuation":
        """The same valuation with a place for copies of remote inputs, unless it has one."""
        return self if self.copies.folder else replace(self, copies=Copies(folder))

    @property
    def has_dated_extract(self) -> bool:
        return any(map(_DATE.search, self.settings.data.places))

    @property
    def as_of(self) -> date | None:
        return self.settings.as_of

    @property
    def name(self) -> str:
        """What to call it in a message."""
        return self.file.name if self.file else "the settings"

    @cached_property
    def model(self) -> Model:
        section = self.settings.model
        with blamed_on(f"{self.name}: model"):
            model = Model.of(section.initial, section.transitions, section.scaled_states)
            if len(model.states) > limits.STATES:
                raise InputError(f"{len(model.states)} states are more than the limit of {limits.STATES}.")
            if "censored" in map(str.casefold, model.states):
                raise InputError("'censored' ends observation and is not a state. Remove it from transitions.")
            return model if section.term is None else model.with_term()

    def history_files(self) -> list[Path]:
        """Those on a disk, and then copies of the others."""
        copies = [path for remote in self.remote_histories() for path in self.copies.files(remote)]
        named = {(self.copies.record_of(path) or {})["name"]: path for path in copies}  # two globs may match one file
        return [*self.local_histories(), *named.values()]

    def remote_histories(self) -> list[Remote]:
        data = self.settings.data
        if data.database_env:
            table, query = (text and self.dated(text) for text in (data.table, data.query))
            return [DatabaseRows(data.database_env, table, query, needs_order=data.layout != "census")]
        return [Objects(self.dated(path)) for path in data.path if is_url(path)]

    def local_histories(self) -> list[Path]:
        if not self.settings.data.places:
            raise InputError(f"{self.name}: data.path is missing. Name the file with the policy histories.")
        patterns = [self.dated(path) for path in self.settings.data.path if not is_url(path)]
        found = find_files(patterns, self.folder) if patterns else []
        return [path for path in found if path.name != RESULT_FILE] or found

    def rate_file(self, source: RateFile) -> Path:
        """The file of a curve or a mortality table."""
        path = self.dated(source.path)
        found = self.copies.files(Objects(path)) if is_url(path) else find_files([path], self.folder)
        if len(found) > 1:
            raise InputError(f"{self.name}: '{source.path}' matches {len(found)} files. Name one.")
        return found[0]

    def dated(self, path: str) -> str:
        """A path with the valuation date in place of {date}, or of a pattern such as {date:%Y%m}."""
        as_of = self.as_of
        if as_of is None:
            if _DATE.search(path):
                raise InputError(f"{self.name}: the path '{path}' holds the date. Set as_of, or pass --as-of.")
            return path
        return _DATE.sub(lambda found: as_of.strftime(found[1] or "%Y-%m-%d"), path)


def _toml_remedy(text: str, error: str) -> str:
    """Name the character at which the parser stopped, if it is one that word processors or Windows bring in."""
    place = re.search(r"line (\d+), column (\d+)", error)
    line, column = (text.split("\n")[int(place[1]) - 1], int(place[2])) if place else ("", 0)
    if "\\" in line[:column] and re.search("Unescaped|hex value|Escaped|Illegal|Unterminated", error):
        return "In double quotes a backslash starts an escape. Give a Windows path forward slashes, or single quotes."
    if (found := line[column - 1 : column]) and not found.isascii():
        remedy = "Text needs straight quotes" if found.isprintable() else "Type a plain space in its place, or none"
        name = unicodedata.name(found, "control character").lower()
        return f"There is a {name} (U+{ord(found):04X}), as pasted text may have. {remedy}."
    return "Text needs straight quotes, a decimal a point, and a Windows path forward slashes in place of backslashes."


@contextmanager
def blamed_on(place: str) -> Iterator[None]:
    """Put a place in front of each line of an input error, but those that are indented."""
    try:
        yield
    except InputError as error:
        lines = (line if line.startswith("  ") else f"{place}: {line}" for line in str(error).splitlines())
        message = "\n".join(lines)
        if re.search(r"[\xa0\u202f]|\\xa0|\\u202f", message) and "no-break space" not in message:
            message += " A name here has a no-break space, which looks like a plain one and is not."
        raise InputError(message) from None


def parse(section: type[_Model], given: Mapping[str, Any]) -> _Model:
    try:
        return section.model_validate(dict(given))
    except ValidationError as error:
        raise InputError("\n".join(_complaint(fault) for fault in error.errors())) from None


def _complaint(fault: Mapping[str, Any]) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    key = key.replace(".table[1]", ".table")  # one table is held as a list of one
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}".removeprefix(": ")
    wanted = "should be a table" if fault["type"] == "model_type" else fault["msg"].removeprefix("Input ")
    return f"{key}: {wanted}, but is {masked(str(fault['input']))[:60]!r}."
