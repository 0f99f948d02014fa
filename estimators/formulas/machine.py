"""The machine that runs formulas. Each instruction works on a whole row of times, so that its loops are vectorised.

It is compiled once, whatever the formulas. What has no value gives NaN, which every later instruction passes on.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare
from scaledflow.estimators.formulas.exponential import exponentiate
from scaledflow.estimators.scratch import Scratch, borrowing, empty

FUZZ = 1e-10
"""Times closer than this are one: 65 - age + age need not be 65 in floating point."""

BLOCK = 512
"""The length of the stack's rows."""

OPS = (
    *("number", "own", "input", "floor", "ceil", "exp", "log", "finite", "force", "probability", "band", "take"),
    *("+", "-", "*", "/", "**", "min", "max", "<", "<=", ">", ">=", "==", "!=", "when", "scale", "certain"),
)
(NUMBER, OWN, INPUT, FLOOR, CEIL, EXP, LOG, FINITE, FORCE, PROBABILITY, BAND, TAKE) = range(12)
(ADD, LESS, TIMES, OVER, POWER, MIN, MAX, BELOW, UP_TO, ABOVE, FROM, SAME, OTHER, WHEN, SCALE, CERTAIN) = range(12, 28)


class Machine(NamedTuple):
    """Compiled formulas, with the fixed values of the policy at hand."""

    code: Ints  # (instructions, 3): the operation, and a stretch of `pool` or a place in `own` or the inputs
    pool: Floats  # numbers, edges of bands and values of tables
    formulas: Ints  # (formulas, 5): its stretch of `code`, its stretch of `switches`, and a bit for each input read
    switches: Ints  # (switches, 4): a formula, whether it is linear, and the levels in `pool` at which it matters
    own: Floats  # the amount solved by equivalence, then every part of a formula that is fixed for a policy
    stack: Floats  # (depth, BLOCK)
    scratch: Scratch


@borrowing
def evaluate(machine: Machine, formula: int, inputs: Floats) -> Floats:
    """A formula's value for each column of `inputs`, which has a row for each input. Shape (columns,)."""
    values = empty(machine.scratch, inputs.shape[1])
    evaluate_into(machine, formula, inputs, values)
    return values


@compiled_bare
def evaluate_into(machine: Machine, formula: int, inputs: Floats, values: Floats) -> None:
    code, pool, formulas, _, own, stack, _ = machine
    lines, moving = code[formulas[formula, 0] : formulas[formula, 1]], 0
    for line in lines:
        moving += line[0] == INPUT
    wanted = len(values) if moving else min(len(values), 1)
    for first in range(0, wanted, BLOCK):
        count, top, result = min(BLOCK, wanted - first), -1, values[first:]
        for line in lines:
            op, start, end = line[0], line[1], line[2]
            top += 1 if op <= INPUT else 0 if op <= TAKE else -1
            row = stack[top] if top else result
            if op == INPUT:
                given = inputs[start, first:]
                for n in range(count):
                    row[n] = given[n]
            elif op < INPUT:
                _repeat(pool[start] if op == NUMBER else own[start], row[:count])
            elif op <= TAKE:
                _unary(op, row, count, pool[start:end])
            else:
                _binary(op, row, stack[top + 1], count)
    if wanted < len(values):
        _repeat(values[0], values)


@compiled_bare
def _repeat(value: float, row: Floats) -> None:
    for n in range(len(row)):
        row[n] = value


@compiled_bare
def _unary(op: int, x: Floats, count: int, table: Floats) -> None:
    if op == FLOOR:
        for n in range(count):
            x[n] = np.floor(x[n] + FUZZ)
    elif op == CEIL:
        for n in range(count):
            x[n] = np.ceil(x[n] - FUZZ)
    elif op == EXP:
        exponentiate(x[:count])
    elif op == LOG:
        for n in range(count):
            x[n] = math.log(x[n]) if x[n] > 0 else np.nan
    elif op == FINITE:
        for n in range(count):
            x[n] = x[n] if abs(x[n]) < 1e100 else np.nan
    elif op == FORCE:
        for n in range(count):
            x[n] = max(x[n], 0.0) if -1e-14 <= x[n] < 1e12 else np.nan
    elif op == PROBABILITY:  # of a year, to its force
        last = force = 0.0
        for n in range(count):
            if x[n] != last:
                last = x[n]
                force = np.nan if not -1e-14 <= last <= 1 + 1e-14 else -math.log1p(-min(max(last, 0.0), 1.0))
            x[n] = force
    elif op == BAND:  # how many edges are at or below it; times rise, so the last answer is a good start
        band, found, lower, upper = 0, np.nan, np.nan, np.nan
        for n in range(count):
            value = x[n] + FUZZ
            if not lower <= value < upper:
                while band < len(table) and table[band] <= value:
                    band += 1
                while band > 0 and table[band - 1] > value:
                    band -= 1
                lower, upper = table[band - 1] if band else -np.inf, table[band] if band < len(table) else np.inf
                found, upper = (float(band), upper) if value == value else (np.nan, np.nan)
            x[n] = found
    else:
        last = found = np.nan
        for n in range(count):
            if x[n] != last:
                last = x[n]
                found = table[int(last)] if 0 <= last < len(table) else np.nan
            x[n] = found


@compiled_bare
def _binary(op: int, x: Floats, y: Floats, count: int) -> None:
    if op == ADD:
        for n in range(count):
            x[n] += y[n]
    elif op == LESS:
        for n in range(count):
            x[n] -= y[n]
    elif op == TIMES:
        for n in range(count):
            x[n] *= y[n]
    elif op == OVER:
        for n in range(count):
            x[n] = x[n] / y[n] if y[n] != 0 else np.nan
    elif op == POWER:
        for n in range(count):
            x[n] = x[n] ** y[n] if x[n] == x[n] and y[n] == y[n] else np.nan
    elif op == MIN:
        for n in range(count):
            x[n] = y[n] if y[n] < x[n] or y[n] != y[n] else x[n]
    elif op == MAX:
        for n in range(count):
            x[n] = y[n] if y[n] > x[n] or y[n] != y[n] else x[n]
    elif op == WHEN:  # y where x holds, and elsewhere 0 even if y has no value
        for n in range(count):
            x[n] = x[n] * y[n] if x[n] != 0 else 0.0
    elif op == SCALE:  # an infinite force is a jump at once, whatever multiplies it
        for n in range(count):
            x[n] = x[n] if x[n] == np.inf else x[n] * y[n]
    elif op == CERTAIN:
        for n in range(count):
            x[n] = x[n] if x[n] == np.inf else y[n]
    else:
        below = 1.0 if op in (BELOW, UP_TO, OTHER) else 0.0
        above = 1.0 if op in (ABOVE, FROM, OTHER) else 0.0
        same = 1.0 if op in (UP_TO, FROM, SAME) else 0.0
        for n in range(count):
            gap = x[n] - y[n]
            x[n] = below if gap < -FUZZ else above if gap > FUZZ else same if gap == gap else np.nan
