"""One policy's way ahead: its knots, and the forces on each step between them.

A state's mass runs in lanes. There is one, unless some formula reads in_state: then each slice of in_state has a
lane, and so has the policy's present stay, whose in_state is known exactly. An arc is a jump out of a lane.
"""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled_inner
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate_into, repeat
from scaledflow.estimators.projection.code import (
    CARRY,
    FORCE,
    FROM_TABLE,
    IN_SLIVERS,
    IS_FOLLOWED,
    KIND,
    NOTHING,
    ORIGIN,
    OUTPUT,
    SLICE_BREAKS,
    SLICING,
    STATE,
    STAY_BREAKS,
    SUMS_READ_IN_STATE,
    TARGET,
    TIMING,
    WHOLE,
    ProjectionCode,
)
from scaledflow.estimators.scratch import Scratch, borrowing, empty, flags, full, integers, zeros
from scaledflow.estimators.terms.contract import LUMP
from scaledflow.estimators.terms.knots import (
    AFTER,
    AT_JUMP,
    due_dates,
    inputs_at,
    inside,
    is_on_grid,
    merged,
    span,
    with_breaks,
    with_multiples,
)

CERTAIN = 1e20
"""The force of a jump at once."""

MOMENT = 100 * FUZZ
"""The length of the step in which it happens."""

_READS_IN_STATE = 2
_BY_LANE = _READS_IN_STATE | 16  # with the bit of the factor: what differs from lane to lane


class Start(NamedTuple):
    """Where the projection of one policy begins and ends. Times are durations."""

    state: int
    now: float
    entered: float
    end: float


class Lanes(NamedTuple):
    first: Ints  # (states + 1,): state j has the lanes first[j] to first[j + 1] - 1, and mass ends in the last
    state: Ints  # (lanes,)
    lower: Floats  # (lanes,): the in_state at which each begins
    upper: Floats  # (lanes,): and ends; infinite where mass stays for good
    own: int  # the lane of the present stay
    arcs: Ints  # (arcs, 2): lane and jump


class Course(NamedTuple):
    """A prompt step is the moment of a jump at once. It is part of the date before it, and comes before the sums due in
    advance then. A table's qx of 1 is not prompt: a life that reaches the last age is paid there, as in the textbooks.
    """

    knots: Floats
    prompt: Flags  # (steps,)
    force: Floats  # (arcs, steps)
    carry: Floats  # (arcs, steps): what the jump multiplies H by
    decay: Floats  # (decays, lanes, steps): the force by which policies, and H if it differs, leave the lane
    ones: Floats  # (steps,)


class Reader(NamedTuple):
    """Formulas at the middle of each step. One that is the same in every lane is worked out once."""

    inputs: Floats
    values: Floats  # (formulas, steps)
    known: Flags  # (formulas,)
    fault: Floats  # the first formula without a value, its duration and the entry into the stay; else NaN


@compiled_inner
def lay_lanes(machine: Machine, code: ProjectionCode, start: Start, per_year: float) -> Lanes:
    scratch, states, years = machine.scratch, len(code.states), start.end - start.now
    first, lower = integers(scratch, states + 1), empty(scratch, 0)
    for j in range(states):
        slicing, edges = code.states[j, SLICING], span(scratch, 0.0, years)
        is_entered = code.states[j, IS_FOLLOWED] and code.reaches[start.state, j]
        if is_entered and slicing != WHOLE:
            edges = with_breaks(machine, code.states[j, SLICE_BREAKS], edges, 0.0, empty(scratch, 0, 9))
        if is_entered and slicing == IN_SLIVERS:  # a step wide at first, and wider as in_state grows
            slivers = zeros(scratch, int(per_year * (3 + 2 * np.log(2 + years))))
            for n in range(1, len(slivers)):
                slivers[n] = slivers[n - 1] + max(1.0, slivers[n - 1] / 2) / per_year
            edges = merged(scratch, edges, slivers)
        first[j + 1] = first[j] + (len(edges) - 1 if is_entered or (j == start.state and slicing == WHOLE) else 0)
        longer = zeros(scratch, first[j + 1] + 1)
        for lane in range(first[j + 1]):
            longer[lane] = lower[lane] if lane < first[j] else edges[lane - first[j]]
        lower = longer

    has_own = code.states[start.state, SLICING] != WHOLE
    count = first[states] + has_own
    state, upper = integers(scratch, count), full(scratch, count, np.inf)
    state[count - 1] = start.state
    for j in range(states):
        for lane in range(first[j], first[j + 1]):
            state[lane], upper[lane] = j, lower[lane + 1] if lane + 1 < first[j + 1] else np.inf
    arcs, found = integers(scratch, count * len(code.jumps), 2), 0
    for lane in range(count):
        for jump in range(len(code.jumps)):
            if code.jumps[jump, ORIGIN] == state[lane]:
                arcs[found, 0], arcs[found, 1], found = lane, jump, found + 1
    return Lanes(first, state, lower[:count], upper, count - 1 if has_own else first[start.state], arcs[:found])


