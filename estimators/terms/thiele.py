"""Thiele's equation for a single life, by collocation at two Gauss points a step.

    V'(t) = (log(1 + interest) + force(t)) V(t) - rate(t) - force(t) death benefit(t, V(t))

Steps are a month at most, so V is good to about nine digits. Each step is a linear map of V. The maps are worked out
in one vectorised loop, so that only a product and a sum wait for the step before.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, compiled_inner
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate, evaluate_into
from scaledflow.estimators.recurrences import roll_back
from scaledflow.estimators.scratch import empty, in_use, release, zeros
from scaledflow.estimators.terms.knots import (
    AFTER,
    due_dates,
    inputs_at,
    is_on_grid,
    merged,
    span,
    with_breaks,
    with_multiples,
)
from scaledflow.estimators.terms.technical import TechnicalCode

_OFFSET = math.sqrt(3) / 6  # of the Gauss points from the middle of a step
_ROUNDS = 50
_READS_RESERVE = 4

# The rows of `_Work.maps`. With V at a step's end, V at its start is KEPT V + ADDED, and its change a year backwards
# is LATE - LATE_FADE V at the later Gauss point, and likewise at the earlier one. KEPT is 0 where death is at once.
_KEPT, _ADDED, _LATE, _LATE_FADE, _EARLY, _EARLY_FADE = range(6)


class Solved(NamedTuple):
    """`reserves` has a column for each knot: its time, and for V* and V*+ the value just before the next knot, two
    coefficients in the years left until then, and what is due in advance at this one. NaN where there is no value.
    Without a solution it has no rows.
    """

    reserves: Floats
    kept: int  # the scratch that it takes


class _Work(NamedTuple):
    """The points are the earlier Gauss points of all steps, and then the later ones."""

    knots: Floats
    at_knots: Floats  # the machine's inputs
    at_points: Floats
    due: Floats  # (lumps, knots): how often each is
    force: Floats  # (points,), as are the next three
    rate: Floats
    death: Floats  # the death benefit is death + slope V
    slope: Floats
    lumps: Floats  # (2, knots): all that is due, and one lump's amounts
    maps: Floats  # (6, steps)
    values: Floats  # (knots,): V with all that is due then


@compiled_inner
def nothing_solved(machine: Machine) -> Solved:
    release(machine.scratch, 0)
    return Solved(empty(machine.scratch, 0, 9), 0)


@compiled_inner
def take_up(machine: Machine, own: Floats, code: TechnicalCode, before: Solved, solves: bool) -> Solved:
    """Make a policy the one at hand, and give back all the scratch of the one before.

    With the same technical terms as that one, it has the same reserves. Otherwise it has none, unless it `solves`.
    """
    is_alike = len(before.reserves) > 0
    for place in code.places:
        is_alike &= machine.own[place] == own[place]
    for n in range(int(is_alike), len(own)):
        machine.own[n] = own[n]
    if is_alike:
        release(machine.scratch, before.kept)
        return before
    nothing = nothing_solved(machine)
    return solve(machine, code) if solves else nothing


@compiled_inner
def solve(machine: Machine, code: TechnicalCode) -> Solved:
    """For the policy in `machine.own`, whose first place gets the amount that equivalence asks for."""
    own, scratch = machine.own, machine.scratch
    if not len(code.fixed):
        return Solved(empty(scratch, 0, 9), 0)
    interest, end, term = math.log1p(own[code.fixed[0]]), max(own[code.fixed[1]], 1e-6), own[code.fixed[2]]
    own[0] = 0.0
    knots = with_breaks(machine, code.breaks, span(scratch, 0.0, end), 0.0, empty(scratch, 0, 9))
    for lump in code.lumps:
        if not is_on_grid(machine, lump[2:], 12.0):
            knots = merged(scratch, knots, due_dates(machine, lump[2:], term, 0.0, end))
    knots = with_multiples(scratch, knots, 0.0, 12.0)
    solved = Solved(empty(scratch, 9, len(knots)), in_use(scratch))
    work = _lay_out(machine, code, knots, solved.reserves[:0])

    tried = gap = 0.0
    for which in range(2):
        rows = solved.reserves[1 + 4 * which :]
        for attempt in range(_ROUNDS):  # the secant method, which needs one step unless the death benefit bends in V
            before_issue = _reserve(machine, code, which, interest, work, rows)
            step = 1.0 if attempt == 0 else before_issue * (own[0] - tried) / (gap - before_issue)
            if which or not code.solves or (attempt > 1 and not abs(step) > 1e-11 * abs(own[0])):
                break
            if abs(step) < np.inf and attempt < _ROUNDS - 2:
                tried, gap, own[0] = own[0], before_issue, own[0] + step
            else:
                own[0] = np.nan
        _parabolas(work, rows)
    for k in range(len(knots)):
        solved.reserves[0, k] = knots[k]
    release(scratch, solved.kept)
    return solved


@compiled_inner
def _lay_out(machine: Machine, code: TechnicalCode, knots: Floats, no_reserves: Floats) -> _Work:
    scratch, steps = machine.scratch, len(knots) - 1
    points, due = empty(scratch, 2 * steps), zeros(scratch, len(code.lumps), steps + 1)
    for side, share in enumerate((0.5 - _OFFSET, 0.5 + _OFFSET)):
        times = points[side * steps :]
        for k in range(steps):
            times[k] = knots[k] + share * (knots[k + 1] - knots[k])
    for n, lump in enumerate(code.lumps):
        k = 0
        for date in due_dates(machine, lump[2:], machine.own[code.fixed[2]], 0.0, knots[-1]):
            while k < steps and knots[np.uint64(k)] < date - 2 * FUZZ:
                k += 1
            due[n, np.uint64(k)] += 1
    at_knots = inputs_at(scratch, knots, 0.0, no_reserves, AFTER)
    at_points = inputs_at(scratch, points, 0.0, no_reserves, AFTER)
    by_point = evaluate(machine, code.force, at_points), points, empty(scratch, 2 * steps), zeros(scratch, 2 * steps)
    rest = empty(scratch, 2, steps + 1), empty(scratch, 6, steps), empty(scratch, steps + 1)
    return _Work(knots, at_knots, at_points, due, *(by_point + rest))


@compiled_inner
def _reserve(machine: Machine, code: TechnicalCode, which: int, interest: float, work: _Work, rows: Floats) -> float:
    """V* or V*+ at every knot. Returns its value before issue. `rows` are its four of `Solved.reserves`."""
    lumps, in_advance, amounts = work.lumps[0], rows[3], work.lumps[1]
    for k in range(len(lumps)):
        lumps[k], in_advance[k] = 0.0, 0.0
    for n, lump in enumerate(code.lumps):
        evaluate_into(machine, lump[which], work.at_knots, amounts)
        due, is_in_advance = work.due[n], lump[5]
        for k in range(len(lumps)):
            amount = due[k] * amounts[k]
            amount = amount if due[k] else 0.0
            lumps[k], in_advance[k] = lumps[k] + amount, in_advance[k] + is_in_advance * amount

    evaluate_into(machine, code.rates[which], work.at_points, work.rate)
    reads_reserve, values = machine.formulas[code.deaths[which], 4] & _READS_RESERVE, work.values
    for _ in range(_ROUNDS):  # Newton's method, where the death benefit depends on the reserve
        evaluate_into(machine, code.deaths[which], work.at_points, work.death)
        if reads_reserve:
            _linearise(machine, code.deaths[which], work)
        _map_steps(interest, work)
        kept, added = work.maps[_KEPT], work.maps[_ADDED]
        values[-1] = lumps[-1]
        for k in range(len(kept)):
            values[k] = added[k] + lumps[k]
        roll_back(kept, values)
        for k in range(len(kept) - 1 if np.isnan(values[0]) else -1, -1, -1):  # what follows a certain death needs none
            values[k] = added[k] + lumps[k] + (kept[k] * values[k + 1] if kept[k] else 0.0)
        if not (reads_reserve and _move_stages(work, rows) > 1e-11):
            break
    return float(values[0])


@compiled_inner
def _linearise(machine: Machine, formula: int, work: _Work) -> None:
    death, slope, stages, kept = work.death, work.slope, work.at_points[2], in_use(machine.scratch)
    for n in range(len(stages)):
        slope[n] = 1e-7 * (abs(stages[n]) + abs(death[n]) + 1e-3)
        stages[n] += slope[n]
    nudged = evaluate(machine, formula, work.at_points)
    for n in range(len(stages)):
        stages[n] -= slope[n]
        slope[n] = (nudged[n] - death[n]) / slope[n]
        death[n] -= slope[n] * stages[n]
    release(machine.scratch, kept)


@compiled_inner
def _map_steps(interest: float, work: _Work) -> None:
    knots, _, _, _, force, rate, death, slope, _, maps, _ = work
    steps, certain = len(knots) - 1, 0
    late_force, late_rate, late_death, late_slope = force[steps:], rate[steps:], death[steps:], slope[steps:]
    for k in range(steps):
        h, is_certain = knots[k + 1] - knots[k], force[k] == np.inf
        force_1, force_2 = late_force[k], force[k]
        force_1, force_2 = 0.0 if is_certain else force_1, 0.0 if is_certain else force_2
        fade_1, fade_2 = interest + force_1 * (1 - late_slope[k]), interest + force_2 * (1 - slope[k])
        gain_1, gain_2 = late_rate[k] + force_1 * late_death[k], rate[k] + force_2 * death[k]
        a, b = 1 + fade_1 * h / 4, fade_1 * h * (0.25 - _OFFSET)
        c, d = fade_2 * h * (0.25 + _OFFSET), 1 + fade_2 * h / 4
        inverse = 1 / (a * d - b * c)
        late, late_fade = (gain_1 * d - gain_2 * b) * inverse, (fade_1 * d - fade_2 * b) * inverse
        early, early_fade = (gain_2 * a - gain_1 * c) * inverse, (fade_2 * a - fade_1 * c) * inverse
        maps[_KEPT, k], maps[_ADDED, k] = 1 - h * (late_fade + early_fade) / 2, h * (late + early) / 2
        maps[_LATE, k], maps[_LATE_FADE, k], maps[_EARLY, k], maps[_EARLY_FADE, k] = late, late_fade, early, early_fade
        certain += is_certain
    for k in range(steps if certain else 0):
        if force[k] == np.inf and abs(slope[k] - 1) > 1e-6:  # death now, and its benefit as at the step's start
            for row in range(len(maps)):
                maps[row, k] = 0.0
            maps[_ADDED, k] = (death[k] + (death[k] - late_death[k]) * (0.25 / _OFFSET - 0.5)) / (1 - slope[k])


@compiled_inner
def _parabolas(work: _Work, rows: Floats) -> None:
    """V on each step, in the years left of it: a row for each power."""
    knots, maps, values = work.knots, work.maps, work.values
    constant, linear, square = rows[0], rows[1], rows[2]
    kept, added = maps[_KEPT], maps[_ADDED]
    for k in range(len(kept)):
        later, at_once = values[k + 1], added[k]
        constant[k] = later if kept[k] else at_once
    for k in range(len(kept)):
        late = maps[_LATE, k] - maps[_LATE_FADE, k] * constant[k]
        bend = (maps[_EARLY, k] - maps[_EARLY_FADE, k] * constant[k] - late) * (0.25 / _OFFSET)
        linear[k], square[k] = late - 2 * bend * (0.5 - _OFFSET), bend / (knots[k + 1] - knots[k])
    constant[-1], linear[-1], square[-1] = 0.0, 0.0, 0.0


@compiled_inner
def _move_stages(work: _Work, rows: Floats) -> float:
    """Put V at the points among their inputs. Returns how far it moved, as a share of its size."""
    knots, stages, moved, largest = work.knots, work.at_points[2], 0.0, 1e-300
    _parabolas(work, rows)
    for k in range(len(knots) - 1):
        value, linear, square = rows[0, k], rows[1, k], rows[2, k]
        for n, share in ((k, 0.5 + _OFFSET), (k + len(knots) - 1, 0.5 - _OFFSET)):
            left = share * (knots[k + 1] - knots[k])
            stage = value + left * (linear + left * square)
            moved, largest, stages[n] = max(moved, abs(stage - stages[n])), max(largest, abs(stage)), stage
    return moved / largest
