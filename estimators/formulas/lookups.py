"""A user's table as a formula: the value in the row that a policy's labels, numbers and clocks pick."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.tree import DURATION, Node, call, number, total

CELLS = 2_000_000
"""The most combinations that a table's keys may have."""


@dataclass(frozen=True, eq=False)
class Values:
    """What a `take` picks from. `by` names what picks, for the message where a row is missing."""

    values: Floats
    name: str = ""
    by: Sequence[tuple[str, Node]] = ()

    def __iter__(self) -> Iterator[float]:
        yield from self.values.tolist()


class UserTable(NamedTuple):
    """Each key holds text (objects) or numbers. All arrays have shape (rows,)."""

    name: str
    keys: Mapping[str, Any]
    values: Floats
    rows: Ints  # in its file


def take(values: Floats, place: Node) -> Node:
    return call("take", place, value=Values(values))


def lookup(table: UserTable, numbers: Mapping[str, Node]) -> Node:
    """Text must match. A number is the lower edge of its band, among the rows that the keys before it leave.

    `numbers` has the formula for each key that holds numbers.
    """
    dense, place = _laid_out(table, numbers)
    first = dense.ndim - len(numbers)
    for axis in reversed(range(first, dense.ndim)):
        known = ~np.isnan(dense).all(axis=tuple(range(axis + 1, dense.ndim)), keepdims=True)
        places = np.arange(dense.shape[axis]).reshape(-1, *[1] * (dense.ndim - axis - 1))
        dense = np.take_along_axis(dense, np.maximum.accumulate(places * known, axis=axis), axis)
    return call("take", place, value=Values(dense.ravel(), table.name, tuple(numbers.items())))


def table_force(table: UserTable, attained_age: Node) -> Node:
    """The force -log(1 - qx), constant within each year of age. The last age and the last duration go on for ever."""
    numbers = ({"duration": DURATION} if "duration" in table.keys else {}) | {"age": attained_age}
    dense, place = _laid_out(table, numbers)
    for labelled in dense.reshape(-1, *dense.shape[-len(numbers) :]):
        for ordered in (labelled.T, labelled):
            last = np.flatnonzero(~np.isnan(ordered.reshape(len(ordered), -1)).all(axis=1)).max(initial=0)
            ordered[last:] = ordered[last]
    force = np.where(dense == 1, np.inf, -np.log1p(-np.where(dense == 1, 0.0, dense)))
    return call("take", place, value=Values(force.ravel(), table.name, tuple(numbers.items())))


def table_end(table: UserTable, by_labels: bool = True) -> Node:
    """The age at which a policy's rows of a table end, or all its rows."""
    if not by_labels:
        return number(table.keys["age"].max() + 1)
    dense, place = _laid_out(table._replace(values=table.keys["age"] + 1), {}, by_labels_alone=True)
    return take(dense.ravel(), place)


def _laid_out(table: UserTable, numbers: Mapping[str, Node], by_labels_alone: bool = False) -> tuple[Floats, Node]:
    """An axis for each key, text first, and the formula for a policy's place. Place 0 is below a number's edges."""
    parts, places, shape = [], [], []
    for name in [*(name for name, key in table.keys.items() if key.dtype == object), *numbers]:
        distinct, place = np.unique(table.keys[name], return_inverse=True)
        banded, known = name in numbers, tuple(distinct.tolist())
        parts.append(
            call("band", numbers[name], value=known) if banded else call("label", value=(name, known, table.name))
        )
        places.append(place + banded)
        shape.append(len(distinct) + banded)
    if math.prod(shape) > CELLS:
        raise InputError(f"{table.name}: its keys combine in more than {CELLS:,} ways, which is the limit.")
    strides = [math.prod(shape[n + 1 :]) for n in range(len(shape))]
    flat = sum((place * stride for place, stride in zip(places, strides, strict=True)), 0 * table.rows)
    order = np.argsort(flat, kind="stable")
    if not by_labels_alone and len(twins := np.flatnonzero(np.diff(flat[order]) == 0)):
        first, second = table.rows[order[twins[0] : twins[0] + 2]]
        raise InputError(
            f"{table.name}, row {second}: it repeats the {', '.join(table.keys)} of row {first}. Keep one."
        )
    dense = np.full(math.prod(shape), np.nan)
    np.fmax.at(dense, flat, table.values)
    return dense.reshape(shape), total(part * stride for part, stride in zip(parts, strides, strict=True))
