"""A contract on a basis, compiled for the projection's kernels: formulas by number, in small tables of integers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Ints
from scaledflow.estimators.basis.entries import Basis, Entry
from scaledflow.estimators.formulas.program import Program
from scaledflow.estimators.formulas.tree import (
    BENEFITS,
    DURATION,
    FACTOR,
    IN_STATE,
    ONE,
    RESERVE,
    Node,
    call,
    inputs_of,
    is_stepwise,
    walk,
)
from scaledflow.estimators.projection.scenarios import Scenario
from scaledflow.estimators.terms.along import CLOCKS
from scaledflow.estimators.terms.contract import LUMP, RATE, TECHNICAL_FACTOR, OwnContract
from scaledflow.estimators.terms.knots import timing
from scaledflow.estimators.terms.technical import TechnicalCode, reads_technical_basis, technical_code

NOTHING = -1
"""In place of a formula, a jump or a state."""

# The columns of `ProjectionCode.states`, `.jumps` and `.lines`.
IS_FOLLOWED, SLICING, SLICE_BREAKS, STAY_BREAKS, IN_FORCE_UNTIL, SUMS_READ_IN_STATE = range(6)
ORIGIN, TARGET, FORCE, CARRY, RESETS, BASE, CELL, FROM_TABLE = range(8)
OUTPUT, KIND, STATE, ON_JUMP, MASS, AMOUNT, TIMING = range(7)

WHOLE, IN_STEPS, IN_SLIVERS = range(3)
"""How a state's mass is told apart by in_state: not at all, between the points where a formula steps, or finely."""


WATCHES = 5


class Watch(NamedTuple):
    """Something to count along the way: a rate in a state, or a sum on a jump, for each policy."""

    output: int
    state: int
    target: int | None
    amount: Node


class ProjectionCode(NamedTuple):
    states: Ints
    jumps: Ints
    lines: Ints  # the payments, then what is watched
    reaches: Flags  # (states, states): by one jump or more
    order: Ints  # the states, each before those that it leads to, as far as cycles allow
    has_cycle: bool
    decays: int  # 2 where H grows within a state, and so fades unlike the policies; else 1
    breaks: int  # of all that reads no in_state
    term: int  # a place in `own`
    payments: int
    technical: TechnicalCode


class Compiled(NamedTuple):
    program: Program
    code: ProjectionCode
    trees: dict[int, Node]  # by their number, to say why one has no value
    may_be_prompt: bool  # as in `Course`


def compile_projection(
    contract: OwnContract, basis: Basis, scenario: Scenario, watches: Sequence[Watch], with_derivatives: bool
) -> Compiled:
    model, program, trees = contract.model, Program(), dict[int, Node]()
    in_state: list[list[Node]] = [[] for _ in model.states]

    def add(tree: Node | None, state: int | None = None) -> int:
        if tree is None:
            return NOTHING
        if state is not None:
            in_state[state].append(tree)
        trees[program.add(tree)] = tree
        return program.add(tree)

    jumps, pairs = [], []
    for entry in basis.entries:
        used = basis.force(entry)  # one tree for all origins, so that it is worked out once
        for j in entry.origins:
            force = entry.possible(scenario.force((j, entry.target), used))
            carry, resets = _carry(contract, basis, entry, j)
            base, cell = (
                (entry.possible(entry.base), entry.cell) if with_derivatives and entry.estimated else (None,) * 2
            )
            jumps.append(
                [j, entry.target, add(force, j), add(carry, j), resets, add(base), add(cell), entry.from_table]
            )
            pairs.append((j, entry.target))

    lines, by_in_state = [], np.zeros(len(model.states), bool)
    for line in contract.lines:
        payment, amount = line.payment, scenario.amount(line.payment.name, line.amount)
        jump = NOTHING if line.target is None else pairs.index((line.state, line.target))
        lines.append([line.number, payment.kind, line.state, jump, line.scaled, add(amount, line.state)])
        lines[-1] += timing(program, payment) if payment.kind == LUMP else [0] * 4
        by_in_state[line.state] |= payment.kind == LUMP and IN_STATE in inputs_of(amount)
    for output, state, target, amount in watches:
        jump = NOTHING if target is None else pairs.index((state, target))
        lines.append([len(contract.payments) + output, RATE, state, jump, False, add(amount), 0, 0, 0, 0])

    states = []
    for j, read in enumerate(in_state):
        timed = [tree for tree in read if IN_STATE in inputs_of(tree)]
        slicing = WHOLE if not timed else IN_STEPS if all(is_stepwise(t, [IN_STATE]) for t in timed) else IN_SLIVERS
        if model.scaled[j] and any(FACTOR in inputs_of(tree) for tree in read):
            slicing = IN_SLIVERS  # those who came at one time have one factor
        breaks = program.breaks(timed, [IN_STATE]), program.breaks(timed, CLOCKS)
        states.append([bool(read), slicing, *breaks, program.fixed(contract.end_in(j)), by_in_state[j]])

    breaks_in_time = program.breaks((tree for read in in_state for tree in read), [DURATION, RESERVE, BENEFITS])
    technical = technical_code(program, contract, reads_technical_basis(*trees.values()))
    reaches = np.array([[k in model.reachable(j) for k in range(len(states))] for j in range(len(states))])
    tables = (np.array(rows, np.int64).reshape(-1, width) for rows, width in ((states, 6), (jumps, 8), (lines, 10)))
    state_table, jump_table, line_table = tables
    term, payments = program.fixed(contract.term), len(contract.payments)
    order = np.argsort(-(reaches | np.eye(len(states), dtype=bool)).sum(axis=1), kind="stable")
    graph = reaches, order, bool(reaches.diagonal().any()), 1 + any(j == k for j, k in pairs)
    code = ProjectionCode(state_table, jump_table, line_table, *graph, breaks_in_time, term, payments, technical)
    given = (part for jump in jumps if not jump[FROM_TABLE] for part in walk(trees[jump[FORCE]]))
    return Compiled(program, code, trees, any(part.op == "probability" for part in given))


def _carry(contract: OwnContract, basis: Basis, entry: Entry, origin: int) -> tuple[Node | None, bool]:
    """What a jump multiplies H by, and whether it sets H back to the size instead."""
    model, target, factor = contract.model, entry.target, contract.factor
    if factor == "recorded" and not np.isnan(basis.carried[entry.first_cell]):
        mean = basis.carried[entry.first_cell : entry.first_cell + entry.cell_count]
        return None if (mean == 1).all() else entry.possible(entry.by_cell(basis.carried)), False
    if model.scaled[target] and not model.scaled[origin] and isinstance(factor, Node) and factor != ONE:
        return entry.possible(call("max", factor, 0) if factor == TECHNICAL_FACTOR else factor), False
    return None, bool(model.scaled[origin] and model.transient[target] and not model.scaled[target])
