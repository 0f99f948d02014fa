"""Pieces that many policies have in common: a sum on a whole month since issue, or a rate over a whole cell.

Weighing is linear in the money. So such money is added up first and weighed once, and where a policy's own figure is
wanted, its money is multiplied by what a unit weighs.
"""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_inner

MONTHS_A_YEAR = 12
_ROUNDING = 1e-13  # far less than FUZZ, so that a piece which is taken for a common one is in the same slots


class Common(NamedTuple):
    """By the month since issue in which a piece starts."""

    stop: Floats  # (lines, months): NaN where no piece is common
    interval: Ints  # (lines, months): of the grid
    unit: Floats  # (lines, months, 3): what a unit of money at each point weighs, on the first curve
    column: Ints  # (lines,): in a policy's own figures

    @classmethod
    def none(cls, lines: int) -> "Common":
        return cls(
            np.empty((lines, 0)), np.empty((lines, 0), np.int64), np.empty((lines, 0, 3)), np.zeros(lines, np.int64)
        )


class Ledger(NamedTuple):
    """The common pieces of a few policies."""

    money: Floats  # (lines, months, 3): a sum has the first of the three
    own: Floats  # (policies, grid + 1, columns): weighed; no columns where that is not wanted


@compiled_inner
def enter(
    common: Common, ledger: Ledger, holder: int, line: int, knots: Floats, values: Floats, h: float, width: int
) -> None:
    """Move h times the common ones of a line's `values`, which are `width` to a piece, to the ledger. They become 0."""
    stop, interval, unit, money = common.stop[line], common.interval[line], common.unit[line], ledger.money[line]
    own, column = ledger.own[holder], common.column[line]
    wants_own, last, weighed = own.shape[1] > 0, 0, 0.0
    for k in range(len(values) // width if len(stop) else 0):
        month = np.uint64(min(max(int(knots[k] * MONTHS_A_YEAR + 0.5), 0), len(stop) - 1))
        off = abs(knots[k] - month * (1 / MONTHS_A_YEAR)) + abs(knots[k + width // 2] - stop[month])
        if not off < _ROUNDING:
            continue
        if wants_own and interval[month] != last:
            own[last, column], last, weighed = own[last, column] + weighed, interval[month], 0.0
        if width == 1:
            amount, values[k] = h * values[k], 0.0
            money[month, 0], weighed = money[month, 0] + amount, weighed + amount * unit[month, 0]
        else:
            for point in range(3):
                amount, values[3 * k + point] = h * values[3 * k + point], 0.0
                money[month, point], weighed = money[month, point] + amount, weighed + amount * unit[month, point]
    if wants_own:
        own[last, column] += weighed
