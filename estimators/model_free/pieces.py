"""What a contract pays along observed spells, as pieces: sums at dates, and rates over short steps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled_whole, lazy
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate
from scaledflow.estimators.formulas.program import Program, running
from scaledflow.estimators.model_free.ledger import Common, Ledger, enter
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.scratch import Scratch, borrowing, empty, full, release
from scaledflow.estimators.terms.along import CLOCKS
from scaledflow.estimators.terms.contract import JUMP, LUMP, OwnContract
from scaledflow.estimators.terms.knots import (
    AFTER,
    AT_JUMP,
    BEFORE,
    due_dates,
    inputs_at,
    inside,
    merged,
    span,
    timing,
    with_breaks,
    with_multiples,
)
from scaledflow.estimators.terms.technical import TechnicalCode, reads_technical_basis, technical_code
from scaledflow.estimators.terms.thiele import nothing_solved, solve, take_up

SPELL, LINE, START, STOP, MONEY = range(5)
"""The columns of a piece. A sum has START = STOP, and MONEY thrice. A rate has MONEY a year at each of POINTS."""

POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
WEIGHTS = np.array([5, 8, 5]) / 18
"""Gauss's rule on (0, 1)."""

_SPELLS_A_CHUNK, _STEPS_A_CHUNK = 2**10, 2**18
_BEND = 1e-3  # a step is halved while its rate bends by more than this share of the rate's size

Naming = Callable[[int], str]
"""A policy's name in an error, from its row in the columns."""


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


@dataclass(frozen=True)
class Payer:
    """A contract, and the policies that hold it."""

    contract: OwnContract
    policies: PolicyColumns
    name_of: Naming = lambda row: f"number {row + 1}"

    @property
    def lines(self) -> LineCode:
        return self._compiled[1]

    @lazy
    def _compiled(self) -> tuple[Program, LineCode, TechnicalCode, int]:
        program, contract, rows = Program(), self.contract, []
        for number, payment, state, target, amount, scaled in contract.lines:
            where = number, payment.kind, state, NONE if target is None else target, not contract.model.transient[state]
            how = scaled, payment.in_advance, reads_technical_basis(amount)
            rows.append(
                [*where, *how, program.add(amount), program.breaks([amount], CLOCKS), *timing(program, payment)]
            )
        table = np.array(rows, np.int64).reshape(-1, 14)
        dear = (table[:, 1] == JUMP) & (table[:, 7] > 0)
        lines = LineCode._make([*table.T[:10].copy(), np.where(dear, np.cumsum(dear) - 1, NONE), table[:, 10:].copy()])
        technical = technical_code(program, contract, bool(lines.technical.any()))
        return program, lines, technical, program.fixed(contract.term)

    def room_to_keep(self, spells: int) -> Floats:
        """For the sums on some spells' jumps that need a technical basis, so that a second pass need not solve it."""
        return np.full((spells, self.lines.kept.max(initial=NONE) + 1), np.nan)

    def pieces(
        self,
        spells: OwnSpells,
        part: slice,
        since: Floats | float,
        until: Floats | float,
        cuts: Floats,
        lines: Sequence[int] | None = None,
        kept: Floats | None = None,
        common: Common | None = None,
        figures: tuple[int, int] = (1, 0),
    ) -> Iterator[tuple[slice, Floats, Ledger]]:
        """What is paid on (since, until] in a part of the spells: a few policies at a time, and their pieces.

        `since` and `until` are durations, for each spell or for all. No step reaches across `since` plus one of the
        rising `cuts`. The pieces, shape (pieces, 7), are in order of spell, and are overwritten by the next ones.
        A spell that ends in an absorbing state has that state's payments too. `kept` is from `room_to_keep`.
        What is `common` comes in a ledger instead, where each policy's own sums have the shape `figures`.
        """
        program, code, technical, term = self._compiled
        machine, found = program.machine(), np.empty((2**15, 7))
        common = Common.none(len(code.kind)) if common is None else common
        wanted = np.array(range(len(code.kind)) if lines is None else lines, np.int64)
        at_once = min(_SPELLS_A_CHUNK, 1 + _STEPS_A_CHUNK // (1 + len(cuts)))
        for chunk in spells.parts(1 + (part.stop - part.start) // at_once, part):
            some = spells.some(chunk)
            distinct, place = np.unique(some.own, return_inverse=True)
            own = program.own(self.policies[distinct])
            if len(blank := np.argwhere(np.isnan(own[:, [term, *code.timing[:, :3].ravel()]]))):
                raise self._no_value(distinct[blank[0, 0]], "its term, or the time of a payment,")
            types = (np.int64 if name in ("own", "state", "target") else float for name in some._fields)
            typed = OwnSpells._make(map(np.array, some._replace(own=place), types))
            window = np.array([np.broadcast_to(end, len(spells.own))[chunk] for end in (since, until)], float)
            known = self.room_to_keep(len(place)) if kept is None else kept[chunk]
            given = own, code, technical, term, wanted, typed, window, cuts, known, chunk.start
            pay = partial(_pay_on, given, (len(distinct), *figures))
            count, ledger = running(machine, partial(pay, common, found))
            if not np.isfinite(ledger.money.sum()):  # so that a piece shows whose fault that is
                common, count = Common.none(len(code.kind)), len(found) + 1
            while count > len(found):
                found = np.empty((count + count // 4, 7))
                count, ledger = running(machine, partial(pay, common, found))
            if not np.isfinite(found[:count].sum()):
                piece = found[np.isfinite(found[:count]).all(axis=1).argmin()]
                name = self.contract.lines[int(piece[LINE])].payment.name
                raise self._no_value(spells.own[int(piece[SPELL])], f"the payment '{name}' at {piece[START]:.4g} years")
            yield chunk, found[:count], ledger

    def _no_value(self, row: int, what: str) -> InputError:
        return InputError(
            f"Policy {self.name_of(int(row))}: {what} has no value. Correct the formula, or the data that it reads."
        )


def _pay_on(
    given: tuple[Any, ...], shape: tuple[int, ...], common: Common, found: Floats, machine: Machine
) -> tuple[int, Ledger]:
    ledger = Ledger(np.zeros_like(common.unit), np.zeros(shape))
    arguments: tuple[Any, ...] = *given, common, ledger, found
    return _pay(machine, *arguments), ledger


@compiled_whole
def _pay(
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
