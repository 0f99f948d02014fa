"""How mass fades in a lane. Those who enter a state in one step are a cohort: they come at the step's middle.

A lane's mass is kept as one pool. A cohort is added to it on arrival, and what is left of the cohort is taken out
again when its in_state reaches the next lane. So a step costs the same however long the lanes are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare
from scaledflow.estimators.formulas.exponential import exponentiate
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.projection.code import ProjectionCode
from scaledflow.estimators.projection.course import Course, Lanes
from scaledflow.estimators.scratch import Scratch, empty, integers, places

STAYING, ARRIVING, LEAVING = range(3)
"""Who fades over the rest of a step: the pool from the step's start, or a cohort from when it comes or goes."""

SMALL = 0.02  # a hazard below this needs no exponential
_AT_ONCE = 1e-6  # years: a shorter step is that of a jump at once
_FATAL = 50.0  # nobody lives through a step with more hazard, and a sum of more would lose its digits


class Fading(NamedTuple):
    """For a unit of mass. The last axis has the steps, or the cohorts by their step of entry."""

    cohorts: Ints  # (lanes, 3): how many come, or go, before the end
    step: NDArray[np.uint32]  # (lanes, 3, steps): in which that happens
    rest: Floats  # (lanes, 3, steps): the years left of that step
    years: Floats  # (decays, lanes, 3, steps): how much of those it spends in the lane
    left: Floats  # (decays, lanes, 3, steps): what is left of it at the step's end
    through: Floats  # (decays, lanes, steps): what is left of it from arriving to leaving


@compiled_bare
def lay_fading(scratch: Scratch, code: ProjectionCode, lanes: Lanes, course: Course, state: int) -> Fading:
    """For a policy that starts in `state`."""
    knots, (decays, count, steps) = course.knots, course.decay.shape
    counts, step = integers(scratch, count, 3), places(scratch, count, 3, steps)
    rest = empty(scratch, count, 3, steps)
    years, left = empty(scratch, decays, count, 3, steps), empty(scratch, decays, count, 3, steps)
    through, work = empty(scratch, decays, count, steps), empty(scratch, steps + 1)
    for lane in range(count):
        counts[lane, STAYING] = steps
        for i in range(steps):
            step[lane, STAYING, i], rest[lane, STAYING, i] = i, knots[i + 1] - knots[i]
        if lane < lanes.first[-1] and code.reaches[state, lanes.state[lane]]:
            for who, edge in ((ARRIVING, lanes.lower[lane]), (LEAVING, lanes.upper[lane])):
                counts[lane, who] = _reaching(knots, edge, step[lane, who], rest[lane, who])
        for d in range(decays):
            decay = course.decay[d, lane]
            for who in range(3):
                when = step[lane, who, : counts[lane, who]]
                _fade(decay, when, rest[lane, who], years[d, lane, who], left[d, lane, who])
            _survive(decay, step[lane], rest[lane], work, through[d, lane, : counts[lane, LEAVING]])
    return Fading(counts, step, rest, years, left, through)


@compiled_bare
def _reaching(knots: Floats, in_state: float, step: NDArray[np.uint32], rest: Floats) -> int:
    """When each cohort has been so long in its state. Returns how many get that far."""
    if in_state == 0:
        for cohort in range(len(step)):
            step[cohort], rest[cohort] = cohort, knots[cohort + 1] - (knots[cohort] + knots[cohort + 1]) / 2
        return len(step)
    i, one = np.uint64(0), np.uint64(1)
    for cohort in range(len(step)):
        time = (knots[cohort] + knots[cohort + 1]) / 2 + in_state
        if in_state > _AT_ONCE > knots[cohort + 1] - knots[cohort]:  # they came on a date, and reach the edge on one
            time = knots[cohort] + in_state - 3 * FUZZ
        if time >= knots[-1]:
            return cohort
        while knots[i + one] <= time:
            i += one
        step[cohort], rest[cohort] = i, knots[i + one] - time
    return len(step)


@compiled_bare
def _fade(decay: Floats, step: NDArray[np.uint32], rest: Floats, years: Floats, left: Floats) -> None:
    large = 0
    for n in range(len(step)):
        left[n] = decay[step[n]]
    for n in range(len(step)):
        x = left[n] * rest[n]
        mean = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120))))
        years[n], left[n] = rest[n] * mean, 1 - x * mean
        large += abs(x) >= SMALL
    for n in range(len(step) if large else 0):
        force = decay[step[n]]
        if abs(force * rest[n]) >= SMALL:
            left[n] = math.exp(-force * rest[n])
            years[n] = (1 - left[n]) / force


@compiled_bare
def _survive(decay: Floats, step: NDArray[np.uint32], rest: Floats, before: Floats, through: Floats) -> None:
    hazard = 0.0
    for i in range(len(decay) if len(through) else 0):
        before[i] = hazard
        hazard += min(decay[i] * rest[STAYING, i], _FATAL)
    for n in range(len(through)):
        first, last = step[ARRIVING, n], step[LEAVING, n]
        if first == last:
            hazard = decay[first] * (rest[ARRIVING, n] - rest[LEAVING, n])
        else:
            ends = decay[first] * rest[ARRIVING, n] + decay[last] * (rest[STAYING, last] - rest[LEAVING, n])
            hazard = ends + (before[last] - before[first + 1])
        through[n] = -hazard
    exponentiate(through)
