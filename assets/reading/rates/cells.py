"""A small table in any form or published layout: its headers, and its columns as arrays."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from scaledflow.assets.reading.formats.archives import unpack
from scaledflow.assets.reading.formats.typed import connect
from scaledflow.assets.reading.published.recognising import read_published
from scaledflow.assets.reading.rates.selection import POWERS, RateSelection, unit_named
from scaledflow.assets.reading.source import open_part, refusing_damage, source_of
from scaledflow.assets.reading.values import dates
from scaledflow.assets.reading.values.cells import BLANK_WORDS, Part, load_values
from scaledflow.assets.reading.values.form import Column
from scaledflow.assets.reading.values.headers import MissingColumnError, key, locate
from scaledflow.assets.storage.quoting import listed
from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.errors import InputError

MEANT, SMOOTH = "rates_read_as_meant", "no_absurd_rate"
_OTHER_HEADERS = {
    "maturity": ("tenor", "term", "maturities", "years", "year", "months", "month"),
    "rate": ("spot", "spot rate", "zero", "zero rate"),
    "age": ("x", "attained age"),
    "qx": ("q(x)", "q x", "q"),
}
_UNITS = r"%|\N{PER MILLE SIGN}|pct|per ?cent|per ?mille|per thousand|per 1,?000|per 100,?000|bps?|years?|months?|days"
_WITH_UNIT = re.compile(rf"(.+?)[ ,]*(?:[(\[]|\b|(?<=\W))(?:in )?({_UNITS})[)\]]?")
_SIGNED = re.compile(r"(-?\d*[.,]?\d+) ?(\N{PER MILLE SIGN}|bps?)", re.IGNORECASE)
_PER_THOUSAND = re.compile(r"1,?000 ?[*x]? ?(q.*)")


@dataclass
class Remarks:
    """How a file was read, and what is doubtful in it: pairs of a check's name and a message."""

    notes: list[str] = field(default_factory=list)
    doubts: list[tuple[str, str]] = field(default_factory=list)


class TableCells(NamedTuple):
    """Every column is there as text, None if blank. Those asked for as numbers are NaN where they hold none."""

    label: str
    rows: Ints
    numbers: dict[str, Floats]
    texts: dict[str, Any]

    def only(self, kept: Any) -> "TableCells":
        numbers, texts = ({name: cells[kept] for name, cells in held.items()} for held in (self.numbers, self.texts))
        return TableCells(self.label, self.rows[kept], numbers, texts)

    def is_blank(self, name: str) -> Any:
        return np.array([(text or "").lower() in BLANK_WORDS for text in self.texts[name]], bool)

    def refuse(self, wrong: Any, complaint: str) -> None:
        if wrong.any():
            raise InputError(f"{self.label}, row {self.rows[wrong.argmax()]}: {complaint}")

    def need_numbers(self, name: str) -> None:
        self.refuse(self.is_blank(name), f"{name} is blank. Correct or remove the row.")
        wrong = np.isnan(self.numbers[name])
        self.refuse(wrong, f"{name} '{str(self.texts[name][wrong.argmax()])[:60]}' is no number. Correct the row.")

    def rates(self, name: str, power: int) -> tuple[Floats, Any]:
        """A column's rates, and which of them are bare. A cell such as 3.5% has its own unit."""
        values, bare = self.numbers[name].copy(), np.ones(len(self.rows), bool)
        for at, text in enumerate(self.texts[name]):
            if signed := _SIGNED.fullmatch(text or ""):
                values[at] = _over(float(signed[1].replace(",", ".")), POWERS[unit_named(signed[2]) or ""])
            bare[at] = not (signed or (text or "").endswith("%"))
        if power:
            values[bare] = [_over(value, power) for value in values[bare].tolist()]
        self._replace(numbers={name: values}).need_numbers(name)
        return values, bare


