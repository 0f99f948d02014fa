"""What the masses of one policy are paid."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled, compiled_bare
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate
from scaledflow.estimators.projection.code import (
    AMOUNT,
    KIND,
    MASS,
    NOTHING,
    ON_JUMP,
    OUTPUT,
    RESETS,
    STATE,
    TIMING,
    ProjectionCode,
)
from scaledflow.estimators.projection.course import Course, Lanes, Reader, Start, clear_faults, read, set_in_state
from scaledflow.estimators.projection.forward import Masses
from scaledflow.estimators.terms.contract import LUMP
from scaledflow.estimators.terms.knots import AT_JUMP, BEFORE, due_dates, inputs_at

_READS_FACTOR = 16


class Prices(NamedTuple):
    """All start at 0. The last three are for the backward pass, and may be empty: present values for a unit of mass."""

    paid: Floats  # (outputs, 2, steps): over each step, and at its end
    discount: Floats  # (2, steps), on the first curve
    rate: Floats  # (steps, lanes, masses)
    jump: Floats  # (steps, arcs, masses), for H that which arrives
    due: Floats  # (knots, lanes, masses)


@compiled_bare
def pay_steps(
    machine: Machine,
    code: ProjectionCode,
    reader: Reader,
    lanes: Lanes,
    start: Start,
    course: Course,
    masses: Masses,
    size: float,
    prices: Prices,
) -> None:
    """Rates, and sums on jumps."""
    spent, steps = masses.spent, len(course.knots) - 1
    for line in code.lines:
        if line[KIND] == LUMP:
            continue
        m, paid, on_jump = line[MASS], prices.paid[line[OUTPUT], 0], line[ON_JUMP] != NOTHING
        unit = size if m else 1.0
        for n in range(len(lanes.arcs) if on_jump else len(lanes.state)):
            if lanes.arcs[n, 1] != line[ON_JUMP] if on_jump else lanes.state[n] != line[STATE]:
                continue
            lane = lanes.arcs[n, 0] if on_jump else n
            for i in range(steps if machine.formulas[line[AMOUNT], 4] & _READS_FACTOR else 0):
                policies = spent[0, i, lane, 0] + spent[1, i, lane, 0]
                reader.inputs[4, i] = (spent[0, i, lane, 1] + spent[1, i, lane, 1]) / policies if policies > 0 else 1.0
            read(machine, reader, line[AMOUNT], lanes, lane, start)
            amounts = reader.values[line[AMOUNT]]
            moved = 0 if on_jump and code.jumps[line[ON_JUMP], RESETS] else m
            for i in range(steps):
                years = spent[0, i, lane, moved] + spent[1, i, lane, moved]
                if on_jump:
                    years *= course.force[n, i] * (course.carry[n, i] if m else 1.0)
                paid[i] += unit * years * amounts[i]
            price = prices.jump if on_jump else prices.rate
            for i in range(len(price) if line[OUTPUT] < code.payments else 0):
                price[i, n, m] += unit * amounts[i] * prices.discount[0, i]


@compiled
def pay_dates(
    machine: Machine,
    code: ProjectionCode,
    reserves: Floats,
    lanes: Lanes,
    start: Start,
    knots: Floats,
    held: Floats,
    size: float,
    prices: Prices,
    fault: Floats,
) -> None:
    """Lump sums, but none that is due at the start."""
    for line in code.lines:
        if line[KIND] != LUMP:
            continue
        term = machine.own[code.term]
        dates = due_dates(machine.own, line[TIMING:], term, start.now + 2 * FUZZ, start.end)
        at, inputs = _places(knots, dates), inputs_at(dates, 0.0, reserves, AT_JUMP if line[TIMING + 3] else BEFORE)
        m, unit = line[MASS], size if line[MASS] else 1.0
        for lane in range(len(lanes.state) if len(dates) else 0):
            if lanes.state[lane] != line[STATE]:
                continue
            set_in_state(inputs, lanes, lane, start)
            for n in range(len(dates) if machine.formulas[line[AMOUNT], 4] & _READS_FACTOR else 0):
                inputs[4, n] = held[at[n], lane, 1] / held[at[n], lane, 0] if held[at[n], lane, 0] > 0 else 1.0
            amounts = evaluate(machine, line[AMOUNT], inputs)
            clear_faults(amounts, inputs, line[AMOUNT], start.now + lanes.lower[lane], fault)
            for n in range(len(dates)):
                prices.paid[line[OUTPUT], 1, at[n] - 1] += unit * held[at[n], lane, m] * amounts[n]
            for n in range(len(dates) if len(prices.due) else 0):
                prices.due[at[n], lane, m] += unit * amounts[n] * prices.discount[1, at[n] - 1]


@compiled
def _places(knots: Floats, dates: Floats) -> Ints:
    at, k = np.empty(len(dates), np.int64), 1
    for n in range(len(dates)):
        while k + 1 < len(knots) and knots[k] < dates[n] - 2 * FUZZ:
            k += 1
        at[n] = k
    return at
