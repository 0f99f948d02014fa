"""What a reader is asked for, and what it hands back."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, field_validator

from scaledflow.estimators.errors import InputError, nearest

Kind = Literal["id", "label", "time", "number"]
Type = Literal["date", "number", "text"]

YEARS = 200  # the longest time or age in any input
DATE_FORMATS = ("day first", "month first", "year first", "yyyymmdd", "excel", "excel 1904", "sas", "numbers")
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"}


class Format(BaseModel):
    """Settings for what a file cannot say about itself. Whatever is left out is detected."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    utc_midnights: bool | None = None
    header_row: int | None = Field(default=None, ge=1)
    sheet: str | list[str] | None = None
    hidden_rows: Literal["read", "skip"] | None = None
    table: str | None = None

    @property
    def sheets(self) -> list[str]:
        return [self.sheet] if isinstance(self.sheet, str) else self.sheet or []

    @field_validator("sheet", "table", mode="before")
    @classmethod
    def _number_as_name(cls, name: object) -> object:
        return str(name) if type(name) is int else name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is not an encoding. Try utf-8, utf-16, windows-1252 or windows-1250.") from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, name: str | None) -> str | None:
        if name is None:
            return None
        mark = (DELIMITERS | {"pipe": "|", "\\t": "\t"}).get(name.lower(), name)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
            raise ValueError(f"'{name}' is not a delimiter. Give one character, or one of: {', '.join(DELIMITERS)}.")
        return mark

    @field_validator("date_format")
    @classmethod
    def _known_date_format(cls, name: str | None) -> str | None:
        if name is None or "%" in name:
            return name
        words = " ".join(name.lower().replace("_", " ").replace("-", " ").split())
        if words not in DATE_FORMATS:
            raise ValueError(
                f"'{name}' is neither a date format nor a pattern like %d/%m/%y. {nearest(words, DATE_FORMATS)}"
            )
        return words


class AmbiguityError(InputError):
    """The input has more than one reading, and a `setting` of `Format` chooses among them."""

    def __init__(self, message: str, setting: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.setting = setting
        self.choices = choices


class Column(NamedTuple):
    """A column to read: our `name` for it, a safe SQL identifier, and the user's `header`."""

    name: str
    header: str
    kind: Kind
    required: bool = True
    read: bool = True  # or it only shows which row and sheet have the headers
    per_year: float | None = None  # for a time since issue: how many of its units make a year
    is_date: bool = False  # a date that is no time of the histories, such as one to make bands of

    @property
    def stands_alone(self) -> bool:
        """Whether it may hold dates beside times that are numbers."""
        return self.is_date or self.name in ("issue", "birth")


@dataclass(frozen=True)
class Source:
    """An opened input.

    `query` selects `file`, `row`, each column that was found, and `fault`, which names a cell that could not be read.
    `notes` says what was detected, and `doubts` what was only assumed, each with the setting that settles it.
    """

    query: str
    types: dict[str, Type]
    notes: list[str]
    doubts: list[str] = field(default_factory=list)
    headers: list[str] = field(default_factory=list)  # of the first file
    view: str | None = None  # the statement that defines what `query` reads, if the files are read in place