@borrowing
def lay_knots(
    machine: Machine, code: ProjectionCode, start: Start, reserves: Floats, periods: Floats, per_year: float
) -> Floats:
    """Every break of a formula, date of a sum and end of a period, and the policy's anniversaries between them."""
    scratch = machine.scratch
    knots = with_breaks(machine, code.breaks, span(scratch, start.now, start.end), 0.0, reserves)
    knots = with_breaks(machine, code.states[start.state, STAY_BREAKS], knots, start.entered, reserves)
    knots = merged(scratch, knots, _shifted(scratch, periods, start.now))
    for n, line in enumerate(code.lines):
        if line[KIND] != LUMP:
            continue
        state, is_new = code.states[line[STATE]], n == 0 or line[OUTPUT] != code.lines[n - 1, OUTPUT]
        splits = state[SUMS_READ_IN_STATE] and code.reaches[start.state, line[STATE]]
        if splits or (is_new and not is_on_grid(machine, line[TIMING:], per_year)):
            dates = due_dates(machine, line[TIMING:], machine.own[code.term], start.now, start.end)
            knots = merged(scratch, knots, dates)
        if splits:  # so that on each date a cohort is wholly on one side of each edge
            ahead = span(scratch, 0.0, start.end - start.now)
            for edge in with_breaks(machine, state[SLICE_BREAKS], ahead, 0.0, reserves[:0]):
                knots = merged(scratch, knots, _shifted(scratch, dates, -edge))
    return with_multiples(scratch, knots, 0.0, per_year)


@borrowing
def _shifted(scratch: Scratch, times: Floats, by: float) -> Floats:
    shifted = empty(scratch, len(times))
    for n in range(len(times)):
        shifted[n] = times[n] + by
    return shifted


@compiled_inner
def read(machine: Machine, reader: Reader, formula: int, lanes: Lanes, lane: int, start: Start) -> None:
    """Put a formula's values in a lane into `reader.values`. No value is 0, and a fault if mass can be there."""
    inputs, values = reader.inputs, reader.values[formula]
    by_lane = machine.formulas[formula, 4] & _BY_LANE
    if reader.known[formula] and not by_lane:
        return
    if is_level(machine, formula, lanes, lane):
        if by_lane:
            inputs[1, 0] = _middle(lanes, lane, start)
        evaluate_into(machine, formula, inputs, values[:1])
        if not np.isnan(values[0]):
            repeat(values[0], values)
            reader.known[formula] = True
            return
    if by_lane:
        set_in_state(inputs, lanes, lane, start)
    evaluate_into(machine, formula, inputs, values)
    reader.known[formula] = True
    clear_faults(values, inputs, formula, start.now + (lanes.lower[lane] if by_lane else 0.0), reader.fault)


@compiled_inner
def is_level(machine: Machine, formula: int, lanes: Lanes, lane: int) -> bool:
    """Whether a formula has one value on all the steps of a lane."""
    reads = machine.formulas[formula, 4]
    return bool(reads == 0 or (reads == _READS_IN_STATE and lane < lanes.first[-1]))


