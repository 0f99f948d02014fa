"""The forward pass of one policy, transposed: what a unit of each mass is worth, and so the reserve's derivatives.

They are the exact derivatives of what the forward pass computes, in the force of every arc on every step.
"""

from typing import NamedTuple

from scaledflow.estimators.arrays import Floats, compiled_inner
from scaledflow.estimators.formulas.machine import repeat
from scaledflow.estimators.projection.code import ORIGIN, RESETS, TARGET, ProjectionCode
from scaledflow.estimators.projection.cohorts import (
    ARRIVING,
    LEAVING,
    SMALL,
    STAYING,
    Fading,
    When,
    add_at,
    picked,
    when,
)
from scaledflow.estimators.projection.course import Course, Lanes
from scaledflow.estimators.projection.forward import ROUNDS, SETTLED, Masses, take_over
from scaledflow.estimators.projection.pricing import Prices
from scaledflow.estimators.recurrences import roll_back, roll_forward
from scaledflow.estimators.scratch import Scratch, borrowing, empty, zeros


class Worth(NamedTuple):
    """Present values at the projection's start, for a unit of mass. Shapes are (masses, lanes, steps)."""

    year: Floats  # of a year in the lane
    after: Floats  # of being in the pool at the step's end, and staying there
    arriving: Floats  # of a cohort that comes to the lane
    leaving: Floats  # of its going on to the next lane instead of staying
    entering: Floats  # (masses, states, steps): of a cohort that comes to the state
    work: Floats  # (4, knots)


@borrowing
def move_backward(
    scratch: Scratch, code: ProjectionCode, lanes: Lanes, course: Course, fading: Fading, masses: Masses, prices: Prices
) -> Floats:
    """The reserve's derivative in `Course.force`. Shape (arcs, steps)."""
    shape, steps = masses.spent.shape, len(course.knots) - 1
    entering = zeros(scratch, 2, len(code.states), steps)
    year, after = empty(scratch, *shape), empty(scratch, *shape)
    worth = Worth(year, after, zeros(scratch, *shape), empty(scratch, *shape), entering, empty(scratch, 4, steps + 1))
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

    by_decay, by_force = zeros(scratch, *shape), empty(scratch, *course.force.shape)
    for m in range(2):
        for lane in range(shape[1]):
            _slopes(course, fading, masses, worth, m, lane, by_decay[m, lane])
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


@compiled_inner
def _add_jumps(into: Floats, times: Floats, carry: Floats, paid: Floats, entering: Floats) -> None:
    """A jump is worth what it pays and what it leads to."""
    for i in range(len(into)):
        into[i] += times[i] * carry[i] * (paid[i] + entering[i])


@compiled_inner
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
    comes, goes, work = when(fading, lane, ARRIVING), when(fading, lane, LEAVING), worth.work
    for m in range(2):
        d, due = min(m, len(fading.left) - 1), prices.due[m, lane]
        year, after, years, left = (
            worth.year[m, lane],
            worth.after[m, lane],
            fading.years[d, lane],
            fading.left[d, lane],
        )
        for i in range(len(after) - 1):
            after[i] = due[i + 1] + years[STAYING, i + 1] * year[i + 1]
        after[-1] = due[-1]
        roll_back(left[STAYING, 1:], after)
        arriving, leaving = worth.arriving[m, lane], worth.leaving[m, lane]
        its_year, its_after = picked(year, comes, work[0]), picked(after, comes, work[1])
        for n in range(len(its_year)):
            arriving[n] = years[ARRIVING, n] * its_year[n] + left[ARRIVING, n] * its_after[n]
        if len(goes.step):
            its_year, its_after = picked(year, goes, work[0]), picked(after, goes, work[1])
            onward, through = worth.arriving[m, lane + 1], fading.through[d, lane]
            for n in range(len(its_year)):
                leaving[n] = onward[n] - years[LEAVING, n] * its_year[n] - left[LEAVING, n] * its_after[n]
            for n in range(len(its_year)):
                arriving[n] += through[n] * leaving[n]


@compiled_inner
def _slopes(course: Course, fading: Fading, masses: Masses, worth: Worth, m: int, lane: int, by_decay: Floats) -> None:
    """Add the derivative in one lane's decay: that of the pool, and that of the share of each cohort that leaves."""
    d, work, rest = min(m, len(fading.left) - 1), worth.work, fading.rest[lane]
    for who in range(3):
        if fading.cohorts[lane, who]:
            steps = when(fading, lane, who)
            mass = masses.held[m, lane] if who == STAYING else masses.arriving[m, lane + (who == LEAVING)]
            decay = picked(course.decay[d, lane], steps, work[0])
            year, after = picked(worth.year[m, lane], steps, work[1]), picked(worth.after[m, lane], steps, work[2])
            _losses(decay, rest[who], fading.years[d, lane, who], fading.left[d, lane, who], year, after, work[3])
            add_at(by_decay, steps, 1.0 if who == LEAVING else -1.0, mass, work[3])
    if fading.cohorts[lane, LEAVING]:
        goes, comes = when(fading, lane, LEAVING), when(fading, lane, ARRIVING)
        comes = When(comes.delay, comes.step[: len(goes.step)])
        going, leaving, lost, within = masses.arriving[m, lane + 1], worth.leaving[m, lane], work[0], work[1]
        for n in range(len(goes.step)):
            lost[n] = going[n] * leaving[n]
        add_at(by_decay, comes, -1.0, lost, rest[ARRIVING])
        add_at(by_decay, goes, 1.0, lost, rest[LEAVING])
        repeat(0.0, within)
        add_at(within[1:], comes, 1.0, going, leaving)
        add_at(within[1:], goes, -1.0, going, leaving)
        roll_forward(course.ones, within)
        for i in range(len(by_decay)):
            by_decay[i] -= within[i] * rest[STAYING, i]


@compiled_inner
def _losses(
    decay: Floats, span: Floats, years: Floats, left: Floats, year: Floats, after: Floats, lost: Floats
) -> None:
    """What a unit of mass loses over the rest of a step, for each unit of decay more."""
    large = 0
    for n in range(len(decay)):
        x = decay[n] * span[n]
        waited = span[n] * (1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30))))
        lost[n] = span[n] * (waited * year[n] + left[n] * after[n])
        large += abs(x) >= SMALL
    for n in range(len(decay) if large else 0):
        if abs(decay[n] * span[n]) >= SMALL:
            lost[n] = (years[n] - span[n] * left[n]) / decay[n] * year[n] + span[n] * left[n] * after[n]
