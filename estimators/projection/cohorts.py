"""How mass fades in a lane. Those who enter a state in one step are a cohort: they come at the step's middle.

A lane's mass is kept as one pool. A cohort is added to it on arrival, and what is left of the cohort is taken out
again when its in_state reaches the next lane. So a step costs the same however long the lanes are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Floats, Ints, compiled_inner
from scaledflow.estimators.formulas.exponential import exponentiate
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.projection.code import ProjectionCode
from scaledflow.estimators.projection.course import Course, Lanes
from scaledflow.estimators.scratch import Scratch, borrowing, empty, integers, places

STAYING, ARRIVING, LEAVING = range(3)
"""Who fades over the rest of a step: the pool from the step's start, or a cohort from when it comes or goes."""

SMALL = 0.02  # a hazard below this needs no exponential
_AT_ONCE = 1e-6  # years: a shorter step is that of a jump at once
_FATAL = 50.0  # nobody lives through a step with more hazard, and a sum of more would lose its digits
_UNEVEN = -1


class Fading(NamedTuple):
    """For a unit of mass. The last axis has the steps, or the cohorts by their step of entry."""

    cohorts: Ints  # (lanes, 3): how many come, or go, before the end
    delay: Ints  # (lanes, 3): after how many steps they do, if that is the same for all
    step: NDArray[np.uint32]  # (lanes, 3, steps): otherwise, in which
    rest: Floats  # (lanes, 3, steps): the years left of that step
    years: Floats  # (decays, lanes, 3, steps): how much of those it spends in the lane
    left: Floats  # (decays, lanes, 3, steps): what is left of it at the step's end
    through: Floats  # (decays, lanes, steps): what is left of it from arriving to leaving


class When(NamedTuple):
    """The steps in which some cohorts come or go. Mostly each year has the same knots, and so they follow in a row."""

    delay: int
    step: NDArray[np.uint32]  # (cohorts,), read only where the delay is uneven


@compiled_inner
def when(fading: Fading, lane: int, who: int) -> When:
    return When(fading.delay[lane, who], fading.step[lane, who, : fading.cohorts[lane, who]])


@borrowing
def picked(by_step: Floats, steps: When, room: Floats) -> Floats:
    """For each cohort, the value in its step. `room` may be used for them."""
    if steps.delay != _UNEVEN:
        return by_step[steps.delay : steps.delay + len(steps.step)]
    for n in range(len(steps.step)):
        room[n] = by_step[steps.step[n]]
    return room[: len(steps.step)]


@compiled_inner
def add_at(by_step: Floats, steps: When, sign: float, x: Floats, y: Floats) -> None:
    """Add sign x y of each cohort to the value in its step."""
    if steps.delay != _UNEVEN:
        into = by_step[steps.delay :]
        for n in range(len(steps.step)):
            into[n] += sign * x[n] * y[n]
    else:
        for n in range(len(steps.step)):
            by_step[steps.step[n]] += sign * x[n] * y[n]


