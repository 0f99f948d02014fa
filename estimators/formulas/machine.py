"""The machine that runs formulas. Each instruction works on a whole row of times, so that its loops are vectorised.

It is compiled once, whatever the formulas. What has no value gives NaN, which every later instruction passes on.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare, compiled_inner
from scaledflow.estimators.formulas.exponential import exponentiate
from scaledflow.estimators.scratch import Scratch, borrowing, empty

FUZZ = 1e-10
"""Times closer than this are one: 65 - age + age need not be 65 in floating point."""

BLOCK = 512
"""The length of the stack's rows."""

OPS = (
    *("number", "own", "input", "floor", "ceil", "exp", "log", "finite", "force", "probability", "band", "years"),
    *("take", "+", "-", "*", "/", "**", "min", "max", "<", "<=", ">", ">=", "==", "!=", "when", "scale", "certain"),
)
(NUMBER, OWN, INPUT, FLOOR, CEIL, EXP, LOG, FINITE, FORCE, PROBABILITY, BAND, YEARS, TAKE) = range(13)
(ADD, LESS, TIMES, OVER, POWER, MIN, MAX, BELOW, UP_TO, ABOVE, FROM, SAME, OTHER, WHEN, SCALE, CERTAIN) = range(13, 29)
"""YEARS is BAND where the edges are whole numbers in a row."""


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
    first, end = machine.formulas[formula, 0], machine.formulas[formula, 1]
    if end == first + 1 and machine.code[first, 0] < INPUT:
        place = machine.code[first, 1]
        repeat(machine.pool[place] if machine.code[first, 0] == NUMBER else machine.own[place], values)
    else:
        _run(machine.code[first:end], machine.pool, machine.own, machine.stack, inputs, values)


@compiled_inner
def _run(lines: Ints, pool: Floats, own: Floats, stack: Floats, inputs: Floats, values: Floats) -> None:
    moving = 0
    for line in lines:
        moving += line[0] == INPUT
    wanted = len(values) if moving else min(len(values), 1)
    for first in range(0, wanted, BLOCK):
        count, top, result, at = min(BLOCK, wanted - first), -1, values[first:], 0
        while at < len(lines):
            op, start, end, at = lines[at, 0], lines[at, 1], lines[at, 2], at + 1
            if op < INPUT and at < len(lines) and ADD <= lines[at, 0] <= TIMES:  # one number needs no row
                row, value = stack[top] if top else result, pool[start] if op == NUMBER else own[start]
                if lines[at, 0] == TIMES:
                    for n in range(count):
                        row[n] *= value
                else:
                    value = value if lines[at, 0] == ADD else -value
                    for n in range(count):
                        row[n] += value
                at += 1
                continue
            top += 1 if op <= INPUT else 0 if op <= TAKE else -1
            row = stack[top] if top else result
            if op == INPUT:
                given = inputs[start, first:]
                for n in range(count):
                    row[n] = given[n]
            elif op < INPUT:
                repeat(pool[start] if op == NUMBER else own[start], row[:count])
            elif op <= TAKE:
                _unary(op, row, count, pool[start:end])
            else:
                _binary(op, row, stack[top + 1], count)
    if wanted < len(values):
        repeat(values[0], values)


@compiled_inner
def repeat(value: float, row: Floats) -> None:
    for n in range(len(row)):
        row[n] = value


@compiled_inner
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
    elif op == YEARS:
        below, most = table[0] - 1, float(len(table))
        for n in range(count):
            passed = np.floor(x[n] + FUZZ) - below
            x[n] = 0.0 if passed < 0 else most if passed > most else passed
    elif op == BAND and 0 < len(table) <= 4:  # how many edges are at or below it
        a, b, c, d = table[0], _edge(table, 1), _edge(table, 2), _edge(table, 3)
        for n in range(count):
            value = x[n] + FUZZ
            passed = 4.0 if d <= value else 3.0 if c <= value else 2.0 if b <= value else 1.0 if a <= value else 0.0
            x[n] = passed if value == value else np.nan
    elif op == BAND:  # times rise, so the last answer is a good start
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
        for n in range(count):
            x[n] = table[np.uint64(int(x[n]))] if 0 <= x[n] < len(table) else np.nan


@compiled_inner
def _edge(table: Floats, n: int) -> float:
    return table[n] if n < len(table) else np.nan


@compiled_inner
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
