"""Cells as a file holds them, before any is interpreted.

A workbook can mix text, numbers and dates in one column, and a list of files can mix types too. So a column `exit`
is carried as up to three facets, `exit__text`, `exit__number` and `exit__moment`, of which a row fills at most one.
Only text depends on a country's habits.
"""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, get_args

import duckdb

from scaledflow.assets.reading.values import durations
from scaledflow.assets.reading.values.form import Column, Type
from scaledflow.assets.storage.quoting import fresh_name, identifier, is_among, literal

Facet = Literal["text", "number", "moment", "integer"]  # "integer" is for policy numbers only

# No policy or label has one of the first names. The others, such as NA for North America, are blank only among values.
NULL_WORDS = ("", "NULL", "null", "Null", "(null)", "[NULL]", "<null>", "\\N", "<NA>", "#N/A")
BLANK_WORDS = (
    *dict.fromkeys(word.lower() for word in NULL_WORDS),
    *("na", "n/a", "n.a.", "none", "nil", "nat", ".", "-", "--", "?", "\N{EN DASH}", "\N{EM DASH}"),
)
SPACES = " \t\r\n\x1a\xa0\u2009\u202f\u200b\u3000\ufeff"
INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}
NUMBERS = INTEGERS | {"UBIGINT", "HUGEINT", "UHUGEINT", "FLOAT", "DOUBLE", "DECIMAL"}


