"""Policy after policy: lay out its course, move its masses, pay them, and add it all up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Floats, Ints, compiled_inner, compiled_whole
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
    is_level,
    lay_knots,
    lay_lanes,
    read,
    with_moments,
)
from scaledflow.estimators.projection.forward import move_forward
from scaledflow.estimators.projection.pricing import Prices, pay_dates, pay_steps
from scaledflow.estimators.recurrences import dot
from scaledflow.estimators.scratch import Scratch, borrowing, empty, flags, full, places, zeros
from scaledflow.estimators.terms.knots import AFTER, inputs_at
from scaledflow.estimators.terms.thiele import nothing_solved, take_up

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
    """All start at 0. There may be no groups, and no watches."""

    reserves: Floats  # (policies, curves)
    values: Floats  # (policies, payments): on the first curve
    watched: Floats  # (policies, watches)
    technical: Floats  # (policies, 2): V* and V*+ of what is due after the start; NaN where no formula reads them
    faults: Floats  # (policies, 3), as `Reader.fault`
    flows: Floats  # (groups, payments, periods, 2): the amount, and its present value on the first curve
    run_off: Floats  # (groups, states, periods + 1, 2): policies and H in force at the start and after each period
    derivatives: Floats  # (groups, cells): of the reserve, in each cell's ratio; empty where they are not wanted


@compiled_whole
def project_policies(
    machine: Machine, code: ProjectionCode, own: Floats, held: Holdings, grid: Grid, sums: Sums
) -> None:
    outputs, wants = code.payments + sums.watched.shape[1], int(sums.derivatives.size > 0)
    scratch, solved = machine.scratch, nothing_solved(machine)
    for n in range(len(held.policy)):
        solved = take_up(machine, own[n], code.technical, solved, True)
        reserves, fault = solved.reserves, sums.faults[n]
        start, group = Start(held.state[n], held.now[n], held.entered[n], held.until[n]), held.group[n]
        fault[0] = np.nan
        for which, value in enumerate(inputs_at(scratch, held.now[n : n + 1], 0.0, reserves, AFTER)[2:4, 0]):
            sums.technical[n, which] = value if len(reserves) else np.nan
        if len(sums.run_off):
            sums.run_off[group, start.state, 0, 0] += 1.0
            sums.run_off[group, start.state, 0, 1] += held.size[n] * held.factor[n]
        if not start.end > start.now + 10 * FUZZ:
            continue
        lanes = lay_lanes(machine, code, start, grid.per_year)
        knots = lay_knots(machine, code, start, reserves, grid.periods, grid.per_year)
        count, arcs, formulas = len(lanes.state), len(lanes.arcs), len(machine.formulas)
        prompt = flags(scratch, len(knots) - 1)
        for attempt in range(2):
            steps = len(knots) - 1
            inputs = inputs_by_step(scratch, knots, prompt, reserves)
            reader = Reader(inputs, empty(scratch, formulas, steps), flags(scratch, formulas), fault)
            force, carry = empty(scratch, arcs, steps), empty(scratch, arcs, steps)
            decay = zeros(scratch, code.decays, count, steps)
            course = Course(knots, prompt, force, carry, decay, full(scratch, steps, 1.0))
            if not fill_course(machine, code, reader, lanes, start, course) or attempt:
                break
            knots, prompt = with_moments(scratch, code, lanes, course)

        fading = lay_fading(scratch, code, lanes, course, start.state)
        masses = move_forward(scratch, code, lanes, course, fading, held.factor[n])
        if not masses.settled:
            fault[0] = ENDLESS
        by_step = zeros(scratch, 2 * wants, count, steps), zeros(scratch, 2 * wants, arcs, steps)
        due = zeros(scratch, 2 * wants, count, steps + 1)
        prices = Prices(zeros(scratch, outputs, 2, steps), empty(scratch, 2, steps), by_step[0], by_step[1], due)
        _discount(grid.discounts[0], knots, prices.discount)
        pay_steps(machine, code, reader, lanes, start, course, masses, held.size[n], prices)
        pay_dates(machine, code, reserves, lanes, start, course, masses.held, held.size[n], prices, fault)
        _value(scratch, knots, prices, grid.discounts, sums.values[n], sums.reserves[n])
        for watch in range(sums.watched.shape[1]):
            sums.watched[n, watch] = dot(prices.paid[code.payments + watch, 0], course.ones)
        if len(sums.flows):
            ends = _period_ends(scratch, course, grid.periods)
            _add_flows(scratch, ends, prices, sums.flows[group])
            _count(machine, code, lanes, knots, ends, masses.held, held.size[n], sums.run_off[group])
        if wants:
            by_force = move_backward(scratch, code, lanes, course, fading, masses, prices)
            _by_cell(machine, code, reader, lanes, start, by_force, course.ones, sums.derivatives[group])


@compiled_inner
def _discount(table: Floats, knots: Floats, discount: Floats) -> None:
    """At the middle of each step, and at its end."""
    for i in range(len(knots) - 1):
        for side, time in enumerate(((knots[i] + knots[i + 1]) / 2, knots[i + 1])):
            x = (time - knots[0]) * DISCOUNTS_A_YEAR
            point = np.uint64(int(x))
            discount[side, i] = table[point] + (x - int(x)) * (table[point + np.uint64(1)] - table[point])


@compiled_inner
def _value(
    scratch: Scratch, knots: Floats, prices: Prices, discounts: Floats, values: Floats, reserves: Floats
) -> None:
    """The policy's present value of each payment, and its reserve on each curve."""
    paid, discount = prices.paid, prices.discount
    for output in range(len(values)):
        values[output] = dot(paid[output, 0], discount[0]) + dot(paid[output, 1], discount[1])
        reserves[0] += values[output]
    if len(discounts) > 1:
        net, other = zeros(scratch, *discount.shape), empty(scratch, *discount.shape)
        for output in range(len(values)):
            for side in range(2):
                row, total = paid[output, side], net[side]
                for i in range(len(total)):
                    total[i] += row[i]
        for curve in range(1, len(discounts)):
            _discount(discounts[curve], knots, other)
            reserves[curve] = dot(net[0], other[0]) + dot(net[1], other[1])


