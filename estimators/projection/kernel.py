"""Policy after policy: lay out its course, move its masses, pay them, and add it all up."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_whole
from scaledflow.estimators.formulas.machine import FUZZ, Machine
from scaledflow.estimators.projection.adding_up import (
    add_by_cell,
    add_flows,
    count_in_force,
    discount_steps,
    period_ends,
    value_payments,
)
from scaledflow.estimators.projection.backward import move_backward
from scaledflow.estimators.projection.code import ProjectionCode
from scaledflow.estimators.projection.cohorts import lay_fading
from scaledflow.estimators.projection.course import (
    Course,
    Reader,
    Start,
    fill_course,
    inputs_by_step,
    lay_knots,
    lay_lanes,
    with_moments,
)
from scaledflow.estimators.projection.forward import move_forward
from scaledflow.estimators.projection.pricing import Prices, pay_dates, pay_steps
from scaledflow.estimators.recurrences import dot
from scaledflow.estimators.scratch import empty, flags, full, zeros
from scaledflow.estimators.terms.knots import AFTER, inputs_at
from scaledflow.estimators.terms.thiele import nothing_solved, take_up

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
        discount_steps(grid.discounts[0], knots, prices.discount)
        pay_steps(machine, code, reader, lanes, start, course, masses, held.size[n], prices)
        pay_dates(machine, code, reserves, lanes, start, course, masses.held, held.size[n], prices, fault)
        value_payments(scratch, knots, prices, grid.discounts, sums.values[n], sums.reserves[n])
        for watch in range(sums.watched.shape[1]):
            sums.watched[n, watch] = dot(prices.paid[code.payments + watch, 0], course.ones)
        if len(sums.flows):
            ends = period_ends(scratch, course, grid.periods)
            add_flows(scratch, ends, prices, sums.flows[group])
            count_in_force(machine, code, lanes, knots, ends, masses.held, held.size[n], sums.run_off[group])
        if wants:
            by_force = move_backward(scratch, code, lanes, course, fading, masses, prices)
            add_by_cell(machine, code, reader, lanes, start, by_force, course.ones, sums.derivatives[group])
