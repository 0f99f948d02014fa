"""An entry of the basis, and its cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats
from scaledflow.estimators.formulas.lookups import take
from scaledflow.estimators.formulas.tree import NEVER, ONE, ZERO, Node, call, number, total
from scaledflow.estimators.terms.contract import within


class Axis(NamedTuple):
    """One of the things that an entry is estimated by."""

    name: str
    value: Node  # of a clock or a number; for text, its place among the labels
    edges: tuple[float, ...]  # none for text
    labels: Sequence[str]

    @property
    def place(self) -> Node:
        return call("band", self.value, value=self.edges) if self.edges else self.value


@dataclass(frozen=True)
class Entry:
    origins: tuple[int, ...]
    target: int
    base: Node = ONE  # a force; infinite for a jump at once
    start: Node = ZERO
    end: Node = NEVER
    axes: tuple[Axis, ...] = ()
    estimated: bool = False
    first_cell: int = 0  # the cells of all entries are numbered through
    past_table: Node = ZERO  # whether the policy lives on past the last age of its table
    from_table: bool = False

    @property
    def trees(self) -> tuple[Node, ...]:
        """Every formula that it is estimated or used with."""
        return self.base, self.start, self.end, *(axis.value for axis in self.axes)

    @cached_property
    def strides(self) -> list[int]:
        return [math.prod(len(axis.labels) for axis in self.axes[n + 1 :]) for n in range(len(self.axes))]

    @property
    def cell_count(self) -> int:
        return math.prod(len(axis.labels) for axis in self.axes)

    @property
    def cell_names(self) -> list[str]:
        return ["/".join(labels) or "all" for labels in product(*(axis.labels for axis in self.axes))]

    @cached_property
    def cell(self) -> Node:
        """The number of the cell that a policy is in."""
        places = (axis.place * stride for axis, stride in zip(self.axes, self.strides, strict=True))
        return total([*places, number(self.first_cell)])

    def by_cell(self, values: Floats) -> Node:
        """The formula for the policy's own of some values, which have shape (cells of all entries,)."""
        return take(values, self.cell) if self.axes else number(values[self.first_cell])

    def possible(self, value: Node) -> Node:
        """The value while the jump is possible, and 0 otherwise."""
        return within(self.start, self.end, value)


class Basis(NamedTuple):
    """Arrays have shape (cells,)."""

    entries: Sequence[Entry]
    used: Floats  # the ratio that multiplies the base
    carried: Floats  # what a jump multiplies a recorded factor by; NaN where no jump of the entry was seen

    @property
    def estimated(self) -> Flags:
        return np.repeat([entry.estimated for entry in self.entries], [entry.cell_count for entry in self.entries])

    def force(self, entry: Entry) -> Node:
        ratio = entry.by_cell(self.used)
        return entry.base if ratio == ONE else ratio if entry.base == ONE else call("scale", entry.base, ratio)


def band_names(edges: Sequence[float] | Sequence[date]) -> list[str]:
    """A band includes its lower edge, and the first and last are open."""
    shown = [str(edge) if isinstance(edge, date) else f"{edge:.15g}" for edge in edges]
    under, over = ("before", "later") if isinstance(edges[0], date) else ("under", "over")
    return [f"{under} {shown[0]}", *(f"{low} to {high}" for low, high in pairwise(shown)), f"{shown[-1]} and {over}"]
