"""The forward pass of one policy, transposed: what a unit of each mass is worth, and so the reserve's derivatives.

They are the exact derivatives of what the forward pass computes, in the force of every arc on every step.
"""

from typing import NamedTuple

from scaledflow.estimators.arrays import Floats, compiled_bare
from scaledflow.estimators.projection.code import ORIGIN, RESETS, TARGET, WEIGHS_SUMS, ProjectionCode
from scaledflow.estimators.projection.cohorts import Trace, fade, follow, share_in
from scaledflow.estimators.projection.course import Course, Lanes
from scaledflow.estimators.projection.forward import Masses
from scaledflow.estimators.projection.pricing import Prices


class Worth(NamedTuple):
    """All start at 0. Values are present values at the projection's start, per unit of mass."""

    year: Floats  # (2, steps, lanes, masses): of a year in the lane, as `Masses.spent` counts it
    gathered: Floats  # (knots, lanes, masses): with what is due at the knot
    entering: Floats  # (2, states, masses): on the step at hand
    by_decay: Floats  # (steps, lanes, masses): the reserve's derivative in `Course.decay`
    by_force: Floats  # (arcs, steps): its whole derivative in `Course.force`


@compiled_bare
def move_backward(
    code: ProjectionCode, lanes: Lanes, course: Course, masses: Masses, prices: Prices, worth: Worth, trace: Trace
) -> None:
    knots, steps = course.knots, len(course.knots) - 1
    for i in range(steps - 1, -1, -1):
        for lane in range(len(lanes.state)):
            for m in range(2):
                worth.gathered[i + 1, lane, m] += prices.due[i + 1, lane, m]
        for second in (1, 0):
            for j in range(len(code.states)):
                if lanes.first[j + 1] == lanes.first[j]:
                    continue
                pieces = follow(knots, lanes, j, i, steps - 1 if second else i, trace)
                for m in range(2):
                    mass, at_end = masses.entering[second, i, j, m], worth.entering[1, j, m]
                    worth.entering[second, j, m] = _cohort(
                        code, lanes, course, prices, worth, trace, pieces, m, second, mass, at_end
                    )
            _value_years(code, lanes, course, masses, prices, worth, i, second)
        for lane in range(len(lanes.state)):
            for m in range(2 if lanes.upper[lane] > 1e300 else 0):
                after, year = worth.gathered[i + 1, lane, m], worth.year[0, i, lane, m]
                value, slope = _piece(course.decay[m, lane, i], knots[i + 1] - knots[i], year, after)
                worth.gathered[i, lane, m] = value
                worth.by_decay[i, lane, m] += masses.gathered[i, lane, m] * slope
    for arc in range(len(lanes.arcs)):
        lane, jump = lanes.arcs[arc, 0], lanes.arcs[arc, 1]
        for i in range(steps):
            if code.jumps[jump, ORIGIN] == code.jumps[jump, TARGET]:
                worth.by_force[arc, i] += worth.by_decay[i, lane, 1] * (1 - course.carry[arc, i])
            else:
                worth.by_force[arc, i] += worth.by_decay[i, lane, 0] + worth.by_decay[i, lane, 1]


@compiled_bare
def _piece(decay: float, years: float, year: float, after: float) -> tuple[float, float]:
    """The worth of a unit at a piece's start, from that of a year in it and a unit after it; and its decay slope."""
    spent, left = fade(decay, years)
    x = decay * years
    mean_age = years * years * (1 / 2 - x * (1 / 3 - x / 8)) if abs(x) < 0.02 else (spent - years * left) / decay
    return spent * year + left * after, -mean_age * year - years * left * after


@compiled_bare
def _cohort(
    code: ProjectionCode,
    lanes: Lanes,
    course: Course,
    prices: Prices,
    worth: Worth,
    trace: Trace,
    pieces: int,
    m: int,
    after_entry: int,
    mass: float,
    value: float,
) -> float:
    """The worth of a unit of a cohort: at the end of its step of entry, or else on arrival, given the former."""
    knots, entry, j = course.knots, trace.step[0], lanes.state[trace.lane[0]]
    for p in range(pieces):
        trace.mass[p] = mass
        if trace.step[p] > entry or not after_entry:
            mass *= fade(course.decay[m, trace.lane[p], trace.step[p]], trace.years[p])[1]
    value, weighs = 0.0 if after_entry else value, code.states[j, WEIGHS_SUMS]
    for p in range(pieces - 1, -1, -1):
        i, lane = trace.step[p], trace.lane[p]
        if after_entry and p + 1 == pieces and i + 2 < len(knots):
            value = worth.gathered[i + 1, lane, m]
        elif after_entry and (p + 1 == pieces or trace.step[p + 1] > i):
            for other in range(lanes.first[j] if weighs else lane, lanes.first[j + 1] if weighs else lane + 1):
                value += prices.due[i + 1, other, m] * (share_in(knots, lanes, other, entry, i + 1) if weighs else 1.0)
        if i > entry or not after_entry:
            value, slope = _piece(
                course.decay[m, lane, i], trace.years[p], worth.year[1 - after_entry, i, lane, m], value
            )
            worth.by_decay[i, lane, m] += trace.mass[p] * slope
    return value


@compiled_bare
def _value_years(
    code: ProjectionCode,
    lanes: Lanes,
    course: Course,
    masses: Masses,
    prices: Prices,
    worth: Worth,
    i: int,
    second: int,
) -> None:
    """A year in a lane is worth its rates, and for each jump its force times what the jump pays and leads to."""
    year, entering, spent = worth.year[second, i], worth.entering[second], masses.spent[second, i]
    for lane in range(len(lanes.state)):
        for m in range(2):
            year[lane, m] = prices.rate[i, lane, m]
    for arc in range(len(lanes.arcs)):
        lane, jump = lanes.arcs[arc, 0], lanes.arcs[arc, 1]
        target = code.jumps[jump, TARGET]
        if target != code.jumps[jump, ORIGIN]:
            policy, scaled = prices.jump[i, arc, 0] + entering[target, 0], prices.jump[i, arc, 1] + entering[target, 1]
            policy, scaled = (
                (policy + scaled, 0.0) if code.jumps[jump, RESETS] else (policy, scaled * course.carry[arc, i])
            )
            year[lane, 0] += course.force[arc, i] * policy
            year[lane, 1] += course.force[arc, i] * scaled
            worth.by_force[arc, i] += spent[lane, 0] * policy + spent[lane, 1] * scaled
