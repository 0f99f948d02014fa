"""The forward pass of one policy, transposed: what a unit of each mass is worth, and so the reserve's derivatives.

They are the exact derivatives of what the forward pass computes, in the force of every arc on every step.
"""

from typing import NamedTuple

from scaledflow.estimators.arrays import Floats, compiled_bare
from scaledflow.estimators.projection.code import ORIGIN, RESETS, TARGET, ProjectionCode
from scaledflow.estimators.projection.cohorts import ARRIVING, LEAVING, SMALL, STAYING, Fading
from scaledflow.estimators.projection.course import Course, Lanes
from scaledflow.estimators.projection.forward import ROUNDS, SETTLED, Masses, take_over
from scaledflow.estimators.projection.pricing import Prices
from scaledflow.estimators.scratch import Scratch, borrowing, empty, zeros


class Worth(NamedTuple):
    """Present values at the projection's start, for a unit of mass. Shapes are (masses, lanes, steps)."""

    year: Floats  # of a year in the lane
    after: Floats  # of being in the pool at the step's end, and staying there
    arriving: Floats  # of a cohort that comes to the lane
    leaving: Floats  # of its going on to the next lane instead of staying
    entering: Floats  # (masses, states, steps): of a cohort that comes to the state


@borrowing
def move_backward(
    scratch: Scratch, code: ProjectionCode, lanes: Lanes, course: Course, fading: Fading, masses: Masses, prices: Prices
) -> Floats:
    """The reserve's derivative in `Course.force`. Shape (arcs, steps)."""
    shape, steps = masses.spent.shape, len(course.knots) - 1
    entering = zeros(scratch, 2, len(code.states), steps)
    year, after = empty(scratch, *shape), empty(scratch, *shape)
    worth = Worth(year, after, zeros(scratch, *shape), empty(scratch, *shape), entering)
    for _ in range(ROUNDS):
        change = 0.0
        for j in code.order[::-1]:
            first, end = lanes.first[j], lanes.first[j + 1]
            for lane in range(end - 1, first - 1, -1):
                _value(code, lanes, course, fading, prices, worth, lane)
            for m in range(2 if first < end else 0):
                change = max(change, take_over(worth.arriving[m, first], entering[m, j], code.has_cycle))
        if not change > SETTLED:
            break
    if lanes.own == lanes.first[-1]:
        _value(code, lanes, course, fading, prices, worth, lanes.own)

    by_decay, by_force, work = zeros(scratch, *shape), empty(scratch, *course.force.shape), empty(scratch, steps + 1)
    for m in range(2):
        for lane in range(shape[1]):
            _slopes(course, fading, masses, worth, m, lane, work, by_decay[m, lane])
    for arc in range(len(lanes.arcs)):
        lane, jump = lanes.arcs[arc, 0], code.jumps[lanes.arcs[arc, 1]]
        found, carry, grows = by_force[arc], course.carry[arc], jump[ORIGIN] == jump[TARGET]
        policies, scaled = by_decay[0, lane], by_decay[1, lane]
        for i in range(steps):
            found[i] = scaled[i] * (1 - carry[i]) if grows else policies[i] + scaled[i]
        if not grows:
            spent, target = masses.spent, jump[TARGET]
            _add_jumps(found, spent[0, lane], course.ones, prices.jump[0, arc], entering[0, target])
            _add_jumps(found, spent[1 - jump[RESETS], lane], carry, prices.jump[1, arc], entering[1, target])
    return by_force


@compiled_bare
def _add_jumps(into: Floats, times: Floats, carry: Floats, paid: Floats, entering: Floats) -> None:
    """A jump is worth what it pays and what it leads to."""
    for i in range(len(into)):
        into[i] += times[i] * carry[i] * (paid[i] + entering[i])


@compiled_bare
def _value(
    code: ProjectionCode, lanes: Lanes, course: Course, fading: Fading, prices: Prices, worth: Worth, lane: int
) -> None:
    for m in range(2):
        take_over(prices.rate[m, lane], worth.year[m, lane], False)
    for arc in range(len(lanes.arcs)):
        jump = code.jumps[lanes.arcs[arc, 1]]
        if lanes.arcs[arc, 0] == lane and jump[ORIGIN] != jump[TARGET]:
            force, target, moved = course.force[arc], jump[TARGET], worth.year[1 - jump[RESETS], lane]
            _add_jumps(worth.year[0, lane], force, course.ones, prices.jump[0, arc], worth.entering[0, target])
            _add_jumps(moved, force, course.carry[arc], prices.jump[1, arc], worth.entering[1, target])
    for m in range(2):
        d, due = min(m, len(fading.left) - 1), prices.due[m, lane]
        year, after = worth.year[m, lane], worth.after[m, lane]
        years, left, step, pool = fading.years[d, lane], fading.left[d, lane], fading.step[lane], 0.0
        for i in range(len(year) - 1, -1, -1):
            after[i] = pool + due[i + 1]
            pool = years[STAYING, i] * year[i] + left[STAYING, i] * after[i]
        arriving, leaving = worth.arriving[m, lane], worth.leaving[m, lane]
        for n in range(fading.cohorts[lane, ARRIVING]):
            at = step[ARRIVING, n]
            arriving[n] = years[ARRIVING, n] * year[at] + left[ARRIVING, n] * after[at]
        for n in range(fading.cohorts[lane, LEAVING]):
            at = step[LEAVING, n]
            leaving[n] = worth.arriving[m, lane + 1, n] - years[LEAVING, n] * year[at] - left[LEAVING, n] * after[at]
            arriving[n] += fading.through[d, lane, n] * leaving[n]


@compiled_bare
def _slopes(
    course: Course, fading: Fading, masses: Masses, worth: Worth, m: int, lane: int, work: Floats, by_decay: Floats
) -> None:
    """Add the derivative in one lane's decay: that of the pool, and that of the share of each cohort that leaves."""
    d, year, after = min(m, len(fading.left) - 1), worth.year[m, lane], worth.after[m, lane]
    decay, step, rest = course.decay[d, lane], fading.step[lane], fading.rest[lane]
    later = min(lane + 1, len(fading.cohorts) - 1)
    for who in range(3):
        mass = masses.held[m, lane] if who == STAYING else masses.arriving[m, lane if who == ARRIVING else later]
        sign, years, left = 1.0 if who == LEAVING else -1.0, fading.years[d, lane, who], fading.left[d, lane, who]
        for n in range(fading.cohorts[lane, who]):
            at, span = step[who, n], rest[who, n]
            x = decay[at] * span
            if abs(x) < SMALL:
                waited = span * span * (1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30))))
            else:
                waited = (years[n] - span * left[n]) / decay[at]
            by_decay[at] += sign * mass[n] * (waited * year[at] + span * left[n] * after[at])
    if fading.cohorts[lane, LEAVING]:
        for i in range(len(work)):
            work[i] = 0.0
        for n in range(fading.cohorts[lane, LEAVING]):
            first, last = step[ARRIVING, n], step[LEAVING, n]
            lost = masses.arriving[m, later, n] * worth.leaving[m, lane, n]
            by_decay[first] -= lost * rest[ARRIVING, n]
            by_decay[last] += lost * rest[LEAVING, n]
            work[first + 1] += lost
            work[last + 1] -= lost
        lost = 0.0
        for i in range(len(by_decay)):
            lost += work[i]
            by_decay[i] -= lost * rest[STAYING, i]
