"""The forward equation for one policy. Two masses move under the same forces: policies (0), and H over the size (1).

Over a step the mass in a lane fades at its force, and each jump takes its force times the years spent. Those who
arrive come at the middle of the step. The error is of second order in the step.

One state after another is followed through all the steps, so that the loops are long and plain. Where the states
form a cycle, that is repeated until the arrivals settle.
"""

from typing import NamedTuple

from scaledflow.estimators.arrays import Floats, compiled_bare
from scaledflow.estimators.projection.code import ORIGIN, RESETS, TARGET, ProjectionCode
from scaledflow.estimators.projection.cohorts import ARRIVING, LEAVING, STAYING, Fading
from scaledflow.estimators.projection.course import Course, Lanes
from scaledflow.estimators.scratch import Scratch, empty, zeros

ROUNDS, SETTLED = 2000, 1e-12


class Masses(NamedTuple):
    spent: Floats  # (masses, lanes, steps): years in the lane
    held: Floats  # (masses, lanes, knots)
    arriving: Floats  # (masses, lanes, steps): of each cohort, when it comes to the lane
    settled: bool


@compiled_bare
def move_forward(
    scratch: Scratch, code: ProjectionCode, lanes: Lanes, course: Course, fading: Fading, factor: float
) -> Masses:
    _, count, steps = course.decay.shape
    spent, arriving = zeros(scratch, 2, count, steps), zeros(scratch, 2, count, steps)
    held = zeros(scratch, 2, count, steps + 1)
    held[0, lanes.own, 0], held[1, lanes.own, 0] = 1.0, factor
    masses, entering = Masses(spent, held, arriving, False), empty(scratch, 2, steps)
    _fill(fading, masses, lanes.own)
    for _ in range(ROUNDS):
        change = 0.0
        for j in code.order:
            first, end = lanes.first[j], lanes.first[j + 1]
            if first < end and fading.cohorts[first, ARRIVING]:
                _enter(code, lanes, course, spent, j, entering)
                for m in range(2):
                    change = max(change, take_over(entering[m], arriving[m, first], code.has_cycle))
                for lane in range(first, end):
                    _fill(fading, masses, lane)
        if not change > SETTLED:
            return Masses(spent, held, arriving, True)
    return masses


@compiled_bare
def take_over(new: Floats, old: Floats, compares: bool) -> float:
    """Copy one row over another. Returns how much it changed, as a share of its size."""
    change, size = 0.0, 1e-300
    for i in range(len(new) if compares else 0):
        change, size = change + abs(new[i] - old[i]), size + abs(new[i])
    for i in range(len(new)):
        old[i] = new[i]
    return change / size


@compiled_bare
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


@compiled_bare
def _fill(fading: Fading, masses: Masses, lane: int) -> None:
    """A lane's pool from its arrivals, and the next lane's arrivals."""
    d, spent, held = len(fading.left) - 1, masses.spent, masses.held
    spent_0, spent_1, at_end_0, at_end_1 = spent[0, lane], spent[1, lane], held[0, lane, 1:], held[1, lane, 1:]
    for i in range(len(spent_0)):
        spent_0[i], spent_1[i], at_end_0[i], at_end_1[i] = 0.0, 0.0, 0.0, 0.0
    later = min(lane + 1, len(fading.cohorts) - 1)
    for m in range(2):
        coming, going, through = masses.arriving[m, lane], masses.arriving[m, later], fading.through[m * d, lane]
        for n in range(fading.cohorts[lane, LEAVING]):
            going[n] = coming[n] * through[n]
    for who, source, sign in ((ARRIVING, lane, 1.0), (LEAVING, later, -1.0)):
        step, mass_0, mass_1 = fading.step[lane, who], masses.arriving[0, source], masses.arriving[1, source]
        years_0, years_1 = fading.years[0, lane, who], fading.years[d, lane, who]
        left_0, left_1 = fading.left[0, lane, who], fading.left[d, lane, who]
        for n in range(fading.cohorts[lane, who]):
            at, policies, scaled = step[n], sign * mass_0[n], sign * mass_1[n]
            spent_0[at], spent_1[at] = spent_0[at] + policies * years_0[n], spent_1[at] + scaled * years_1[n]
            at_end_0[at], at_end_1[at] = at_end_0[at] + policies * left_0[n], at_end_1[at] + scaled * left_1[n]
    years_0, years_1 = fading.years[0, lane, STAYING], fading.years[d, lane, STAYING]
    left_0, left_1 = fading.left[0, lane, STAYING], fading.left[d, lane, STAYING]
    policies, scaled = held[0, lane, 0], held[1, lane, 0]
    for i in range(len(spent_0)):  # both masses at once, since each step waits for the one before
        spent_0[i], spent_1[i] = spent_0[i] + policies * years_0[i], spent_1[i] + scaled * years_1[i]
        policies, scaled = _pooled(policies * left_0[i], at_end_0[i]), _pooled(scaled * left_1[i], at_end_1[i])
        at_end_0[i], at_end_1[i] = policies, scaled


@compiled_bare
def _pooled(staying: float, change: float) -> float:
    """Once the last cohort has left, what seems to remain is only rounding."""
    return 0.0 if abs(staying + change) < -1e-11 * change else staying + change
