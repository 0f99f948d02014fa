"""The forward equation for one policy. Two masses move under the same forces: policies (0), and H over the size (1).

Over a step the mass in a lane fades at its force, and each jump takes its force times the years spent. Those who
arrive come at the middle of the step, and may jump once more within it. The error is of second order in the step.
"""

from typing import NamedTuple

from scaledflow.estimators.arrays import Floats, compiled_bare
from scaledflow.estimators.projection.code import ORIGIN, RESETS, TARGET, WEIGHS_SUMS, ProjectionCode
from scaledflow.estimators.projection.cohorts import Trace, fade, follow, share_in
from scaledflow.estimators.projection.course import Course, Lanes


class Masses(NamedTuple):
    """All start at 0. A first axis of 2 tells those there at a step's start from those who came in it."""

    spent: Floats  # (2, steps, lanes, masses): years in the lane
    held: Floats  # (knots, lanes, masses)
    gathered: Floats  # (knots, lanes, masses): the part of that which no longer belongs to a cohort
    entering: Floats  # (2, steps, states, masses): by a first jump in the step, and the whole cohort at its end


@compiled_bare
def move_forward(
    code: ProjectionCode, lanes: Lanes, course: Course, factor: float, masses: Masses, trace: Trace
) -> None:
    knots, decay, (spent, held, gathered, entering) = course.knots, course.decay, masses
    steps = len(knots) - 1
    gathered[0, lanes.own, 0], gathered[0, lanes.own, 1] = 1.0, factor
    for i in range(steps):
        h = knots[i + 1] - knots[i]
        for lane in range(len(lanes.state)):
            if lanes.upper[lane] > 1e300:
                for m in range(2):
                    years, left = fade(decay[m, lane, i], h)
                    spent[0, i, lane, m] += gathered[i, lane, m] * years
                    gathered[i + 1, lane, m] += gathered[i, lane, m] * left
        _jump(code, lanes, course, spent[0, i], i, entering[0, i])
        for j in range(len(code.states)):
            if lanes.first[j + 1] > lanes.first[j] and (entering[0, i, j, 0] or entering[0, i, j, 1]):
                pieces = follow(knots, lanes, j, i, i, trace)
                for m in range(2):
                    mass = entering[0, i, j, m]
                    for p in range(pieces):
                        years, left = fade(decay[m, trace.lane[p], i], trace.years[p])
                        spent[1, i, trace.lane[p], m] += mass * years
                        mass *= left
                    entering[1, i, j, m] = mass
        _jump(code, lanes, course, spent[1, i], i, entering[1, i])
        for j in range(len(code.states)):
            if lanes.first[j + 1] == lanes.first[j] + 1:
                for m in range(2):
                    gathered[i + 1, lanes.first[j], m] += entering[1, i, j, m]
            elif lanes.first[j + 1] > lanes.first[j] and (entering[1, i, j, 0] or entering[1, i, j, 1]):
                _spread(code, lanes, course, j, i, masses, trace)
    for knot in range(steps + 1):
        for lane in range(len(lanes.state)):
            for m in range(2):
                held[knot, lane, m] += gathered[knot, lane, m]


@compiled_bare
def _jump(code: ProjectionCode, lanes: Lanes, course: Course, spent: Floats, i: int, entering: Floats) -> None:
    for arc in range(len(lanes.arcs)):
        lane, jump, force = lanes.arcs[arc, 0], lanes.arcs[arc, 1], course.force[arc, i]
        target = code.jumps[jump, TARGET]
        if target != code.jumps[jump, ORIGIN]:
            entering[target, 0] += force * spent[lane, 0]
            scaled = spent[lane, 0] if code.jumps[jump, RESETS] else spent[lane, 1] * course.carry[arc, i]
            entering[target, 1] += force * scaled


@compiled_bare
def _spread(
    code: ProjectionCode, lanes: Lanes, course: Course, j: int, entry: int, masses: Masses, trace: Trace
) -> None:
    """Add a new cohort to the later steps, until it is gathered in its state's last lane."""
    knots, decay, (spent, held, gathered, entering) = course.knots, course.decay, masses
    pieces, weighs = follow(knots, lanes, j, entry, len(knots) - 2, trace), code.states[j, WEIGHS_SUMS]
    policies, scaled = entering[1, entry, j, 0], entering[1, entry, j, 1]
    for p in range(pieces):
        i, lane = trace.step[p], trace.lane[p]
        if i > entry:
            years, left = fade(decay[0, lane, i], trace.years[p])
            spent[0, i, lane, 0] += policies * years
            policies *= left
            if decay[1, lane, i] != decay[0, lane, i]:
                years, left = fade(decay[1, lane, i], trace.years[p])
            spent[0, i, lane, 1] += scaled * years
            scaled *= left
        if p + 1 == pieces and i + 2 < len(knots):
            gathered[i + 1, lane, 0] += policies
            gathered[i + 1, lane, 1] += scaled
        elif p + 1 == pieces or trace.step[p + 1] > i:
            for other in range(lanes.first[j] if weighs else lane, lanes.first[j + 1] if weighs else lane + 1):
                share = share_in(knots, lanes, other, entry, i + 1) if weighs else 1.0
                held[i + 1, other, 0] += policies * share
                held[i + 1, other, 1] += scaled * share
