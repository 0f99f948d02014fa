"""The knots of one policy: durations between which none of its formulas jumps, and no sum falls due."""

import math

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_inner
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate
from scaledflow.estimators.formulas.program import Program
from scaledflow.estimators.scratch import Scratch, borrowing, empty, full, in_use, release
from scaledflow.estimators.terms.contract import OwnPayment

BEFORE, AFTER, AT_JUMP = -1.0, 0.0, 1.0
"""On a date, a reserve holds all that is due then, none of it, or what is due in advance."""

_INSIDE = 1e-8  # how far within a step its ends are read
_MOST_BREAKS = 100_000
_READS_RESERVES = 4 | 8


def timing(program: Program, payment: OwnPayment) -> list[int]:
    """A lump sum's dates as `due_dates` takes them."""
    return [*map(program.fixed, (payment.start, payment.end, payment.per_year)), payment.in_advance]


@borrowing
def due_dates(machine: Machine, timing: Ints, term: float, first: float, last: float) -> Floats:
    """When a lump sum falls due on [first, last]. At the term only what is in arrears is paid."""
    own = machine.own
    start, end, per_year, in_advance = own[timing[0]], own[timing[1]], own[timing[2]], timing[3]
    first, last = first - FUZZ, min(last + FUZZ, term - FUZZ if in_advance else term + FUZZ)
    if per_year == 0:
        return full(machine.scratch, int(first <= start <= last), start)
    last = min(last, end - FUZZ if in_advance else end + FUZZ)
    low, high = max(math.ceil((first - start) * per_year), 1 - in_advance), math.floor((last - start) * per_year)
    dates = empty(machine.scratch, max(high + 1 - low, 0))
    for n in range(len(dates)):
        dates[n] = (per_year * start + low + n) / per_year  # one division, so anniversaries tie exactly
    return dates


@compiled_inner
def is_on_grid(machine: Machine, timing: Ints, per_year: float) -> bool:
    """Whether all the dates of a lump sum are multiples of 1 / per_year."""
    start, often = machine.own[timing[0]] * per_year, machine.own[timing[2]]
    between = per_year / often if often else 1.0
    return bool(start == np.floor(start) and between == np.floor(between))


@borrowing
def span(scratch: Scratch, first: float, last: float) -> Floats:
    knots = empty(scratch, 2)
    knots[0], knots[1] = first, last
    return knots


@borrowing
def merged(scratch: Scratch, knots: Floats, points: Floats) -> Floats:
    """The knots with those of some rising points that fall between them."""
    if not len(points):
        return knots
    both, one = empty(scratch, len(knots) + len(points)), np.uint64(1)  # unsigned places need no test for a sign
    both[0], last, count, n = knots[0], knots[0], one, np.uint64(0)
    for knot in knots[1:]:
        while n < np.uint64(len(points)) and points[n] < knot - FUZZ:
            if points[n] > last + FUZZ:
                both[count], last, count = points[n], points[n], count + one
            n += one
        both[count], last, count = knot, knot, count + one
    return both[:count]


@borrowing
def with_multiples(scratch: Scratch, knots: Floats, origin: float, per_year: float) -> Floats:
    """The knots, and every origin + k / per_year between them."""
    low = math.ceil((knots[0] - origin) * per_year)
    points = empty(scratch, max(math.ceil((knots[-1] - origin) * per_year) - low, 0))
    for n in range(len(points)):
        points[n] = origin + (low + n) / per_year
    return merged(scratch, knots, points)


@borrowing
def inside(scratch: Scratch, knots: Floats, shares: Floats) -> Floats:
    """The times at some rising shares of each step, shape (steps * shares,)."""
    times = empty(scratch, (len(knots) - 1) * len(shares))
    for n, share in enumerate(shares):
        for k in range(len(knots) - 1):
            times[np.uint64(k * len(shares) + n)] = knots[k] + share * (knots[k + 1] - knots[k])
    return times


@borrowing
def inputs_at(scratch: Scratch, times: Floats, entered: float, reserves: Floats, side: float) -> Floats:
    """The machine's inputs, shape (5, times), for a stay entered at some duration, with a factor of 1."""
    inputs = empty(scratch, 5, len(times))
    for n in range(len(times)):
        inputs[0, n], inputs[1, n], inputs[2, n], inputs[3, n], inputs[4, n] = times[n], times[n] - entered, 0, 0, 1
    if len(reserves):
        _read_reserves(reserves, side, inputs)
    return inputs


