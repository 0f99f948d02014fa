"""A contract with the policies that hold it, compiled to give its `pieces` a few policies at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from scaledflow.estimators.arrays import Floats, lazy
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.machine import Machine
from scaledflow.estimators.formulas.program import Program, running
from scaledflow.estimators.model_free.ledger import Common, Ledger
from scaledflow.estimators.model_free.pieces import LINE, SPELL, START, LineCode, OwnSpells, pay
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.terms.along import CLOCKS
from scaledflow.estimators.terms.contract import JUMP, OwnContract
from scaledflow.estimators.terms.knots import (
    timing,
)
from scaledflow.estimators.terms.technical import TechnicalCode, reads_technical_basis, technical_code

_SPELLS_A_CHUNK, _STEPS_A_CHUNK = 2**10, 2**18

Naming = Callable[[int], str]
"""A policy's name in an error, from its row in the columns."""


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
            paying = partial(_pay_on, given, (len(distinct), *figures))
            count, ledger = running(machine, partial(paying, common, found))
            if not np.isfinite(ledger.money.sum()):  # so that a piece shows whose fault that is
                common, count = Common.none(len(code.kind)), len(found) + 1
            while count > len(found):
                found = np.empty((count + count // 4, 7))
                count, ledger = running(machine, partial(paying, common, found))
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
    return pay(machine, *arguments), ledger