@dataclass
class Part:
    """One file. `relation` has a column `row`, and `facets` gives each column's cells in SQL over it."""

    label: str
    headers: list[str]
    relation: str = ""
    facets: dict[Column, dict[Facet, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # the review of the extract warns of these
    point_is_decimal: bool = True  # whether 1.234 may be read with no further evidence
    has_dictionaries: bool = False  # whether repeated labels are stored once
    in_utc: bool = False  # whether it has instants, and names no zone of its own
    from_1904: bool = False  # whether it says that its day numbers count from 1904


class Reading(NamedTuple):
    """How to interpret one column, in SQL: its value, when that is a fault or a blank, and a join that it needs."""

    type: Type
    value: str
    unreadable: str = "false"
    complaint: str = ""
    blank: str = "false"
    join: str = ""


class Cells:
    """The cells of all the files as one relation, with the columns `file`, `row` and the facets."""

    def __init__(self, con: duckdb.DuckDBPyConnection, parts: Sequence[Part]) -> None:
        self.con = con
        self.parts = parts
        self.columns = list(parts[0].facets)
        self._names = {
            _name(column, facet) for part in parts for column in self.columns for facet in part.facets[column]
        }
        texts = [column for column in self.columns if self.has(column, "text")]
        labels = [column for column in texts if column.kind == "label" and parts[0].has_dictionaries]
        values = [column for column in texts if column.kind in ("time", "number")]
        query = " union all by name ".join(_select(index, part) for index, part in enumerate(parts))
        query = _replace(query, _trimmed, labels)
        query = _replace(query, _trimmed_if_needed, [column for column in texts if column not in labels])
        query = _replace(query, _null_if_blank, values)
        # Values in text are looked at several times. Anything else is read once, from where it lies.
        self.relation = fresh_name()
        statement = f"create temp {'table' if values else 'view'} {self.relation} as {query}"
        self.view = None if values else statement
        con.execute(statement)

    def has(self, column: Column, facet: Facet) -> bool:
        return _name(column, facet) in self._names

    def of(self, column: Column, facet: Facet) -> str:
        """SQL for a facet, which is null if no file has it."""
        absent = {"text": "varchar", "number": "double", "moment": "date", "integer": "bigint"}[facet]
        return _name(column, facet) if self.has(column, facet) else f"null::{absent}"

    def filled(self, column: Column) -> str:
        """SQL for whether the cell holds anything."""
        facets = [facet for facet in get_args(Facet) if self.has(column, facet)]
        return "(" + " or ".join(f"{self.of(column, facet)} is not null" for facet in facets) + ")"

    def shown(self, column: Column) -> str:
        """SQL for the cell as a message shows it."""
        number = f"regexp_replace({self.of(column, 'number')}::varchar, '\\.0$', '')"
        moment = f"replace({self.of(column, 'moment')}::varchar, ' 00:00:00', '')"
        return f"left(coalesce({self.of(column, 'text')}, {number}, {moment}), 60)"

    def example(self, column: Column) -> str:
        """SQL for a cell with its place. The least of them is the first in the input."""
        return f'(file, "row", {literal(column.header)}, {self.shown(column)})'

    def cite(self, example: Sequence[Any]) -> str:
        file, row, header, shown = example
        return f"{header} '{shown}' ({self.parts[file].label}, row {row})"

    def fetch(self, query: str) -> list[tuple[Any, ...]]:
        """Run a query on the table `cells`."""
        return self.con.execute(f"with cells as not materialized (from {self.relation}) {query}").fetchall()

    def any(self, condition: str) -> bool:
        return bool(self.fetch(f"select 1 from cells where {condition} limit 1"))


def value_of(column: Column) -> str:
    """The name under which `Reading.unreadable` finds `Reading.value`."""
    return identifier(f"{column.name}__value")


def typed_facets(column: Column, cell: str, sql_type: str) -> dict[Facet, str]:
    """The facet that a column of one SQL type fills."""
    family = sql_type.partition("(")[0]
    if column.kind in ("id", "label"):
        if column.kind == "id" and family in INTEGERS:
            return {"integer": f"{cell}::bigint"}
        if family in ("FLOAT", "DOUBLE", "DECIMAL"):
            return {"text": _digits(cell, family)}
    elif family == "FLOAT" and column.per_year:
        return {"number": f"{cell}::varchar::double"}  # 0.1 in single precision would be after 0.1
    elif family == "INTERVAL" and column.per_year:
        return {"number": durations.of_interval(cell, column)}
    elif family in NUMBERS:
        return {"number": f"{cell}::double"}
    elif column.kind == "time" and family == "DATE":
        return {"moment": cell}
    elif column.kind == "time" and family.startswith("TIMESTAMP"):
        return {"moment": f"timezone('UTC', {cell})" if "ZONE" in family else f"{cell}::timestamp"}
    return {"text": f"decode({cell})" if family == "BLOB" else f"{cell}::varchar"}


def load_values(
    con: duckdb.DuckDBPyConnection, part: Part, rows: Sequence[int], values: Mapping[Column, Sequence[object]]
) -> Part:
    """Fill a part from Python values of mixed types."""
    import pyarrow as pa

    types = {"text": pa.string(), "number": pa.float64(), "moment": pa.timestamp("us")}
    arrays = {"row": pa.array(rows, pa.int64())}
    for column, cells in values.items():
        tagged = [_tag(cell, column) for cell in cells]
        part.facets[column] = {}
        for facet in sorted({facet for facet, cell in tagged if cell is not None} or {_tag(None, column)[0]}):
            name = f"c{len(arrays)}"
            arrays[name] = pa.array([cell if tag == facet else None for tag, cell in tagged], types[facet])
            part.facets[column][facet] = name
    part.relation = load_arrow(con, pa.table(arrays))
    return part


def load_arrow(con: duckdb.DuckDBPyConnection, table: object) -> str:
    """Copy Arrow data to a temporary table, and name it."""
    name = fresh_name()
    con.register(f"{name}_arrow", table)
    try:
        con.execute(f"create temp table {name} as from {name}_arrow")
    finally:
        con.unregister(f"{name}_arrow")
    return name


def _tag(cell: object, column: Column) -> tuple[Facet, object]:
    if cell is None or cell == "":
        return "text", None
    if isinstance(cell, dt.timedelta) and column.per_year:
        return "number", cell / dt.timedelta(1) / (durations.DAYS_A_YEAR / column.per_year)
    if cell == dt.time() and column.kind == "time":
        return "moment", dt.datetime(1899, 12, 30)  # a spreadsheet's 0 in a cell that is formatted as a date
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        if column.kind in ("time", "number"):
            return "number", float(cell)
        # Beyond 15 digits a float has lost some. The exponent says so, as it does in Excel.
        return "text", str(cell) if isinstance(cell, Integral | Decimal) else f"{float(cell):.15G}"
    if isinstance(cell, dt.date) and column.kind == "time":
        return "moment", cell.replace(tzinfo=None) if isinstance(cell, dt.datetime) else dt.datetime.combine(
            cell, dt.time()
        )
    return "text", str(cell)


def _digits(cell: str, family: str) -> str:
    """7.0 is the policy 7. A float too large to hold every digit shows an exponent, as it does in Excel."""
    whole = rf"regexp_replace({cell}::varchar, '\.0+$', '')"
    exact = {"FLOAT": 2**24, "DOUBLE": 2**53}.get(family)
    return f"case when abs({cell}) >= {exact} then printf('%E', {cell}) else {whole} end" if exact else whole


def _name(column: Column, facet: Facet) -> str:
    return identifier(f"{column.name}__{facet}")


def _select(index: int, part: Part) -> str:
    selected = [f"{index}::smallint as file", '"row"']
    for column, facets in part.facets.items():
        selected += [f"{cell} as {_name(column, facet)}" for facet, cell in facets.items()]
    return f"select {', '.join(selected)} from {part.relation}"


def _replace(relation: str, change: Callable[[str], str], columns: Sequence[Column]) -> str:
    changes = ", ".join(f"{change(_name(column, 'text'))} as {_name(column, 'text')}" for column in columns)
    return f"select * replace ({changes}) from ({relation})" if columns else relation


def _trimmed(text: str) -> str:
    return f"nfc_normalize(trim({text}, {literal(SPACES)}))"


def _trimmed_if_needed(text: str) -> str:
    """Trimming is slow, except on a dictionary, where DuckDB trims each label once."""
    is_plain = f"{text} >= '!' and strlen({text}) = length({text})"
    is_plain += "".join(f" and not suffix({text}, chr({ord(space)}))" for space in SPACES if space.isascii())
    return f"case when {is_plain} then {text} else {_trimmed(text)} end"


def _null_if_blank(text: str) -> str:
    return f"if({is_among(f'lower({text})', BLANK_WORDS)}, null, {text})"
