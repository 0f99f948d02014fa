"""What a projection counts beside its payments, to say what to distrust."""

from collections.abc import Iterator

from scaledflow.estimators.arrays import Flags
from scaledflow.estimators.basis.entries import Basis
from scaledflow.estimators.formulas.tree import BENEFITS, RESERVE, ZERO, call, inputs_of
from scaledflow.estimators.projection.code import WATCHES, Watch
from scaledflow.estimators.terms.contract import TECHNICAL_FACTOR, OwnContract

THIN, EMPTY, PAST_TABLE, NEGATIVE_FACTOR, NEGATIVE_VALUE = range(WATCHES)
"""Expected years in a thin cell, in an empty one and past a table's last age; expected exercises at a negative
technical factor, and jumps that pay less than nothing on a negative technical reserve."""


def watches(contract: OwnContract, basis: Basis, thin: Flags, empty: Flags) -> Iterator[Watch]:
    """`thin` and `empty` have shape (cells,)."""
    model = contract.model
    for entry in basis.entries:
        own = slice(entry.first_cell, entry.first_cell + entry.cell_count)
        marks = {
            output: entry.by_cell(cells.astype(float))
            for output, cells in ((THIN, thin), (EMPTY, empty))
            if cells[own].any()
        }
        for origin in entry.origins:
            for output, mark in (marks | {PAST_TABLE: entry.past_table}).items():
                if mark != ZERO:
                    yield Watch(output, origin, None, entry.possible(mark))
            if contract.factor == TECHNICAL_FACTOR and model.scaled[entry.target] and not model.scaled[origin]:
                yield Watch(NEGATIVE_FACTOR, origin, entry.target, call("<", TECHNICAL_FACTOR, -1e-8))
    for line in contract.lines:
        if line.target is not None and RESERVE in inputs_of(line.amount):
            is_negative = call("<", RESERVE + BENEFITS * 1e-8, 0) * call("<", line.amount, 0)
            yield Watch(NEGATIVE_VALUE, line.state, line.target, is_negative)
