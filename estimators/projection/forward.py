"""The forward equation for one policy. Two masses move under the same forces: policies (0), and H over the size (1).

Over a step the mass in a lane fades at its force, and each jump takes its force times the years spent. Those who
arrive come at the middle of the step. The error is of second order in the step.

One state after another is followed through all the steps, so that the loops are long and plain. Where the states
form a cycle, that is repeated until the arrivals settle.
"""

from typing import NamedTuple

from scaledflow.estimators.arrays import Floats, compiled_inner
from scaledflow.estimators.projection.code import ORIGIN, RESETS, TARGET, ProjectionCode
from scaledflow.estimators.projection.cohorts import ARRIVING, LEAVING, STAYING, Fading, add_at, when
from scaledflow.estimators.projection.course import Course, Lanes
from scaledflow.estimators.recurrences import roll_forward
from scaledflow.estimators.scratch import Scratch, empty, zeros

ROUNDS, SETTLED = 2000, 1e-12
_ROUNDING = 1e-11


class Masses(NamedTuple):
    spent: Floats  # (masses, lanes, steps): years in the lane
    held: Floats  # (masses, lanes, knots)
    arriving: Floats  # (masses, lanes, steps): of each cohort, when it comes to the lane
    settled: bool


@compiled_inner
def move_forward(
    scratch: Scratch, code: ProjectionCode, lanes: Lanes, course: Course, fading: Fading, factor: float
) -> Masses:
    _, count, steps = course.decay.shape
    spent, arriving = zeros(scratch, 2, count, steps), zeros(scratch, 2, count, steps)
    held = zeros(scratch, 2, count, steps + 1)
    held[0, lanes.own, 0], held[1, lanes.own, 0] = 1.0, factor
    masses, entering = Masses(spent, held, arriving, False), empty(scratch, 2, steps)
    _fill(fading, masses, lanes.own, entering[0])
    for _ in range(ROUNDS):
        change = 0.0
        for j in code.order:
            first, end = lanes.first[j], lanes.first[j + 1]
            if first < end and fading.cohorts[first, ARRIVING]:
                _enter(code, lanes, course, spent, j, entering)
                for m in range(2):
                    change = max(change, take_over(entering[m], arriving[m, first], code.has_cycle))
                for lane in range(first, end):
                    _fill(fading, masses, lane, entering[0])
        if not change > SETTLED:
            return Masses(spent, held, arriving, True)
    return masses


@compiled_inner
def take_over(new: Floats, old: Floats, compares: bool) -> float:
    """Copy one row over another. Returns how much it changed, as a share of its size."""
    change, size = 0.0, 1e-300
    for i in range(len(new) if compares else 0):
        change, size = change + abs(new[i] - old[i]), size + abs(new[i])
    for i in range(len(new)):
        old[i] = new[i]
    return change / size


@compiled_inner
def _enter(code: ProjectionCode, lanes: Lanes, course: Course, spent: Floats, state: int, entering: Floats) -> None:
    policies, scaled = entering[0], entering[1]
    for i in range(len(policies)):
        policies[i], scaled[i] = 0.0, 0.0
    for arc in range(len(lanes.arcs)):
        lane, jump = lanes.arcs[arc, 0], code.jumps[lanes.arcs[arc, 1]]
        if jump[TARGET] == state and jump[ORIGIN] != state:
            force, carry = course.force[arc], course.carry[arc]
            years, moved = spent[0, lane], spent[1 - jump[RESETS], lane]
            for i in range(len(force)):
                policies[i] += force[i] * years[i]
                scaled[i] += force[i] * carry[i] * moved[i]


@compiled_inner
def _fill(fading: Fading, masses: Masses, lane: int, work: Floats) -> None:
    """A lane's pool from its arrivals, and the next lane's arrivals."""
    comes, goes = when(fading, lane, ARRIVING), when(fading, lane, LEAVING)
    for m in range(2):
        d, spent, held = min(m, len(fading.left) - 1), masses.spent[m, lane], masses.held[m, lane]
        years, left, coming, change = fading.years[d, lane], fading.left[d, lane], masses.arriving[m, lane], held[1:]
        for i in range(len(spent)):
            spent[i], change[i] = 0.0, 0.0
        add_at(spent, comes, 1.0, coming, years[ARRIVING])
        add_at(change, comes, 1.0, coming, left[ARRIVING])
        if len(goes.step):
            going, through = masses.arriving[m, lane + 1], fading.through[d, lane]
            for n in range(len(goes.step)):
                going[n] = coming[n] * through[n]
            add_at(spent, goes, -1.0, going, years[LEAVING])
            add_at(change, goes, -1.0, going, left[LEAVING])
            _drain(left[STAYING], held, work)
        else:
            roll_forward(left[STAYING], held)
        staying = years[STAYING]
        for i in range(len(spent)):
            spent[i] += held[i] * staying[i]


@compiled_inner
def _drain(kept: Floats, held: Floats, change: Floats) -> None:
    """As `roll_forward`. Once the last cohort has left, what seems to remain is only rounding."""
    take_over(held[1:], change, False)
    roll_forward(kept, held)
    emptied = 0
    for i in range(len(kept)):
        emptied += abs(held[i + 1]) < _ROUNDING * -change[i]
    for i in range(len(kept) if emptied else 0):
        pool = held[i] * kept[i] + change[i]
        held[i + 1] = 0.0 if abs(pool) < _ROUNDING * -change[i] else pool
