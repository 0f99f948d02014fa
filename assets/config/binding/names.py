"""What each name in a formula stands for: a clock, a lookup, the technical reserve or a data column."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from scaledflow.assets.config.fields import RateTable
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.reading.values.headers import key
from scaledflow.estimators.errors import InputError, nearest
from scaledflow.estimators.formulas.columns import AGE, ISSUE_YEAR, NOW
from scaledflow.estimators.formulas.lookups import UserTable, lookup, table_end, table_force
from scaledflow.estimators.formulas.parse import parse, pointing
from scaledflow.estimators.formulas.tree import DURATION, IN_STATE, RESERVE, Node, call, column, rewrite, walk

CLOCKS = ("duration", "attained_age", "in_state", "year", "elapsed")
_WORDS = ("equivalence", "technical", "recorded")  # each is a key's whole value, never part of a formula

Scope = Literal["columns", "clocks", "reserve"]
"""What a key may use. Each takes in those before it."""


class DataColumn(NamedTuple):
    name: str
    kind: Literal["number", "label", "date"]


@dataclass(frozen=True)
class Names:
    """Binds the formulas of one valuation, and notes the data columns that they read."""

    settings: Settings
    headers: Sequence[str]
    tables: Mapping[str, UserTable]
    age: Node = AGE
    read: set[DataColumn] = field(default_factory=set)

    def bind(self, formula: str | float, place: str, scope: Scope = "columns") -> Node:
        """The tree of a formula that stands at `place` in the file."""
        with blamed_on(place):
            tree = parse(formula)
            if tree.op == "number":
                return tree
            return call("place", rewrite(tree, lambda node: self._leaf(node, str(formula), scope)), value=place)

    def aged(self, age: Node) -> "Names":
        return replace(self, age=age)

    def has(self, name: str) -> bool:
        return key(self.settings.data.columns.get(name, name)) in map(key, self.headers)

    @property
    def age_column(self) -> str | None:
        """The one that `columns` names, or else the age before the date of birth."""
        named = sorted(("age", "birth"), key=lambda name: name not in self.settings.data.columns)
        return next(filter(self.has, named), None)

    def number(self, name: str) -> Node:
        """A clock, the age or a numeric column."""
        clocks = (DURATION, DURATION + self.age, IN_STATE, DURATION + ISSUE_YEAR, DURATION - NOW)
        if name == "birth":
            raise InputError("that is a date. Use age, which it gives.")
        if name not in (*CLOCKS, "age"):
            return column(self.data_column(name, "number"))
        if name in ("age", "attained_age") and AGE in walk(self.age):
            self._need_age()
        return self.age if name == "age" else clocks[CLOCKS.index(name)]

    def data_column(self, name: str, kind: Literal["number", "label", "date"]) -> str:
        if not self.has(name):
            raise InputError(f"the data have no column '{name}'. {nearest(name, self._known())}")
        self.read.add(DataColumn(name, kind))
        return name

    def mortality(self, source: RateTable) -> tuple[Node, Node]:
        """A table's force, and whether a policy lives on past the table's last age.

        A column that the data lack, such as lx, is passed over unless it tells two rows apart.
        """
        table = self.tables[source.name]
        spare = [key for key in table.keys if key not in ("age", "duration", *source.by) and not self.has(key)]
        table = table._replace(keys={key: values for key, values in table.keys.items() if key not in spare})
        for label in table.keys.keys() - {"age", "duration"}:
            if not self.has(label):
                raise InputError(
                    f"{source.root[0].path} has rates for each {label}, and the data have no column '{label}'. "
                    f'Add it, or give all the same rates, as in where = {{ {label} = "..." }} beside path.'
                )
            self.data_column(label, "label")
        try:
            force = table_force(table, age := self.number("attained_age"))
        except InputError as error:
            remedy = "the data need that column, or where = { ... } beside path must pick one of its values"
            missing = f" If '{spare[0]}' tells them apart, {remedy}." if spare else ""
            raise InputError(f"{error}{missing * ('repeats' in str(error))}") from None
        return force, call(">", age, table_end(table)) * call("<", force, 1e9)

    def _need_age(self) -> None:
        if self.age_column:
            self.read.add(DataColumn(self.age_column, "number"))
        elif not (basis := self.settings.technical_basis) or basis.age is None or "age" in _names(basis.age):
            raise InputError(
                "it needs the age at issue, and the data have no column age or birth. "
                'Name yours under [data], as in columns = { age = "your header" }.'
            )

    def _leaf(self, node: Node, text: str, scope: Scope) -> Node | None:
        compared = sorted(node.args, key=lambda arg: arg.op) if node.op in ("==", "!=") else []
        is_match = [arg.op for arg in compared] == ["name", "text"]
        if node.op == "text":
            raise pointing(text, node.at, "has text that is not compared with a column. Write column == 'text'.")
        if node.op != "name" and not is_match:
            return None
        name, at = (compared[0].value, compared[0].at) if is_match else (node.value, node.at)
        try:
            if is_match:
                equal = Node("equals", value=(self.data_column(name, "label"), compared[1].value))
                return equal if node.op == "==" else call("-", 1, equal)
            return self._named(name, scope)
        except InputError as error:
            raise pointing(text, at, f"names '{name}', but {error}") from None

    def _named(self, name: str, scope: Scope) -> Node:
        if name == "technical_reserve":
            if scope != "reserve":
                raise InputError("only a payment's rate or amount can use that.")
            return RESERVE
        if name in _WORDS and not self.has(name):
            raise InputError("that word stands alone, and only under the keys that take it.")
        section = self.settings.lookups.get(name)
        if scope == "columns" and {*(section.by if section else [name])} & {*CLOCKS}:
            raise InputError("that changes with time, and this key takes only columns.")
        if section is None:
            return self.number(name)
        table = self.tables[name]
        for label in (by for by, values in table.keys.items() if values.dtype == object):
            self.data_column(label, "label")
        return lookup(table, {by: self.number(by) for by, values in table.keys.items() if values.dtype != object})

    def _known(self) -> list[str]:
        spelt = (header.strip().replace(" ", "_") for header in self.headers)
        known = [*spelt, *self.settings.data.columns, *self.settings.lookups, *CLOCKS, "technical_reserve"]
        return list(dict.fromkeys([*filter(None, known), *_WORDS]))


def mentions(given: object) -> Iterator[tuple[str, bool]]:
    """Each name in the texts of some settings, and whether the text compares it with quoted text."""
    if isinstance(given, dict | list):
        for part in given.values() if isinstance(given, dict) else given:
            yield from mentions(part)
    elif isinstance(given, str):
        yield from ((name, False) for name in _names(given))
        yield from ((name, True) for name in _names(given, matched=True))


def mentioned(settings: Settings) -> set[tuple[str, bool]]:
    """All that may be a name in a formula of the file. With these, the columns to read are the same."""
    parts = {"model", "technical_basis", "payments", "lookups", "basis", "segments"}
    stresses = [stress for scenario in settings.scenarios for stress in (*scenario.forces, *scenario.payments)]
    formulas = [stress.model_dump(include={"times", "plus"}) for stress in stresses]  # a new name refits nothing
    found = set(mentions([settings.model_dump(include=parts, exclude_none=True), formulas]))
    return found | {(name, name not in entry.bands) for entry in settings.basis for name in entry.estimate_by or ()}


def _names(formula: str | float, matched: bool = False) -> set[str]:
    try:
        root = call("place", parse(formula))
    except InputError:
        return set()
    parents = [node for node in walk(root) if any(arg.op == "text" for arg in node.args) == matched]
    return {arg.value for node in parents for arg in node.args if arg.op == "name"}
