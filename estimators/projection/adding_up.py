"""What one policy's projection comes to: its present values, and its part of the sums by period and by cell."""

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Floats, compiled_inner
from scaledflow.estimators.formulas.machine import FUZZ, Machine
from scaledflow.estimators.projection.code import BASE, CELL, IN_FORCE_UNTIL, NOTHING, ProjectionCode
from scaledflow.estimators.projection.course import (
    CERTAIN,
    Course,
    Lanes,
    Reader,
    Start,
    is_level,
    read,
)
from scaledflow.estimators.projection.pricing import Prices
from scaledflow.estimators.recurrences import dot
from scaledflow.estimators.scratch import Scratch, borrowing, empty, places, zeros

DISCOUNTS_A_YEAR = 192


@compiled_inner
def discount_steps(table: Floats, knots: Floats, discount: Floats) -> None:
    """At the middle of each step, and at its end."""
    for i in range(len(knots) - 1):
        for side, time in enumerate(((knots[i] + knots[i + 1]) / 2, knots[i + 1])):
            x = (time - knots[0]) * DISCOUNTS_A_YEAR
            point = np.uint64(int(x))
            discount[side, i] = table[point] + (x - int(x)) * (table[point + np.uint64(1)] - table[point])


@compiled_inner
def value_payments(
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
            discount_steps(discounts[curve], knots, other)
            reserves[curve] = dot(net[0], other[0]) + dot(net[1], other[1])


@borrowing
def period_ends(scratch: Scratch, course: Course, periods: Floats) -> NDArray[np.uint32]:
    """The knot at which each period ends, and then the last knot."""
    knots, ends, count = course.knots, places(scratch, len(course.knots)), 0
    end = periods[0] - 2 * FUZZ
    for knot in range(1, len(knots) - 1):
        if knots[knot] - knots[0] > end and not course.prompt[knot]:
            ends[count], count, end = knot, count + 1, periods[count + 1] - 2 * FUZZ
    ends[count] = len(knots) - 1
    return ends[: count + 1]


@compiled_inner
def add_flows(scratch: Scratch, ends: NDArray[np.uint32], prices: Prices, flows: Floats) -> None:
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
def count_in_force(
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
def add_by_cell(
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
