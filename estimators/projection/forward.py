"""The forward equation for one policy. Two masses move under the same forces: policies (0), and H over the size (1).

Over a step the mass in a lane fades at its force, and each jump takes its force times the years spent. Those who
arrive come at the middle of the step. The error is of second order in the step.

One state after another is followed through all the steps, so that the loops are long and plain. Where the states
form a cycle, that is repeated until the arrivals settle.
"""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, compiled, compiled_bare
from scaledflow.estimators.projection.code import ORIGIN, RESETS, TARGET, ProjectionCode
from scaledflow.estimators.projection.cohorts import ARRIVING, LEAVING, STAYING, Fading
from scaledflow.estimators.projection.course import Course, Lanes

ROUNDS, SETTLED = 2000, 1e-12


class Masses(NamedTuple):
    spent: Floats  # (masses, lanes, steps): years in the lane
    held: Floats  # (masses, lanes, knots)
    arriving: Floats  # (masses, lanes, steps): of each cohort, when it comes to the lane
    settled: bool


@compiled
def move_forward(code: ProjectionCode, lanes: Lanes, course: Course, fading: Fading, factor: float) -> Masses:
    _, count, steps = course.decay.shape
    spent, held, arriving = np.zeros((2, count, steps)), np.zeros((2, count, steps + 1)), np.zeros((2, count, steps))
    held[0, lanes.own, 0], held[1, lanes.own, 0] = 1.0, factor
    masses, entering = Masses(spent, held, arriving, False), np.empty((2, steps))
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
    for m in range(2):
        d, spent, held = min(m, len(fading.left) - 1), masses.spent[m, lane], masses.held[m, lane]
        for i in range(len(spent)):
            spent[i], held[i + 1] = 0.0, 0.0
        for n in range(fading.cohorts[lane, LEAVING]):
            masses.arriving[m, lane + 1, n] = masses.arriving[m, lane, n] * fading.through[d, lane, n]
        for who, source, sign in ((ARRIVING, lane, 1.0), (LEAVING, min(lane + 1, len(fading.cohorts) - 1), -1.0)):
            step, years, left = fading.step[lane, who], fading.years[d, lane, who], fading.left[d, lane, who]
            mass, at_end = masses.arriving[m, source], held[1:]
            for n in range(fading.cohorts[lane, who]):
                spent[step[n]] += sign * mass[n] * years[n]
                at_end[step[n]] += sign * mass[n] * left[n]
        years, left, pool = fading.years[d, lane, STAYING], fading.left[d, lane, STAYING], held[0]
        for i in range(len(spent)):
            spent[i] += pool * years[i]
            pool = pool * left[i] + held[i + 1]
            if abs(pool) < -1e-11 * held[i + 1]:  # the last cohort has left, and this is only rounding
                pool = 0.0
            held[i + 1] = pool
