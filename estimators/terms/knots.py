"""The knots of one policy: durations between which none of its formulas jumps, and no sum falls due."""

import math

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled, compiled_bare
from scaledflow.estimators.formulas.machine import FUZZ, Machine, evaluate
from scaledflow.estimators.formulas.program import Program
from scaledflow.estimators.terms.contract import OwnPayment

BEFORE, AFTER, AT_JUMP = -1.0, 0.0, 1.0
"""On a date, a reserve holds all that is due then, none of it, or what is due in advance."""

_INSIDE = 1e-8  # how far within a step its ends are read
_MOST_BREAKS = 100_000


def timing(program: Program, payment: OwnPayment) -> list[int]:
    """A lump sum's dates as `due_dates` takes them."""
    return [*map(program.fixed, (payment.start, payment.end, payment.per_year)), payment.in_advance]


@compiled
def due_dates(own: Floats, timing: Ints, term: float, first: float, last: float) -> Floats:
    """When a lump sum falls due on [first, last]. At the term only what is in arrears is paid."""
    start, end, per_year, in_advance = own[timing[0]], own[timing[1]], own[timing[2]], timing[3]
    first, last = first - FUZZ, min(last + FUZZ, term - FUZZ if in_advance else term + FUZZ)
    if per_year == 0:
        return np.full(int(first <= start <= last), start)
    last = min(last, end - FUZZ if in_advance else end + FUZZ)
    low, high = max(math.ceil((first - start) * per_year), 1 - in_advance), math.floor((last - start) * per_year)
    dates = np.empty(max(high + 1 - low, 0))
    for n in range(len(dates)):
        dates[n] = (per_year * start + low + n) / per_year  # one division, so anniversaries tie exactly
    return dates


@compiled
def span(first: float, last: float) -> Floats:
    knots = np.empty(2)
    knots[0], knots[1] = first, last
    return knots


@compiled
def merged(knots: Floats, points: Floats) -> Floats:
    """The knots with those of some rising points that fall between them."""
    both = np.empty(len(knots) + len(points))
    both[0], count, n = knots[0], 1, 0
    for k in range(1, len(knots)):
        while n < len(points) and points[n] < knots[k] - FUZZ:
            both[count] = points[n]
            count += points[n] > both[count - 1] + FUZZ
            n += 1
        both[count] = knots[k]
        count += 1
    return both[:count]


@compiled
def with_multiples(knots: Floats, origin: float, per_year: float) -> Floats:
    """The knots, and every origin + k / per_year between them."""
    low = math.ceil((knots[0] - origin) * per_year)
    points = np.empty(max(math.ceil((knots[-1] - origin) * per_year) - low, 0))
    for n in range(len(points)):
        points[n] = origin + (low + n) / per_year
    return merged(knots, points)


@compiled
def inside(knots: Floats, shares: Floats) -> Floats:
    """The times at some rising shares of each step, shape (steps * shares,)."""
    times = np.empty((len(knots) - 1) * len(shares))
    for k in range(len(knots) - 1):
        for n in range(len(shares)):
            times[k * len(shares) + n] = knots[k] + shares[n] * (knots[k + 1] - knots[k])
    return times


@compiled
def inputs_at(times: Floats, entered: float, reserves: Floats, side: float) -> Floats:
    """The machine's inputs, shape (5, times), for a stay entered at some duration, with a factor of 1."""
    inputs = np.empty((5, len(times)))
    for n in range(len(times)):
        inputs[0, n], inputs[1, n], inputs[2, n], inputs[3, n], inputs[4, n] = times[n], times[n] - entered, 0, 0, 1
    if len(reserves):
        _read_reserves(reserves, side, inputs)
    return inputs


@compiled_bare
def _read_reserves(reserves: Floats, side: float, inputs: Floats) -> None:
    """`reserves` is as `technical.solve` gives it."""
    k, last = 0, len(reserves) - 1
    for n in range(inputs.shape[1]):
        time = inputs[0, n]
        near = time - FUZZ if side == BEFORE else time + FUZZ
        while k < last and reserves[k + 1, 0] <= near:
            k += 1
        while k > 0 and reserves[k, 0] > near:
            k -= 1
        left = reserves[min(k + 1, last), 0] - time
        on_date = side == AT_JUMP and abs(time - reserves[k, 0]) <= FUZZ
        for row, at in ((2, 1), (3, 5)):
            value = reserves[k, at] + left * (reserves[k, at + 1] + left * reserves[k, at + 2])
            inputs[row, n] = value + reserves[k, at + 3] if on_date else value


@compiled
def with_breaks(machine: Machine, breaks: int, knots: Floats, entered: float, reserves: Floats) -> Floats:
    """The knots, and every point between them at which some formulas jump or bend. See `Program.breaks`."""
    far = inputs_at(span(0.0, 128.0), entered, reserves[:0], AFTER)
    for n in range(machine.formulas[breaks, 2], machine.formulas[breaks, 3]):
        formula, is_linear, start, end = machine.switches[n]
        if is_linear:
            at_0, at_128 = evaluate(machine, formula, far)
            points = _crossings(at_0, (at_128 - at_0) / 128, machine.pool[start:end], knots[0], knots[-1])
            knots = merged(knots, points)
        else:
            knots = with_multiples(knots, 0.0, 12.0)  # two changes within a step would hide each other
            knots = merged(knots, _changes(machine, formula, knots, entered, reserves))
    return knots


@compiled
def _crossings(at_0: float, slope: float, levels: Floats, first: float, last: float) -> Floats:
    """When a line crosses some rising levels, or with none the whole numbers that it meets on [first, last]."""
    if not 0 < abs(slope) < np.inf:
        return np.empty(0)
    low = np.ceil(at_0 + min(slope * first, slope * last))
    count = len(levels) if len(levels) else int(min(abs(slope) * (last - first) + 1, _MOST_BREAKS))
    points = np.empty(count)
    for n in range(count):
        points[n if slope > 0 else count - 1 - n] = ((levels[n] if len(levels) else low + n) - at_0) / slope
    return points


@compiled
def _changes(machine: Machine, formula: int, knots: Floats, entered: float, reserves: Floats) -> Floats:
    """Where a stepwise formula changes within a step, by bisection."""
    ends = inside(knots, span(_INSIDE, 1 - _INSIDE))
    for n in range(0, len(ends), 2):
        ends[n], ends[n + 1] = ends[n] + _INSIDE, ends[n + 1] - _INSIDE
    levels = evaluate(machine, formula, inputs_at(ends, entered, reserves, AFTER))
    points, count = np.empty(4 * len(ends)), 0
    for n in range(0, len(ends), 2):
        low, level = ends[n], levels[n]
        while low < ends[n + 1] and abs(level - levels[n + 1]) > 0 and count < len(points):
            high, next_level = ends[n + 1], levels[n + 1]
            while high - low > FUZZ:
                middle = (low + high) / 2
                found = evaluate(machine, formula, inputs_at(np.full(1, middle), entered, reserves, AFTER))[0]
                if found == level:
                    low = middle
                else:
                    high, next_level = middle, found
            points[count], low, level, count = high, high, next_level, count + 1
    return points[:count]
