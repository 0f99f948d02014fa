"""What a contract pays along observed spells, as pieces: sums at dates, and rates over short steps."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled_whole
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate
from scaledflow.estimators.model_free.ledger import Common, Ledger, enter
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.scratch import Scratch, borrowing, empty, full, release
from scaledflow.estimators.terms.contract import JUMP, LUMP
from scaledflow.estimators.terms.knots import (
    AFTER,
    AT_JUMP,
    BEFORE,
    due_dates,
    inputs_at,
    inside,
    merged,
    span,
    with_breaks,
    with_multiples,
)
from scaledflow.estimators.terms.technical import TechnicalCode
from scaledflow.estimators.terms.thiele import nothing_solved, solve, take_up

SPELL, LINE, START, STOP, MONEY = range(5)
"""The columns of a piece. A sum has START = STOP, and MONEY thrice. A rate has MONEY a year at each of POINTS."""

POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
WEIGHTS = np.array([5, 8, 5]) / 18
"""Gauss's rule on (0, 1)."""

_BEND = 1e-3  # a step is halved while its rate bends by more than this share of the rate's size


class OwnSpells(NamedTuple):
    """Observed stays, each policy's together and in order. Shapes are (spells,), and times are durations."""

    own: Ints  # the policy's row in its columns
    start: Floats
    stop: Floats
    entered: Floats  # when the stay in the state began; NaN where that is not known
    state: Ints
    target: Ints  # NONE without a jump
    size: Floats
    factor: Floats
    factor_after: Floats

    def some(self, chosen: Flags | Ints | slice) -> "OwnSpells":
        return OwnSpells._make(column[chosen] for column in self)

    def parts(self, count: int, within: slice | None = None) -> list[slice]:
        """At most `count` near-equal runs of whole policies."""
        first, last, _ = (within or slice(None)).indices(len(self.own))
        edges = np.linspace(first, last, count + 1).astype(int).tolist()
        for n in range(1, count):
            while edges[n] > first and self.own[edges[n]] == self.own[edges[n] - 1]:
                edges[n] -= 1
        return [slice(*pair) for pair in pairwise(edges) if pair[0] < pair[1]]


class LineCode(NamedTuple):
    """A contract's lines as a compiled loop takes them. Shapes are (lines,)."""

    payment: Ints
    kind: Ints
    state: Ints
    target: Ints
    absorbing: Ints  # its state is
    scaled: Ints
    in_advance: Ints
    technical: Ints  # it reads the technical basis
    formula: Ints
    breaks: Ints
    kept: Ints  # its place among the sums on a jump that read the technical basis, or NONE
    timing: Ints  # (lines, 4)


