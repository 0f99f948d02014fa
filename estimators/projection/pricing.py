"""What the masses of one policy are paid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Floats, Ints, compiled_inner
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
from scaledflow.estimators.scratch import Scratch, borrowing, places
from scaledflow.estimators.terms.contract import LUMP
from scaledflow.estimators.terms.knots import AT_JUMP, BEFORE, due_dates, if_read, inputs_at

_READS_FACTOR = 16


class Prices(NamedTuple):
    """All start at 0. The last three are for the backward pass, and may be empty: present values for a unit of mass."""

    paid: Floats  # (outputs, 2, steps): over each step, and at its end
    discount: Floats  # (2, steps), on the first curve
    rate: Floats  # (masses, lanes, steps)
    jump: Floats  # (masses, arcs, steps), for H that which arrives
    due: Floats  # (masses, lanes, knots)


@compiled_inner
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
                reader.inputs[4, i] = _mean_factor(spent[0, lane, i], spent[1, lane, i])
            read(machine, reader, line[AMOUNT], lanes, lane, start)
            amounts = reader.values[line[AMOUNT]]
            years = spent[0 if on_jump and code.jumps[line[ON_JUMP], RESETS] else m, lane]
            force = course.force[n] if on_jump else course.ones
            carry = course.carry[n] if on_jump and m else course.ones
            for i in range(steps):
                paid[i] += unit * years[i] * force[i] * carry[i] * amounts[i]
            if len(prices.due) and line[OUTPUT] < code.payments:
                price, discount = (prices.jump if on_jump else prices.rate)[m, n], prices.discount[0]
                for i in range(steps):
                    price[i] += unit * amounts[i] * discount[i]


@compiled_inner
def pay_dates(
    machine: Machine,
    code: ProjectionCode,
    reserves: Floats,
    lanes: Lanes,
    start: Start,
    course: Course,
    held: Floats,
    size: float,
    prices: Prices,
    fault: Floats,
) -> None:
    """Lump sums, but none that is due at the start."""
    last, dates, at = code.order[:0], course.knots[:0], places(machine.scratch, 0)
    for line in code.lines:
        if line[KIND] != LUMP:
            continue
        timing, in_advance, known = line[TIMING:], line[TIMING + 3], if_read(machine, line[AMOUNT], reserves)
        if not _is_same(timing, last):
            last, dates = timing, due_dates(machine, timing, machine.own[code.term], start.now + 2 * FUZZ, start.end)
            at = _places(machine.scratch, course, dates, in_advance)
        if not len(dates):
            continue
        inputs = inputs_at(machine.scratch, dates, 0.0, known, AT_JUMP if in_advance else BEFORE)
        m, unit = line[MASS], size if line[MASS] else 1.0
        for lane in range(len(lanes.state)):
            if lanes.state[lane] != line[STATE]:
                continue
            set_in_state(inputs, lanes, lane, start)
            for n in range(len(dates) if machine.formulas[line[AMOUNT], 4] & _READS_FACTOR else 0):
                inputs[4, n] = _mean_factor(held[0, lane, at[n] + 1], held[1, lane, at[n] + 1])
            amounts = evaluate(machine, line[AMOUNT], inputs)
            clear_faults(amounts, inputs, line[AMOUNT], start.now + lanes.lower[lane], fault)
            paid, mass, discount = prices.paid[line[OUTPUT], 1], held[m, lane, 1:], prices.discount[1]
            for n in range(len(dates)):
                paid[at[n]] += unit * mass[at[n]] * amounts[n]
            if len(prices.due):
                due = prices.due[m, lane, 1:]
                for n in range(len(dates)):
                    due[at[n]] += unit * amounts[n] * discount[at[n]]


@compiled_inner
def _mean_factor(policies: float, scaled: float) -> float:
    return scaled / policies if policies > 0 and scaled >= 0 else 1.0


@compiled_inner
def _is_same(timing: Ints, other: Ints) -> bool:
    same = 0
    for n in range(len(other)):
        same += timing[n] == other[n]
    return same == len(timing)


@borrowing
def _places(scratch: Scratch, course: Course, dates: Floats, in_advance: int) -> NDArray[np.uint32]:
    """The step at whose end each sum finds the masses."""
    at, ends, prompt, one = places(scratch, len(dates)), course.knots[1:], course.prompt, np.uint64(1)
    i, last = np.uint64(0), np.uint64(len(ends) - 1)
    for n in range(len(dates)):
        while i < last and ends[i] < dates[n] - 2 * FUZZ:
            i += one
        at[n] = i + one if in_advance and i < last and prompt[i + one] else i
    return at
