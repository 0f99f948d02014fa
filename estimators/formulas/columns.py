"""The data columns of some policies, as formulas read them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.formulas.tree import Node, column

# A formula cannot spell these names, so they hide no column of the user's.
AGE, SIZE, ISSUE_YEAR, NOW = (column(f"`{name}") for name in ("age", "size", "date of issue", "valuation date"))
"""The age at issue; the size, or 1; the year of issue with its fraction; the duration at the valuation date."""


class Labels(NamedTuple):
    codes: Ints  # (policies,): a place in `names`, or -1 for a blank
    names: Sequence[str]


@dataclass(frozen=True)
class PolicyColumns:
    """Each column has shape (policies,). A blank number is NaN."""

    count: int
    numbers: Mapping[str, Floats]
    labels: Mapping[str, Labels]

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, chosen: Flags | Ints | slice) -> "PolicyColumns":
        numbers = {name: values[chosen] for name, values in self.numbers.items()}
        labels = {name: Labels(codes[chosen], names) for name, (codes, names) in self.labels.items()}
        return PolicyColumns(len(np.broadcast_to(0, self.count)[chosen]), numbers, labels)

    @property
    def are_alike(self) -> bool:
        columns = (*self.numbers.values(), *(codes for codes, _ in self.labels.values()))
        return not any(np.ptp(values) > 0 for values in columns if len(values))

    def with_column(self, leaf: Node, values: Floats) -> "PolicyColumns":
        return PolicyColumns(self.count, {**self.numbers, leaf.value: values}, self.labels)

    def read(self, leaf: Node) -> Floats:
        """The value of a `column`, `equals` or `label` for each policy."""
        if leaf.op == "column":
            return self.numbers[leaf.value]
        name, wanted, *_ = leaf.value
        codes, names = self.labels[name]
        if leaf.op == "equals":
            return np.array([*(label == wanted for label in names), np.nan], float)[codes]
        place = {label: n for n, label in enumerate(wanted)}
        return np.array([*(place.get(label, np.nan) for label in names), np.nan], float)[codes]
