"""Each policy's own technical basis, as formulas for the solver in `thiele`."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Ints
from scaledflow.estimators.formulas.columns import SIZE, PolicyColumns
from scaledflow.estimators.formulas.program import Program, value_of
from scaledflow.estimators.formulas.tree import (
    DURATION,
    IN_STATE,
    RESERVE,
    SOLVED,
    ZERO,
    Node,
    call,
    inputs_of,
    substitute,
    total,
    walk,
)
from scaledflow.estimators.terms.contract import LUMP, OwnContract, OwnPayment
from scaledflow.estimators.terms.knots import timing


class TechnicalCode(NamedTuple):
    """Places in a machine. Where there are two, the first is for V* and the second for V*+."""

    fixed: Ints  # interest, the end and the term; empty without a technical basis
    breaks: int
    force: int
    rates: Ints  # (2,)
    deaths: Ints  # (2,)
    lumps: Ints  # (lumps, 6): two formulas, and a timing
    solves: bool  # some amount is "equivalence"
    places: Ints  # in `Machine.own`, of all that the reserves depend on


def technical_amounts(contract: OwnContract) -> list[tuple[OwnPayment, Node]]:
    """What V* is the reserve of, per unit of size: the initial state's payments and its death benefit."""
    death = (0, contract.technical_basis.death_state if contract.technical_basis else None)
    found = []
    for payment in contract.payments:
        amount = payment.technical
        if amount != ZERO and (death in payment.jumps or (0 in payment.states and RESERVE not in inputs_of(amount))):
            per_unit = amount if payment.scaled else substitute(amount, RESERVE, RESERVE * SIZE) / SIZE
            found.append((payment, payment.while_it_runs(per_unit)))
    return found


def technical_code(program: Program, contract: OwnContract, needed: bool = True) -> TechnicalCode:
    basis, none = contract.technical_basis, np.empty(0, np.int64)
    if basis is None or not needed:
        return TechnicalCode(none, 0, 0, none, none, none.reshape(0, 6), False, none)
    amounts = technical_amounts(contract)

    def both(parts: list[Node]) -> list[int]:
        return [program.add(total(parts)), program.add(total(call("max", part, 0) for part in parts))]

    rates = both([amount for payment, amount in amounts if payment.states and payment.kind != LUMP])
    deaths = both([amount for payment, amount in amounts if payment.jumps])
    lumps = [[*both([amount]), *timing(program, payment)] for payment, amount in amounts if payment.kind == LUMP]
    stepping = [basis.force, *(amount for payment, amount in amounts if payment.kind != LUMP)]
    fixed = [program.fixed(tree) for tree in (basis.interest, basis.end, contract.term)]
    breaks, force = program.breaks(stepping, [DURATION, IN_STATE]), program.add(basis.force)
    places = program.places_read([breaks, force, *rates, *deaths, *(formula for lump in lumps for formula in lump[:2])])
    places |= {*fixed, *(place for lump in lumps for place in lump[2:5])}
    return TechnicalCode(
        np.array(fixed),
        breaks,
        force,
        np.array(rates),
        np.array(deaths),
        np.array(lumps, np.int64).reshape(-1, 6),
        any(SOLVED in walk(tree) for payment in contract.payments for tree in (payment.amount, payment.technical)),
        np.array(sorted(places - {0}), np.int64),
    )


def reads_technical_basis(*trees: Node) -> bool:
    return any(part == SOLVED or (part.op == "input" and part.value in (2, 3)) for tree in trees for part in walk(tree))


def alike_together(program: Program, code: TechnicalCode, policies: PolicyColumns) -> Ints:
    """A number for each policy that is the same where the technical terms are. In its order they share one solution."""
    key, parts = np.zeros(len(policies), np.int64), program.fixed_parts()
    for place in code.places:
        key = key * 1_000_003 + (key >> 29) + np.asarray(value_of(parts[place - 1], policies), float).view(np.int64)
    return key