@compiled_inner
def _middle(lanes: Lanes, lane: int, start: Start) -> float:
    return float(lanes.lower[lane] + min(lanes.upper[lane], start.end - start.now)) / 2


@compiled_inner
def set_in_state(inputs: Floats, lanes: Lanes, lane: int, start: Start) -> None:
    is_own, middle = lane >= lanes.first[-1], _middle(lanes, lane, start)
    for n in range(inputs.shape[1]):
        inputs[1, n] = inputs[0, n] - start.entered if is_own else middle


@compiled_inner
def clear_faults(values: Floats, inputs: Floats, formula: int, earliest: float, fault: Floats) -> None:
    faults = 0
    for n in range(len(values)):
        faults += values[n] != values[n]
    for n in range(len(values) if faults else 0):
        if values[n] != values[n]:
            values[n] = 0.0
            if inputs[0, n] > earliest and fault[0] != fault[0]:
                fault[0], fault[1], fault[2] = formula, inputs[0, n], inputs[0, n] - inputs[1, n]


@compiled_inner
def fill_course(
    machine: Machine, code: ProjectionCode, reader: Reader, lanes: Lanes, start: Start, course: Course
) -> bool:
    """`course.decay` must be 0. Returns whether some jump is certain."""
    steps, certain = len(course.knots) - 1, 0
    for arc in range(len(lanes.arcs)):
        lane, jump = lanes.arcs[arc, 0], code.jumps[lanes.arcs[arc, 1]]
        force, carry = course.force[arc], course.carry[arc]
        read(machine, reader, jump[FORCE], lanes, lane, start)
        values = reader.values[jump[FORCE]]
        for i in range(steps):
            certain += values[i] > CERTAIN
            force[i], carry[i] = min(values[i], CERTAIN), 1.0
        if jump[CARRY] != NOTHING:
            read(machine, reader, jump[CARRY], lanes, lane, start)
            values = reader.values[jump[CARRY]]
            for i in range(steps):
                carry[i] = values[i]
        grows = jump[ORIGIN] == jump[TARGET]
        for d in range(int(grows), code.decays):
            decay = course.decay[d, lane]
            for i in range(steps):
                decay[i] += force[i] * (1 - carry[i]) if grows else force[i]
    return certain > 0


@compiled_inner
def with_moments(scratch: Scratch, code: ProjectionCode, lanes: Lanes, course: Course) -> tuple[Floats, Flags]:
    """The knots, with one just after each from which a jump is certain, and which of their steps are prompt."""
    old = course.knots
    knots, prompt, count = empty(scratch, 2 * len(old)), flags(scratch, 2 * len(old)), 0
    for i in range(len(old) - 1):
        is_certain = False
        for arc in range(len(lanes.arcs)):
            if course.force[arc, i] >= CERTAIN:
                is_certain = True
                prompt[count] |= i > 0 and not code.jumps[lanes.arcs[arc, 1], FROM_TABLE]  # the start's sums are paid
        knots[count], knots[count + 1] = old[i], old[i] + MOMENT
        count += 1 + (is_certain and old[i + 1] - old[i] > 2 * MOMENT)
    knots[count] = old[-1]
    return knots[: count + 1], prompt[:count]


@borrowing
def inputs_by_step(scratch: Scratch, knots: Floats, prompt: Flags, reserves: Floats) -> Floats:
    """At the middle of each step. On a prompt one the technical reserves still hold what is due in advance."""
    inputs = inputs_at(scratch, inside(scratch, knots, full(scratch, 1, 0.5)), 0.0, reserves, AFTER)
    for i in range(len(prompt) if len(reserves) else 0):
        if prompt[i]:
            at_jump = inputs_at(scratch, knots[i : i + 1], 0.0, reserves, AT_JUMP)
            inputs[2, i], inputs[3, i] = at_jump[2, 0], at_jump[3, 0]
    return inputs