@compiled_whole
def pay(
    machine: Machine,
    own: Floats,
    code: LineCode,
    technical: TechnicalCode,
    term_at: int,
    wanted: Ints,
    spells: OwnSpells,
    window: Floats,
    cuts: Floats,
    kept: Floats,
    offset: int,
    common: Common,
    ledger: Ledger,
    found: Floats,
) -> int:
    """Return the number of pieces. Those for which `found` has no room are left out."""
    count, holder, scratch, solved = 0, -1, machine.scratch, nothing_solved(machine)
    for n in range(len(spells.own)):
        is_first = n == 0 or spells.own[n] != spells.own[n - 1]
        if is_first:
            holder, solved = holder + 1, take_up(machine, own[spells.own[n]], technical, solved, False)
        since, until, term = window[0, n], window[1, n], machine.own[term_at]
        for line in wanted:
            release(scratch, solved.kept)
            kind, in_advance = code.kind[line], code.in_advance[line]
            start, stop, entered, factor = spells.start[n], spells.stop[n], spells.entered[n], spells.factor[n]
            if code.absorbing[line] and code.state[line] == spells.target[n]:
                start, stop, entered, factor = stop, np.inf, stop, spells.factor_after[n]
            elif code.state[line] != spells.state[n] or (kind == JUMP and code.target[line] != spells.target[n]):
                continue
            first, last, side = max(start, since), min(stop, until, term), AT_JUMP
            if kind == JUMP:
                knots = full(scratch, int(since + FUZZ < stop <= until + FUZZ and stop < term - FUZZ), stop)
            elif kind == LUMP:
                knots, side = (
                    due_dates(machine, code.timing[line], term, first, last),
                    AT_JUMP if in_advance else BEFORE,
                )
                at_issue = is_first and start == 0 and stop < np.inf  # nobody is there just before it
                if len(knots) and knots[0] <= (since if in_advance or at_issue else first) + FUZZ:
                    knots = knots[1:]
                if len(knots) and in_advance and knots[-1] >= stop - FUZZ:
                    knots = knots[:-1]
            else:
                knots, side = span(scratch, first, last)[: 2 * (first < last)], AFTER
            if not len(knots):
                continue
            is_known = code.kept[line] != NONE and not np.isnan(kept[n, code.kept[line]])
            if code.technical[line] and not (len(solved.reserves) or is_known):
                solved = solve(machine, technical)  # the dearest part, and few policies need it
            read = solved.reserves[: len(solved.reserves) * code.technical[line]]

            width = 3 if side == AFTER else 1
            if width == 3:
                knots = _cut(scratch, with_multiples(scratch, knots, 0.0, 2.0), since, cuts, read)
                knots = with_breaks(machine, code.breaks[line], knots, entered, read)
            values = kept[n, code.kept[line] : code.kept[line] + 1]
            while not is_known:
                inputs = inputs_at(scratch, _points(scratch, knots) if width == 3 else knots, entered, read, side)
                for k in range(inputs.shape[1]):
                    inputs[4, k] = factor
                values = evaluate(machine, code.formula[line], inputs)
                finer = _halved(scratch, knots, values) if width == 3 else knots
                if len(finer) == len(knots):
                    break
                knots = finer
            if code.kept[line] != NONE:
                kept[n, code.kept[line]] = values[0]

            h = spells.size[n] * (spells.factor_after[n] if kind == JUMP else factor) if code.scaled[line] else 1.0
            if kind != JUMP:
                enter(common, ledger, holder, line, knots, values, h, width)
            for k in range(len(values) // width):
                if values[width * k] == 0 and values[width * k + width // 2] == 0 and values[width * (k + 1) - 1] == 0:
                    continue
                if count < len(found):
                    found[count, SPELL], found[count, LINE] = offset + n, line
                    found[count, START], found[count, STOP] = knots[k], knots[k + width // 2]
                    for point in range(3):
                        found[count, MONEY + point] = h * values[width * k + point * (width // 2)]
                count += 1
    return count


@borrowing
def _cut(scratch: Scratch, knots: Floats, since: float, cuts: Floats, reserves: Floats) -> Floats:
    edges = empty(scratch, len(cuts))
    for k in range(len(edges)):
        edges[k] = since + cuts[k]
    knots = merged(scratch, knots, edges)
    return merged(scratch, knots, reserves[0]) if len(reserves) else knots


@borrowing
def _points(scratch: Scratch, knots: Floats) -> Floats:
    shares = empty(scratch, 3)
    shares[0], shares[1], shares[2] = POINTS
    return inside(scratch, knots, shares)


@borrowing
def _halved(scratch: Scratch, knots: Floats, values: Floats) -> Floats:
    """The knots, and the middle of each step on which a parabola may not do."""
    size = 0.0
    for k in range(len(knots) - 1):
        size += abs(values[3 * k + 1]) * (knots[k + 1] - knots[k]) / (knots[-1] - knots[0])
    finer, count = empty(scratch, 2 * len(knots)), 0
    for k in range(len(knots) - 1):
        h, middle = knots[k + 1] - knots[k], values[3 * k + 1]
        bend = abs(values[3 * k] - 2 * middle + values[3 * k + 2])
        finer[count], finer[count + 1] = knots[k], knots[k] + h / 2
        count += 1 + (bend > _BEND * max(size, abs(middle)) and h > 1e-7 and len(knots) < 10_000)
    finer[count] = knots[-1]
    return finer[: count + 1]
