"""Each policy's own technical basis: Thiele's equation for a single life, by collocation at two Gauss points a step.

    V'(t) = (log(1 + interest) + force(t)) V(t) - rate(t) - force(t) death benefit(t, V(t))

Steps are a month at most, so V is good to about nine digits.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled, compiled_bare
from scaledflow.estimators.formulas.columns import SIZE
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate
from scaledflow.estimators.formulas.program import Program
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
from scaledflow.estimators.terms.knots import (
    AFTER,
    due_dates,
    inputs_at,
    inside,
    merged,
    span,
    timing,
    with_breaks,
    with_multiples,
)

_OFFSET = math.sqrt(3) / 6  # of the Gauss points from the middle of a step
_ROUNDS = 50


class TechnicalCode(NamedTuple):
    """Places in a machine. Where there are two, the first is for V* and the second for V*+."""

    fixed: Ints  # interest, the end and the term; empty without a technical basis
    breaks: int
    force: int
    rates: Ints  # (2,)
    deaths: Ints  # (2,)
    lumps: Ints  # (lumps, 6): two formulas, and a timing
    solves: bool  # some amount is "equivalence"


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
        return TechnicalCode(none, 0, 0, none, none, none.reshape(0, 6), False)
    amounts = technical_amounts(contract)

    def both(parts: list[Node]) -> list[int]:
        return [program.add(total(parts)), program.add(total(call("max", part, 0) for part in parts))]

    rates = both([amount for payment, amount in amounts if payment.states and payment.kind != LUMP])
    deaths = both([amount for payment, amount in amounts if payment.jumps])
    lumps = [[*both([amount]), *timing(program, payment)] for payment, amount in amounts if payment.kind == LUMP]
    stepping = [basis.force, *(amount for payment, amount in amounts if payment.kind != LUMP)]
    return TechnicalCode(
        np.array([program.fixed(tree) for tree in (basis.interest, basis.end, contract.term)]),
        program.breaks(stepping, [DURATION, IN_STATE]),
        program.add(basis.force),
        np.array(rates),
        np.array(deaths),
        np.array(lumps, np.int64).reshape(-1, 6),
        any(SOLVED in walk(tree) for payment in contract.payments for tree in (payment.amount, payment.technical)),
    )


def reads_technical_basis(*trees: Node) -> bool:
    return any(part == SOLVED or (part.op == "input" and part.value in (2, 3)) for tree in trees for part in walk(tree))


@compiled
def solve(machine: Machine, code: TechnicalCode) -> Floats:
    """V* and V*+ of the policy in `machine.own`, whose first place gets the amount that equivalence asks for.

    Returns a row for each knot: its time, and for each of the two reserves its value just before the next knot, two
    coefficients in the years left until then, and what is due in advance at this one. NaN where there is no value.
    """
    if not len(code.fixed):
        return np.empty((0, 9))
    own = machine.own
    interest, end, term = math.log1p(own[code.fixed[0]]), max(own[code.fixed[1]], 1e-6), own[code.fixed[2]]
    own[0] = 0.0
    knots = with_breaks(machine, code.breaks, span(0.0, end), 0.0, np.empty((0, 9)))
    for lump in code.lumps:
        knots = merged(knots, due_dates(own, lump[2:], term, 0.0, end))
    knots = with_multiples(knots, 0.0, 12.0)
    reserves = np.zeros((len(knots), 9))
    for k in range(len(knots)):
        reserves[k, 0] = knots[k]
    inputs = inputs_at(inside(knots, span(0.5 - _OFFSET, 0.5 + _OFFSET)), 0.0, reserves[:0], AFTER)
    force = evaluate(machine, code.force, inputs)

    benefits = 0
    tried = gap = 0.0
    for attempt in range(_ROUNDS):  # the secant method, which needs one step unless the death benefit bends in V
        before_issue = _reserve(machine, code, benefits, interest, force, inputs, reserves)
        if benefits:
            break
        step = 1.0 if attempt == 0 else before_issue * (own[0] - tried) / (gap - before_issue)
        if not code.solves or (attempt > 1 and not abs(step) > 1e-11 * abs(own[0])):
            benefits = 1
        elif abs(step) < np.inf and attempt < _ROUNDS - 2:
            tried, gap, own[0] = own[0], before_issue, own[0] + step
        else:
            own[0] = np.nan
    return reserves


@compiled
def _reserve(
    machine: Machine, code: TechnicalCode, which: int, interest: float, force: Floats, inputs: Floats, reserves: Floats
) -> float:
    """Fill in one of the two reserves, and return its value before issue."""
    own, at, count = machine.own, 1 + 4 * which, len(force)
    lumps = np.zeros(len(reserves))
    for k in range(len(reserves)):
        reserves[k, at + 3] = 0.0
    for lump in code.lumps:
        dates = due_dates(own, lump[2:], own[code.fixed[2]], 0.0, reserves[-1, 0])
        amounts, k = evaluate(machine, lump[which], inputs_at(dates, 0.0, reserves[:0], AFTER)), 0
        for n in range(len(dates)):
            while k + 1 < len(reserves) and reserves[k, 0] < dates[n] - 2 * FUZZ:
                k += 1
            lumps[k] += amounts[n]
            reserves[k, at + 3] += lump[5] * amounts[n]

    rate, slope, stages = evaluate(machine, code.rates[which], inputs), np.zeros(count), inputs[2]
    reads_reserve = machine.formulas[code.deaths[which], 4] & 4
    before_issue = 0.0
    for _ in range(_ROUNDS):  # Newton's method, where the death benefit depends on the reserve
        death = evaluate(machine, code.deaths[which], inputs)
        if reads_reserve:
            for n in range(count):
                slope[n] = 1e-7 * (abs(stages[n]) + abs(death[n]) + 1e-3)
                stages[n] += slope[n]
            nudged = evaluate(machine, code.deaths[which], inputs)
            for n in range(count):
                stages[n] -= slope[n]
                slope[n] = (nudged[n] - death[n]) / slope[n]
                death[n] -= slope[n] * stages[n]
        before_issue, change = _backwards(interest, force, rate, death, slope, lumps, stages, reserves, at)
        if not (reads_reserve and change > 1e-11):
            break
    return before_issue


@compiled_bare
def _backwards(
    interest: float,
    force: Floats,
    rate: Floats,
    death: Floats,
    slope: Floats,
    lumps: Floats,
    stages: Floats,
    reserves: Floats,
    at: int,
) -> tuple[float, float]:
    """With the death benefit `death + slope V`. Returns V before issue, and how far V at the Gauss points moved."""
    value, moved, largest = lumps[-1], 0.0, 1e-300
    for k in range(len(reserves) - 2, -1, -1):
        h, near, far = reserves[k + 1, 0] - reserves[k, 0], 2 * k + 1, 2 * k  # seen from the step's end
        force_1, force_2 = force[near], force[far]
        at_once = force_2 == np.inf and abs(slope[far] - 1) > 1e-6
        if at_once:  # death now, and its benefit as at the step's start
            value = (death[far] + (death[far] - death[near]) * (0.25 / _OFFSET - 0.5)) / (1 - slope[far])
            change_1 = change_2 = 0.0
        else:
            force_1, force_2 = (0.0, 0.0) if force_2 == np.inf else (force_1, force_2)
            fade_1, fade_2 = interest + force_1 * (1 - slope[near]), interest + force_2 * (1 - slope[far])
            gain_1 = rate[near] + force_1 * death[near] - fade_1 * value
            gain_2 = rate[far] + force_2 * death[far] - fade_2 * value
            a, b = 1 + fade_1 * h / 4, fade_1 * h * (0.25 - _OFFSET)
            c, d = fade_2 * h * (0.25 + _OFFSET), 1 + fade_2 * h / 4
            inverse = 1 / (a * d - b * c)
            change_1, change_2 = (gain_1 * d - gain_2 * b) * inverse, (gain_2 * a - gain_1 * c) * inverse
        square = (change_2 - change_1) / (4 * _OFFSET * h)
        linear = change_1 - 2 * square * (0.5 - _OFFSET) * h
        reserves[k, at], reserves[k, at + 1], reserves[k, at + 2] = value, linear, square
        for n, left in ((near, (0.5 - _OFFSET) * h), (far, (0.5 + _OFFSET) * h)):
            stage = value + left * (linear + left * square)
            moved, largest, stages[n] = max(moved, abs(stage - stages[n])), max(largest, abs(stage)), stage
        value += h * (change_1 + change_2) / 2 + lumps[k]
    return value, moved / largest
