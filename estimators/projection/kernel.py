"""Policy after policy: lay out its course, move its masses, pay them, and add it all up."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled, compiled_bare
from scaledflow.estimators.formulas.machine import FUZZ, Machine
from scaledflow.estimators.projection.backward import move_backward
from scaledflow.estimators.projection.code import BASE, CELL, IN_FORCE_UNTIL, NOTHING, ProjectionCode
from scaledflow.estimators.projection.cohorts import lay_fading
from scaledflow.estimators.projection.course import (
    CERTAIN,
    Course,
    Lanes,
    Reader,
    Start,
    fill_course,
    inputs_by_step,
    lay_knots,
    lay_lanes,
    read,
    with_moments,
)
from scaledflow.estimators.projection.forward import move_forward
from scaledflow.estimators.projection.pricing import Prices, pay_dates, pay_steps
from scaledflow.estimators.terms.along import take_up
from scaledflow.estimators.terms.knots import AFTER, inputs_at

DISCOUNTS_A_YEAR = 192
ENDLESS = -1
"""In place of the formula at fault: the policy goes round a cycle of states without end."""


class Holdings(NamedTuple):
    """The policies to project, as they stand. Shapes are (policies,); times are durations."""

    policy: Ints  # a place in the policies' columns
    state: Ints
    now: Floats
    entered: Floats
    until: Floats  # the projection stops here, if the contract has not ended
    size: Floats
    factor: Floats
    group: Ints  # results are added up by it

    def some(self, chosen: Ints | slice) -> "Holdings":
        return Holdings._make(column[chosen] for column in self)


class Grid(NamedTuple):
    periods: Floats  # the years from the start to the end of each period
    discounts: Floats  # (curves, points): at every 1 / DISCOUNTS_A_YEAR years from the start
    per_year: float  # steps


class Sums(NamedTuple):
    """All start at 0."""

    reserves: Floats  # (policies, curves)
    gross: Floats  # (policies,): the payments' present values without their signs, added up
    watched: Floats  # (policies, watches)
    technical: Floats  # (policies, 2): V* and V*+ of what is due after the start; NaN where no formula reads them
    faults: Floats  # (policies, 3), as `Reader.fault`
    flows: Floats  # (groups, payments, periods, 2): the amount, and its present value on the first curve
    run_off: Floats  # (groups, states, periods + 1, 2): policies and H in force at the start and after each period
    derivatives: Floats  # (groups, cells): of the reserve, in each cell's ratio; empty where they are not wanted


@compiled
def project_policies(
    machine: Machine, code: ProjectionCode, own: Floats, held: Holdings, grid: Grid, sums: Sums
) -> None:
    outputs, wants = code.payments + sums.watched.shape[1], int(sums.derivatives.size > 0)
    for n in range(len(held.policy)):
        reserves, fault = take_up(machine, own[n], code.technical), sums.faults[n]
        start, group = Start(held.state[n], held.now[n], held.entered[n], held.until[n]), held.group[n]
        fault[0] = np.nan
        for which, value in enumerate(inputs_at(held.now[n : n + 1], 0.0, reserves, AFTER)[2:4, 0]):
            sums.technical[n, which] = value if len(reserves) else np.nan
        sums.run_off[group, start.state, 0, 0] += 1.0
        sums.run_off[group, start.state, 0, 1] += held.size[n] * held.factor[n]
        if not start.end > start.now + 10 * FUZZ:
            continue
        lanes = lay_lanes(machine, code, start, grid.per_year)
        knots = lay_knots(machine, code, start, reserves, grid.periods, grid.per_year)
        count, arcs, formulas = len(lanes.state), len(lanes.arcs), len(machine.formulas)
        prompt = np.zeros(len(knots) - 1, np.bool_)
        for attempt in range(2):
            steps = len(knots) - 1
            inputs = inputs_by_step(knots, prompt, reserves)
            reader = Reader(inputs, np.empty((formulas, steps)), np.zeros(formulas, np.bool_), fault)
            decay = np.zeros((code.decays, count, steps))
            course = Course(knots, prompt, np.empty((arcs, steps)), np.empty((arcs, steps)), decay, np.ones(steps))
            if not fill_course(machine, code, reader, lanes, start, course) or attempt:
                break
            knots, prompt = with_moments(code, lanes, course)

        fading = lay_fading(code, lanes, course, start.state)
        masses = move_forward(code, lanes, course, fading, held.factor[n])
        if not masses.settled:
            fault[0] = ENDLESS
        by_step = np.zeros((2 * wants, count, steps)), np.zeros((2 * wants, arcs, steps))
        due = np.zeros((2 * wants, count, steps + 1))
        prices = Prices(np.zeros((outputs, 2, steps)), np.empty((2, steps)), by_step[0], by_step[1], due)
        _discount(grid.discounts[0], knots, prices.discount)
        pay_steps(machine, code, reader, lanes, start, course, masses, held.size[n], prices)
        pay_dates(machine, code, reserves, lanes, start, course, masses.held, held.size[n], prices, fault)
        _add_up(code, course, prices, grid, sums, n, group, np.zeros((2, 2, steps)))
        _count(machine, code, lanes, course, masses.held, held.size[n], grid.periods, sums.run_off[group])
        if wants:
            by_force = move_backward(code, lanes, course, fading, masses, prices)
            _by_cell(machine, code, reader, lanes, start, by_force, sums.derivatives[group])


@compiled_bare
def _discount(table: Floats, knots: Floats, discount: Floats) -> None:
    """At the middle of each step, and at its end."""
    for i in range(len(knots) - 1):
        for side, time in enumerate(((knots[i] + knots[i + 1]) / 2, knots[i + 1])):
            x = (time - knots[0]) * DISCOUNTS_A_YEAR
            point = int(x)
            discount[side, i] = table[point] + (x - point) * (table[point + 1] - table[point])


@compiled_bare
def _add_up(
    code: ProjectionCode, course: Course, prices: Prices, grid: Grid, sums: Sums, n: int, group: int, work: Floats
) -> None:
    knots, prompt, steps = course.knots, course.prompt, len(course.prompt)
    paid, discount, net, other = prices.paid, prices.discount, work[0], work[1]
    for output in range(code.payments):
        flows, period, whole = sums.flows[group, output], 0, 0.0
        amount = value = 0.0
        for i in range(steps):
            during, at_end = paid[output, 0, i], paid[output, 1, i]
            amount, value = amount + during + at_end, value + during * discount[0, i] + at_end * discount[1, i]
            net[0, i], net[1, i] = net[0, i] + during, net[1, i] + at_end
            if i + 1 == steps or (knots[i + 1] - knots[0] > grid.periods[period] - 2 * FUZZ and not prompt[i + 1]):
                flows[period, 0], flows[period, 1] = flows[period, 0] + amount, flows[period, 1] + value
                whole, period, amount, value = whole + value, period + 1, 0.0, 0.0
        sums.reserves[n, 0] += whole
        sums.gross[n] += abs(whole)
    for watch in range(sums.watched.shape[1]):
        sums.watched[n, watch] = paid[code.payments + watch, 0].sum()
    for curve in range(1, len(grid.discounts)):
        _discount(grid.discounts[curve], knots, other)
        value = 0.0
        for i in range(steps):
            value += net[0, i] * other[0, i] + net[1, i] * other[1, i]
        sums.reserves[n, curve] = value


@compiled_bare
def _count(
    machine: Machine,
    code: ProjectionCode,
    lanes: Lanes,
    course: Course,
    held: Floats,
    size: float,
    periods: Floats,
    run_off: Floats,
) -> None:
    period, knots = 0, course.knots
    for knot in range(1, len(knots) - 1):
        if knots[knot] - knots[0] > periods[period] - 2 * FUZZ and not course.prompt[knot]:
            period += 1
            for lane, state in enumerate(lanes.state):
                if knots[knot] < machine.own[code.states[state, IN_FORCE_UNTIL]] - FUZZ:
                    run_off[state, period, 0] += held[0, lane, knot]
                    run_off[state, period, 1] += held[1, lane, knot] * size


@compiled_bare
def _by_cell(
    machine: Machine,
    code: ProjectionCode,
    reader: Reader,
    lanes: Lanes,
    start: Start,
    by_force: Floats,
    derivatives: Floats,
) -> None:
    """A force is its base times its cell's ratio."""
    for arc in range(len(lanes.arcs)):
        lane, jump = lanes.arcs[arc, 0], code.jumps[lanes.arcs[arc, 1]]
        if jump[BASE] != NOTHING:
            read(machine, reader, jump[BASE], lanes, lane, start)
            base = reader.values[jump[BASE]]
            read(machine, reader, jump[CELL], lanes, lane, start)
            cell = reader.values[jump[CELL]]
            total = 0.0
            for i in range(len(base)):
                total += base[i] * by_force[arc, i] if 0 < base[i] < CERTAIN else 0.0
                if i + 1 == len(base) or cell[i + 1] != cell[i]:
                    derivatives[int(cell[i])] += total
                    total = 0.0