@compiled_inner
def lay_fading(scratch: Scratch, code: ProjectionCode, lanes: Lanes, course: Course, state: int) -> Fading:
    """For a policy that starts in `state`."""
    knots, (decays, count, steps) = course.knots, course.decay.shape
    counts, delay, step = integers(scratch, count, 3), integers(scratch, count, 3), places(scratch, count, 3, steps)
    rest, through = empty(scratch, count, 3, steps), empty(scratch, decays, count, steps)
    years, left = empty(scratch, decays, count, 3, steps), empty(scratch, decays, count, 3, steps)
    fading, work = Fading(counts, delay, step, rest, years, left, through), empty(scratch, 6, steps + 1)
    for lane in range(count):
        whole, arriving, counts[lane, STAYING] = rest[lane, STAYING], rest[lane, ARRIVING], steps
        for i in range(steps):
            whole[i] = knots[i + 1] - knots[i]
        if lane < lanes.first[-1] and code.reaches[state, lanes.state[lane]]:
            if lane == lanes.first[lanes.state[lane]]:
                counts[lane, ARRIVING] = steps
                for i in range(steps):
                    arriving[i] = knots[i + 1] - (knots[i] + knots[i + 1]) / 2
            else:
                counts[lane, ARRIVING], delay[lane, ARRIVING] = counts[lane - 1, LEAVING], delay[lane - 1, LEAVING]
                for n in range(counts[lane, ARRIVING]):
                    step[lane, ARRIVING, n], arriving[n] = step[lane - 1, LEAVING, n], rest[lane - 1, LEAVING, n]
            going = _reaching(knots, lanes.upper[lane], step[lane, LEAVING], rest[lane, LEAVING])
            counts[lane, LEAVING], delay[lane, LEAVING] = going
        for d in range(decays):
            decay = course.decay[d, lane]
            for who in range(3):
                if counts[lane, who]:
                    force = picked(decay, when(fading, lane, who), work[0])
                    _fade(force, rest[lane, who], years[d, lane, who], left[d, lane, who])
            if counts[lane, LEAVING]:
                comes, goes = when(fading, lane, ARRIVING), when(fading, lane, LEAVING)
                _survive(decay, comes, goes, rest[lane], work, through[d, lane, : counts[lane, LEAVING]])
    return fading


@compiled_inner
def _reaching(knots: Floats, in_state: float, step: NDArray[np.uint32], rest: Floats) -> tuple[int, int]:
    """When each cohort has been so long in its state. Returns how many get that far, and their delay."""
    i, one, count, uneven = np.uint64(0), np.uint64(1), 0, 0
    for cohort in range(len(step)):
        time = (knots[cohort] + knots[cohort + 1]) / 2 + in_state
        if in_state > _AT_ONCE > knots[cohort + 1] - knots[cohort]:  # they came on a date, and reach the edge on one
            time = knots[cohort] + in_state - 3 * FUZZ
        if time >= knots[-1]:
            break
        while knots[i + one] <= time:
            i += one
        step[cohort], rest[cohort], count = i, knots[i + one] - time, count + 1
    delay = int(step[0]) if count else 0
    for cohort in range(count):
        uneven += step[cohort] != delay + cohort
    return count, _UNEVEN if uneven else delay


@compiled_inner
def _fade(force: Floats, rest: Floats, years: Floats, left: Floats) -> None:
    large = 0
    for n in range(len(force)):
        x = force[n] * rest[n]
        mean = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120))))
        years[n], left[n] = rest[n] * mean, 1 - x * mean
        large += abs(x) >= SMALL
    for n in range(len(force) if large else 0):
        if abs(force[n] * rest[n]) >= SMALL:
            left[n] = math.exp(-force[n] * rest[n])
            years[n] = (1 - left[n]) / force[n]


@compiled_inner
def _survive(decay: Floats, comes: When, goes: When, rest: Floats, work: Floats, through: Floats) -> None:
    before, whole, hazard = work[0], rest[STAYING], 0.0
    before[0] = 0.0
    for i in range(len(decay)):
        hazard += min(decay[i] * whole[i], _FATAL)
        before[i + 1] = hazard
    first, last = picked(decay, comes, work[1]), picked(decay, goes, work[2])
    since, until = picked(before[1:], comes, work[3]), picked(before, goes, work[4])
    span, after_coming, after_going = picked(whole, goes, work[5]), rest[ARRIVING], rest[LEAVING]
    for n in range(len(through)):
        ends = first[n] * after_coming[n] + last[n] * (span[n] - after_going[n])
        through[n] = -(ends + (until[n] - since[n]))
    for n in range(len(through) if comes.delay == goes.delay or min(comes.delay, goes.delay) == _UNEVEN else 0):
        if goes.step[n] == (comes.step[n] if comes.delay == _UNEVEN else comes.delay + n):
            through[n] = -first[n] * (after_coming[n] - after_going[n])
    exponentiate(through)