@borrowing
def _period_ends(scratch: Scratch, course: Course, periods: Floats) -> NDArray[np.uint32]:
    """The knot at which each period ends, and then the last knot."""
    knots, ends, count = course.knots, places(scratch, len(course.knots)), 0
    end = periods[0] - 2 * FUZZ
    for knot in range(1, len(knots) - 1):
        if knots[knot] - knots[0] > end and not course.prompt[knot]:
            ends[count], count, end = knot, count + 1, periods[count + 1] - 2 * FUZZ
    ends[count] = len(knots) - 1
    return ends[: count + 1]


@compiled_inner
def _add_flows(scratch: Scratch, ends: NDArray[np.uint32], prices: Prices, flows: Floats) -> None:
    middle, end = prices.discount[0], prices.discount[1]
    amounts, values = empty(scratch, len(end)), empty(scratch, len(end))
    for output in range(len(flows)):
        during, at_end, first = prices.paid[output, 0], prices.paid[output, 1], np.uint32(0)
        for i in range(len(end)):
            amounts[i], values[i] = during[i] + at_end[i], during[i] * middle[i] + at_end[i] * end[i]
        for period in range(len(ends)):
            amount = value = 0.0
            for i in range(np.uint64(first), np.uint64(ends[period])):
                amount, value = amount + amounts[i], value + values[i]
            flows[output, period, 0] += amount
            flows[output, period, 1] += value
            first = ends[period]


@compiled_inner
def _count(
    machine: Machine,
    code: ProjectionCode,
    lanes: Lanes,
    knots: Floats,
    ends: NDArray[np.uint32],
    held: Floats,
    size: float,
    run_off: Floats,
) -> None:
    for lane, state in enumerate(lanes.state):
        until = machine.own[code.states[state, IN_FORCE_UNTIL]] - FUZZ
        for period in range(len(ends) - 1):
            if knots[ends[period]] < until:
                run_off[state, period + 1, 0] += held[0, lane, ends[period]]
                run_off[state, period + 1, 1] += held[1, lane, ends[period]] * size


@compiled_inner
def _by_cell(
    machine: Machine,
    code: ProjectionCode,
    reader: Reader,
    lanes: Lanes,
    start: Start,
    by_force: Floats,
    ones: Floats,
    derivatives: Floats,
) -> None:
    """A force is its base times its cell's ratio."""
    for arc in range(len(lanes.arcs)):
        lane, jump = lanes.arcs[arc, 0], code.jumps[lanes.arcs[arc, 1]]
        if jump[BASE] != NOTHING:
            read(machine, reader, jump[BASE], lanes, lane, start)
            base, by_ratio = reader.values[jump[BASE]], by_force[arc]
            for i in range(len(base)):
                product = base[i] * by_ratio[i]
                by_ratio[i] = product if (base[i] > 0) & (base[i] < CERTAIN) else 0.0
            read(machine, reader, jump[CELL], lanes, lane, start)
            cell, total = reader.values[jump[CELL]], 0.0
            if is_level(machine, jump[CELL], lanes, lane):
                derivatives[int(cell[0])] += dot(by_ratio, ones)
                continue
            for i in range(len(base)):
                total += by_ratio[i]
                if i + 1 == len(base) or cell[i + 1] != cell[i]:
                    derivatives[int(cell[i])] += total
                    total = 0.0