class SmallTable:
    """`names` are ours for the columns that it should have."""

    def __init__(self, path: Path, form: RateSelection, names: Sequence[str], scratch: Path, remarks: Remarks) -> None:
        self.label, self.form, self.remarks, self._names, self._scratch = path.name, form, remarks, names, scratch
        self._path, self._format, notes = unpack(path, self.label, form, scratch)
        self.published = read_published(self._path, self.label, self._format, form.columns.get("rate"), scratch)
        remarks.notes += notes + (self.published.notes if self.published else [])
        self.headers = [header.strip() for header in self._headers() if header.strip()]

    def header(self, name: str) -> str | None:
        """The one that `columns` gives, or that is our name or a usual other one, perhaps with a unit."""
        if name in self.form.columns:
            return self.form.columns[name]
        free = [header for header in self.headers if key(header) not in map(key, self.form.where)]
        for spelling in (name, *_OTHER_HEADERS.get(name, ())):
            exact = [header for header in free if key(header) == key(spelling)]
            with_unit = [header for header in free if name in _OTHER_HEADERS and _split(header)[0] == spelling]
            if exact or len(with_unit) == 1:
                return (exact or with_unit)[0]
        return None

    def unit_in_header(self, name: str) -> str:
        return _split(self.header(name) or "")[1]

    def power(self, name: str) -> int:
        """Of the unit that the user, the layout or the header gives to a column."""
        in_header = unit_named(self.unit_in_header(name))
        stated = POWERS[self.form.unit] if self.form.unit else self.published.power if self.published else None
        power = POWERS[in_header or "decimal"] if stated is None else stated
        if power:
            unit = next((unit for unit, known in POWERS.items() if known == power), f"per {10**power}")
            self.remarks.notes.append(f"Its rates are {'in ' * (unit == 'basis points')}{unit}.")
        return power

    def read(self, numbers: Sequence[str], labels: Sequence[str] = (), remedy: str = "") -> TableCells:
        """The rows that `where` picks, in the order of the file."""
        headers = {name: self.header(name) or name for name in (*numbers, *labels)}
        self.remarks.notes += [f"'{h}' is the {name}." for name, h in headers.items() if key(h) != key(name)]
        columns = [Column(f"n{n}", headers[name], "number") for n, name in enumerate(numbers)]
        columns += [Column(f"t{n}", h, "label") for n, h in enumerate([*headers.values(), *self.form.where])]
        with self._naming_columns(remedy), connect(self._scratch) as con, refusing_damage(self.label):
            source = source_of(con, [self._part(con, columns)], self._format)
            listing = ", ".join(column.name for column in columns)
            rows, *cells = zip(*con.execute(f'select "row", {listing} from ({source.query})').fetchall(), strict=True)
        self.remarks.notes += [note for note in source.notes if not note.startswith(("Text is UTF", "The delimiter"))]
        texts = [np.array(column, object) for column in cells[len(numbers) :]]
        values = {name: np.array(column, float) for name, column in zip(numbers, cells, strict=False)}
        found = TableCells(self.label, np.array(rows), values, dict(zip(headers, texts, strict=False)))
        kept = np.argsort(found.rows, kind="stable")
        for (header, wanted), column in zip(self.form.where.items(), texts[len(headers) :], strict=True):
            kept = self._where(header, wanted, column, kept)
        return found.only(kept)

    def _where(self, header: str, wanted: Sequence[str], cells: Any, kept: Ints) -> Ints:
        present = [text or "" for text in dict.fromkeys(cells[kept])]
        matching = {value: [text for text in present if _is_same(text, value)] for value in wanted}
        for value, texts in matching.items():
            if not texts:
                some = listed(present if len(present) <= 12 else [*present[:3], "...", *present[-3:]])
                raise InputError(f"{self.label} has no row where {header} is '{value}'. It has {some}. Correct where.")
            if len(texts) > 1 and all(map(dates.readings, texts)):
                raise InputError(f"{self.label}: {value} may be {listed(texts)}. Give one, in quotes, under where.")
        self.remarks.notes.append(f"The rows are those where {header} is {' or '.join(wanted)}.")
        chosen = {text for texts in matching.values() for text in texts}
        return kept[[(text or "") in chosen for text in cells[kept]]]

    def _headers(self) -> list[str]:
        """Our own names find the sheet and the header's row if they can, and otherwise the usual other ones."""
        if self.published:
            return self.published.headers
        given = self.form.columns
        ours = [Column("", given.get(name, name), "label", read=False) for name in self._names]
        others = [other for name in self._names for other in (name, *_OTHER_HEADERS.get(name, ()))]
        loose = [Column("", header, "label", required=False, read=False) for header in others]
        loose += [Column("", header, "label", read=False) for header in (*given.values(), *self.form.where)]
        with connect(self._scratch) as con, self._naming_columns(""):
            with suppress(MissingColumnError):
                return self._part(con, ours).headers
            return self._part(con, loose).headers

    def _part(self, con: Any, columns: Sequence[Column]) -> Part:
        if not self.published:
            return open_part(con, self._path, self.label, columns, self._format, self._scratch)
        headers, rows = self.published.headers, self.published.rows
        values = {
            column: [cells[at] for _, cells in rows] for column, at in locate(headers, columns, self.label).items()
        }
        return load_values(con, Part(self.label, headers), [row for row, _ in rows], values)

    @contextmanager
    def _naming_columns(self, remedy: str) -> Iterator[None]:
        try:
            yield
        except MissingColumnError as error:
            example = f'columns = {{ {self._names[-1]} = "your header" }}'
            names = " and ".join(dict.fromkeys(self._names))
            raise InputError(f"{error.cause} Name its columns {names}, or set {example} beside path.{remedy}") from None


@contextmanager
def small_table(path: Path, form: RateSelection, names: Sequence[str], remarks: Remarks) -> Iterator[SmallTable]:
    with TemporaryDirectory(prefix="scaledflow-") as scratch:
        yield SmallTable(path, form, names, Path(scratch), remarks)


def _split(header: str) -> tuple[str, str]:
    """A header's name, and the unit that it gives."""
    if scaled := _PER_THOUSAND.fullmatch(key(header)):
        return scaled[1], "per mille"
    found = _WITH_UNIT.fullmatch(key(header))
    return (found[1], found[2]) if found else (key(header), "")


def _over(value: float, power: int) -> float:
    """Moves the decimal point, so that 3.5 per cent is the very same float as 0.035."""
    return float(Decimal(repr(value)).scaleb(-power))


def _is_same(cell: str, wanted: str) -> bool:
    with suppress(ValueError):
        return float(cell) == float(wanted)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", wanted):
        return wanted in map(str, dates.readings(cell.removesuffix(" 00:00:00")).values())
    return key(cell) == key(wanted)
