"""A formula along policies: its value at some durations, and its integral over some stretches."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, Map, compiled_inner, compiled_whole
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate
from scaledflow.estimators.formulas.program import Program, running
from scaledflow.estimators.formulas.tree import BENEFITS, DURATION, IN_STATE, RESERVE, Node, is_stepwise
from scaledflow.estimators.scratch import empty, full, release, zeros
from scaledflow.estimators.terms.contract import OwnContract
from scaledflow.estimators.terms.knots import AFTER, inputs_at, inside, merged, span, with_breaks, with_multiples
from scaledflow.estimators.terms.technical import TechnicalCode, alike_together, reads_technical_basis, technical_code
from scaledflow.estimators.terms.thiele import nothing_solved, take_up

CLOCKS = (DURATION, IN_STATE, RESERVE, BENEFITS)
_ROWS_A_TASK = 2**14

# Kronrod's five points on (0, 1), and the two of Gauss among them. Where the rules differ, a step is halved.
_POINTS = (1 + np.array([-math.sqrt(6 / 7), -math.sqrt(1 / 3), 0, math.sqrt(1 / 3), math.sqrt(6 / 7)])) / 2
_KRONROD = np.array([98, 243, 308, 243, 98]) / 990


class Stretches(NamedTuple):
    """Parts of policies' stays, each policy's together and in order. Shapes are (stretches,); times are durations."""

    policy: Ints  # a place in the policies' columns
    start: Floats
    stop: Floats
    entered: Floats  # when the stay began; NaN where that is not known

    def some(self, chosen: Flags | Ints | slice) -> "Stretches":
        return Stretches(self.policy[chosen], self.start[chosen], self.stop[chosen], self.entered[chosen])


class Integrals(NamedTuple):
    """Shapes are (stretches,). Time in which the formula is infinite is left out."""

    value: Floats
    years: Floats
    ends_infinite: Flags  # the formula is infinite just before the stop
    fault: Floats  # a duration at which the formula has no value, or NaN


def values_at(
    trees: Sequence[Node], contract: OwnContract, policies: PolicyColumns, at: Stretches, side: float, map: Map = map
) -> Floats:
    """Some formulas at the start of each stretch, on one `side` of what is due then. Shape (trees, stretches)."""
    program = Program()
    formulas = np.array([program.add(tree) for tree in trees])
    technical = technical_code(program, contract, reads_technical_basis(*trees))
    order = np.argsort(alike_together(program, technical, policies[at.policy]), kind="stable")
    work = partial(_task, _values, program, policies, at.some(order), (formulas, technical, side), len(trees))
    found = np.empty((len(trees), len(order)))
    found[:, order] = np.hstack([found[:, :0], *map(work, list(_tasks(at.policy)))])
    return found


def integrals(
    tree: Node, contract: OwnContract, policies: PolicyColumns, over: Stretches, map: Map = map, refine: bool = True
) -> Integrals:
    """The integral of a formula over each stretch, to about nine digits. Finding faults needs no `refine`."""
    program, given = _integrand(tree, contract, refine)

    def work(part: slice) -> Floats:
        return _task(_integrate, program, policies, over, (*given, np.empty((0, 0)), np.empty(0, np.int64)), 4, part)

    value, years, ends_infinite, fault = np.hstack([np.empty((4, 0)), *map(work, list(_tasks(over.policy)))])
    return Integrals(value, years, ends_infinite > 0, fault)


def integrals_between(
    tree: Node,
    contract: OwnContract,
    policies: PolicyColumns,
    over: Stretches,
    cuts: tuple[Floats, Ints],
    weights: Floats,
    map: Map = map,
) -> Floats:
    """The same between some rising durations, and summed over the stretches with `weights`, (figures, stretches).

    `cuts` has rows of those durations, and each stretch's row. Shape (figures, durations - 1).
    """
    (program, given), (durations, row) = _integrand(tree, contract, True), cuts

    def work(part: slice) -> Floats:
        found = _task(_integrate, program, policies, over, (*given, durations, row[part]), 3 + durations.shape[1], part)
        return np.asarray(np.einsum("fn,pn->fp", weights[:, part], found[4:]))

    return sum(map(work, list(_tasks(over.policy))), np.zeros((len(weights), durations.shape[1] - 1)))


def _integrand(tree: Node, contract: OwnContract, refine: bool) -> tuple[Program, tuple[object, ...]]:
    program = Program()
    technical = technical_code(program, contract, reads_technical_basis(tree))
    return program, (
        program.add(tree),
        program.breaks([tree], CLOCKS),
        is_stepwise(tree),
        40 if refine else 1,
        technical,
    )


def technical_reserves(
    contract: OwnContract, policies: PolicyColumns, policy: Ints, now: Floats, map: Map = map
) -> Floats:
    """V* and V*+ of all that falls due after `now`, or NaN without a technical basis. Shape (policies, 2)."""
    if contract.technical_basis is None:
        return np.full((len(policy), 2), np.nan)
    return values_at([RESERVE, BENEFITS], contract, policies, Stretches(policy, now, now, now), AFTER, map).T


def _tasks(policy: Ints) -> Iterator[slice]:
    return (slice(*pair) for pair in pairwise([*range(0, len(policy), _ROWS_A_TASK), len(policy)]))


def _task(
    kernel: Callable[..., None],
    program: Program,
    policies: PolicyColumns,
    rows: Stretches,
    given: tuple[object, ...],
    width: int,
    part: slice,
) -> Floats:
    policy, *times = (np.array(column[part], float if n else np.int64) for n, column in enumerate(rows))
    distinct, place = np.unique(policy, return_inverse=True)
    found = np.zeros((width, len(place)))
    own = program.own(policies[distinct])
    running(program.machine(), lambda machine: kernel(machine, own, Stretches(place, *times), *given, found))
    return found


@compiled_whole
def _values(
    machine: Machine, own: Floats, at: Stretches, formulas: Ints, technical: TechnicalCode, side: float, found: Floats
) -> None:
    solved = nothing_solved(machine)
    for n in range(len(at.policy)):
        if n == 0 or at.policy[n] != at.policy[n - 1]:
            solved = take_up(machine, own[at.policy[n]], technical, solved, True)
        release(machine.scratch, solved.kept)
        inputs = inputs_at(machine.scratch, at.start[n : n + 1], at.entered[n], solved.reserves, side)
        for f in range(len(formulas)):
            found[f, n] = evaluate(machine, formulas[f], inputs)[0]


@compiled_whole
def _integrate(
    machine: Machine,
    own: Floats,
    over: Stretches,
    formula: int,
    breaks: int,
    stepwise: bool,
    rounds: int,
    technical: TechnicalCode,
    cuts: Floats,
    row: Ints,
    found: Floats,
) -> None:
    scratch, solved, width = machine.scratch, nothing_solved(machine), 1 if stepwise else len(_POINTS)
    for n in range(len(over.policy)):
        if n == 0 or over.policy[n] != over.policy[n - 1]:
            solved = take_up(machine, own[over.policy[n]], technical, solved, True)
        release(scratch, solved.kept)
        reserves, points = solved.reserves, full(scratch, width, 0.5)
        for p in range(0 if stepwise else width):
            points[p] = _POINTS[p]
        found[3, n] = np.nan
        if not over.stop[n] > over.start[n]:
            continue
        knots = with_breaks(machine, breaks, span(scratch, over.start[n], over.stop[n]), over.entered[n], reserves)
        between = cuts[row[n]] if len(row) else points[:0]
        knots = merged(scratch, knots, between)
        if not stepwise:
            knots = with_multiples(scratch, knots, 0.0, 0.5)
        for _ in range(rounds):
            times = inside(scratch, knots, points)
            values = evaluate(machine, formula, inputs_at(scratch, times, over.entered[n], reserves, AFTER))
            sums, years, size = zeros(scratch, len(knots) - 1), 0.0, 0.0
            for k in range(len(sums) - 1, -1, -1):
                for p in range(width):
                    sums[k] += values[k * width + p] * (1.0 if stepwise else _KRONROD[p]) * (knots[k + 1] - knots[k])
                    if np.isnan(values[k * width + p]):
                        found[3, n] = times[k * width + p]
                if sums[k] == np.inf:
                    sums[k] = 0.0
                else:
                    years, size = years + knots[k + 1] - knots[k], size + abs(sums[k])
            found[0, n], found[1, n], found[2, n] = sums.sum(), years, values[-1] == np.inf
            _share_out(knots, sums, between, found[4:, n])
            if stepwise or len(knots) > 10_000:
                break
            finer, count = empty(scratch, 2 * len(knots)), 0
            for k in range(len(sums)):
                h = knots[k + 1] - knots[k]
                gap = abs((values[5 * k + 1] + values[5 * k + 3]) * h / 2 - sums[k])
                finer[count], finer[count + 1] = knots[k], knots[k] + h / 2
                count += 1 + (1e-7 * size < gap < np.inf and h > 1e-3 * FUZZ)
            if count == len(sums):
                break
            finer[count] = knots[-1]
            knots = finer[: count + 1]


@compiled_inner
def _share_out(knots: Floats, sums: Floats, cuts: Floats, by_period: Floats) -> None:
    """Each step's sum goes to the period between two cuts that holds it. One without a value is left out."""
    k = 0
    for period in range(-1, len(cuts) - 1):
        total = 0.0
        while k < len(sums) and knots[k] + knots[k + 1] < 2 * cuts[period + 1]:
            total, k = total + (0.0 if np.isnan(sums[k]) else sums[k]), k + 1
        if period >= 0:
            by_period[period] = total