@borrowing
def if_read(machine: Machine, formula: int, reserves: Floats) -> Floats:
    """The reserves, or none where a formula does not need them."""
    return reserves[: len(reserves) if machine.formulas[formula, 4] & _READS_RESERVES else 0]


@compiled_inner
def _read_reserves(reserves: Floats, side: float, inputs: Floats) -> None:
    """`reserves` is as in `thiele.Solved`."""
    knots, one, last = reserves[0], np.uint64(1), np.uint64(reserves.shape[1] - 1)
    nudge, k = -FUZZ if side == BEFORE else FUZZ, np.uint64(0)
    for n in range(inputs.shape[1]):
        time = inputs[0, n]
        while k < last and knots[k + one] <= time + nudge:
            k += one
        while k and knots[k] > time + nudge:
            k -= one
        left = knots[min(k + one, last)] - time
        inputs[2, n] = reserves[1, k] + left * (reserves[2, k] + left * reserves[3, k])
        inputs[3, n] = reserves[5, k] + left * (reserves[6, k] + left * reserves[7, k])
        if side == AT_JUMP and abs(time - knots[k]) <= FUZZ:
            inputs[2, n], inputs[3, n] = inputs[2, n] + reserves[4, k], inputs[3, n] + reserves[8, k]


@borrowing
def with_breaks(machine: Machine, breaks: int, knots: Floats, entered: float, reserves: Floats) -> Floats:
    """The knots, and every point between them at which some formulas jump or bend. See `Program.breaks`."""
    scratch = machine.scratch
    far = inputs_at(scratch, span(scratch, 0.0, 128.0), entered, reserves[:0], AFTER)
    for n in range(machine.formulas[breaks, 2], machine.formulas[breaks, 3]):
        formula, is_linear, start, end = machine.switches[n]
        if is_linear:
            at_0, at_128 = evaluate(machine, formula, far)
            points = _crossings(scratch, at_0, (at_128 - at_0) / 128, machine.pool[start:end], knots[0], knots[-1])
            knots = merged(scratch, knots, points)
        else:
            knots = with_multiples(scratch, knots, 0.0, 12.0)  # two changes within a step would hide each other
            knots = merged(scratch, knots, _changes(machine, formula, knots, entered, reserves))
    return knots


@borrowing
def _crossings(scratch: Scratch, at_0: float, slope: float, levels: Floats, first: float, last: float) -> Floats:
    """When a line crosses some rising levels, or with none the whole numbers that it meets on [first, last]."""
    if not 0 < abs(slope) < np.inf:
        return empty(scratch, 0)
    least, most = at_0 + min(slope * first, slope * last), at_0 + max(slope * first, slope * last)
    if len(levels) > 8:  # most of a table's ages are out of reach
        levels = levels[max(_below(levels, least) - 1, 0) : _below(levels, most) + 1]
    low = np.ceil(least)
    count = len(levels) if len(levels) else int(min(abs(slope) * (last - first) + 1, _MOST_BREAKS))
    points = empty(scratch, count)
    for n in range(count):
        points[n if slope > 0 else count - 1 - n] = ((levels[n] if len(levels) else low + n) - at_0) / slope
    return points


@compiled_inner
def _below(levels: Floats, value: float) -> int:
    count = 0
    for n in range(len(levels)):
        count += levels[n] < value
    return count


@borrowing
def _changes(machine: Machine, formula: int, knots: Floats, entered: float, reserves: Floats) -> Floats:
    """Where a stepwise formula changes within a step, by bisection."""
    scratch = machine.scratch
    ends = inside(scratch, knots, span(scratch, _INSIDE, 1 - _INSIDE))
    for n in range(0, len(ends), 2):
        ends[n], ends[n + 1] = ends[n] + _INSIDE, ends[n + 1] - _INSIDE
    levels = evaluate(machine, formula, inputs_at(scratch, ends, entered, reserves, AFTER))
    points, count, middle = empty(scratch, 4 * len(ends)), 0, empty(scratch, 1)
    kept = in_use(scratch)
    for n in range(0, len(ends), 2):
        low, level = ends[n], levels[n]
        while low < ends[n + 1] and abs(level - levels[n + 1]) > 0 and count < len(points):
            high, next_level = ends[n + 1], levels[n + 1]
            while high - low > FUZZ:
                middle[0] = (low + high) / 2
                found = evaluate(machine, formula, inputs_at(scratch, middle, entered, reserves, AFTER))[0]
                release(scratch, kept)
                if found == level:
                    low = middle[0]
                else:
                    high, next_level = middle[0], found
            points[count], low, level, count = high, high, next_level, count + 1
    return points[:count]
