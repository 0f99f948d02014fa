"""A book on its own terms: its names, its policies' columns, their contracts, and the entries of its basis."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scaledflow.assets.config.binding.basis import basis_entries
from scaledflow.assets.config.binding.names import Names
from scaledflow.assets.config.binding.own_terms import own_contract
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.engine.each import each_shard
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.contracts import Rules, applying_overrides, worded
from scaledflow.estimators.arrays import Floats, Ints, occurring
from scaledflow.estimators.basis.entries import Entry
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.columns import AGE, ISSUE_YEAR, NOW, SIZE, Labels, PolicyColumns
from scaledflow.estimators.formulas.lookups import UserTable
from scaledflow.estimators.terms.contract import OwnContract

T = TypeVar("T")
_NAMING = Lock()

LOOKUPS = ("extract", "user_tables", "segments", "interest_curve", "basis")
"""The small tables that a shard's loaders read."""


class OwnTerms(NamedTuple):
    """Every policy of the extract or shard, numbered as in the column `own`, also those that are set aside."""

    contracts: Sequence[OwnContract]
    contract: Ints  # (policies,): a place in `contracts`
    policies: PolicyColumns

    def by_contract(self, own: Ints) -> Iterator[tuple[OwnContract, Ints]]:
        """Each contract, with the places in `own` of the policies that have it."""
        numbers = self.contract[own]
        return ((self.contracts[n], np.flatnonzero(numbers == n)) for n in occurring(numbers))


def each(
    run: Run, function: Callable[..., T], making: Sequence[str] = (), given: Sequence[Any] | None = None
) -> list[T]:
    """As `each_shard`. Only such a function may load the policies' own terms."""
    return each_shard(run, function, LOOKUPS, [entries], making, given)


def names_over(run: Run, headers: Sequence[str]) -> Names:
    tables = {}
    for name, kind in run.details("user_tables").get("tables", {}).items():
        query = (
            "select list(row order by rowid), list(keys order by rowid), list(value order by rowid) from user_tables"
        )
        [(rows, cells, values)] = run.warehouse.execute(f"{query} where name = ?", [name]).fetchall()
        keys = {
            key: np.array(column, object if is_text else float)
            for (key, is_text), column in zip(kind["keys"], zip(*cells, strict=True), strict=True)
        }
        tables[name] = UserTable(kind["name"], keys, np.array(values), np.array(rows))
    return Names(run.settings, headers, tables)


def names(run: Run) -> Names:
    return names_over(run, run.details("histories")["headers"])


def contracts_for(run: Run, listed: Sequence[Rules]) -> list[OwnContract]:
    found = []
    for rules in listed:
        with worded(run, rules) as wording:
            found.append(own_contract(wording, run.model, run.load(names)))
    return found


def data_columns(run: Run) -> PolicyColumns:
    """The columns as the data give them. The age is NaN where they have none."""
    table = run.warehouse.columns("select * exclude (policy, file, row, issued, differing) from policy_columns")
    assert (np.diff(table["own"].to_numpy()) == 1).all(), "the table is stored in this order"
    fixed = {AGE: "age", SIZE: "size", ISSUE_YEAR: "issue_year", NOW: "now_years"}
    listed = {f"column_{n}": column for n, column in enumerate(run.details("histories")["columns"])}
    numbers = {leaf.value: table[name].to_numpy() for leaf, name in fixed.items()}
    numbers |= {name: table[held].to_numpy() for held, (name, kind) in listed.items() if kind == "number"}
    days = {name: table[held].cast(pa.date32()) for held, (name, kind) in listed.items() if kind == "date"}
    numbers |= {name: day.cast(pa.int32()).cast(pa.float64()).to_numpy() for name, day in days.items()}
    labels = {name: as_labels(table[held]) for held, (name, kind) in listed.items() if kind == "label"}
    return PolicyColumns(len(table["own"]), numbers, labels)


def contracts(run: Run) -> list[OwnContract]:
    return contracts_for(run, [tuple(rules) for rules in run.details("policy_terms")["rules"]])


def own_terms(run: Run) -> OwnTerms:
    assert not run.is_sharded, "the policies stay with the workers"
    own, contract, age = run.warehouse.arrays("select own, contract, age from policy_terms").values()
    assert (np.diff(own) == 1).all(), "the table is stored in this order"
    return OwnTerms(run.load(contracts), contract, data_columns(run).with_column(AGE, age))


def durations_at(run: Run, day: date | None) -> Floats:
    """Every policy's, shape (policies,)."""
    query = "select years_between(issued, $day) as years from policy_columns order by own"
    return np.asarray(run.warehouse.arrays(query, {"day": day})["years"])


def policies_at(run: Run, day: date | None) -> PolicyColumns:
    """With `elapsed` counted from another date."""
    return run.load(own_terms).policies.with_column(NOW, durations_at(run, day))


def segment_terms(run: Run) -> dict[str, OwnContract]:
    """Each segment's contract."""
    listed, found = run.details("policy_terms")["rules"], run.load(contracts)
    return {name: found[listed.index(list(rules))] for name, rules in applying_overrides(run).items()}


def labels_of(run: Run, name: str, policies: str = "policy_columns") -> list[str]:
    """The texts in a column that formulas read."""
    column = f"column_{run.details('histories')['columns'].index([name, 'label'])}"
    query = f"select distinct {column}::varchar from {policies} where {column} is not null"
    return sorted(text for (text,) in run.warehouse.execute(query).fetchall())


def entries_over(run: Run, policies: str) -> list[Entry]:
    """The entries, with a cell for each label that these rows of `policy_columns` have."""

    def in_order(name: str) -> list[str]:
        found = labels_of(run, name, policies)
        with suppress(ValueError):
            found.sort(key=float)
        return found

    with blamed_on(run.valuation.name):
        return basis_entries(run.model, run.load(names), in_order)


def entries(run: Run) -> list[Entry]:
    return entries_over(run, "policy_columns semi join spells using (own)")


def policy_name(run: Run, own: int) -> str:
    with _NAMING:  # several threads may meet a fault at once
        return str(run.warehouse.value("select policy::varchar from policy_columns where own = ?", [own]))


def policy_fault(run: Run, own: int, fault: str) -> InputError:
    """For a formula without a value at a time that `policy_terms` did not try."""
    query = "select name, row, policy::varchar from policy_columns join extract using (file) where own = ?"
    [(file, row, policy)] = run.warehouse.execute(query, [own]).fetchall()
    return InputError(f"{file}, row {row}, policy {policy}: {fault}. Correct the formula, or the row.")


def as_labels(texts: pa.ChunkedArray) -> Labels:
    texts = texts.cast(pa.string())
    found = sorted(pc.unique(texts).drop_null().to_pylist())
    return Labels(pc.index_in(texts, pa.array(found, pa.string())).fill_null(-1).to_numpy(), found)
