"""The way of those who enter a state in one step: they come at its middle, and pass through the state's lanes."""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare
from scaledflow.estimators.projection.course import Lanes


class Trace(NamedTuple):
    """Room for a cohort's pieces: stretches of one step in one lane. Shapes are (steps + lanes,)."""

    step: Ints
    lane: Ints
    years: Floats
    mass: Floats  # at the piece's start


@compiled_bare
def fade(decay: float, years: float) -> tuple[float, float]:
    """For a unit of mass under a constant force: the years that it spends, and what is left of it."""
    x = decay * years
    if abs(x) < 0.02:
        mean = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120))))
        return years * mean, 1 - x * mean
    left = math.exp(-x)
    return (1 - left) / decay, left


@compiled_bare
def follow(knots: Floats, lanes: Lanes, state: int, entry_step: int, last_step: int, trace: Trace) -> int:
    """Fill in a cohort's pieces, up to `last_step` or until it is in the state's last lane. Returns their number."""
    lane, last_lane = lanes.first[state], lanes.first[state + 1] - 1
    entry = (knots[entry_step] + knots[entry_step + 1]) / 2
    now, gathered, count = entry, knots[entry_step + 1] + lanes.lower[last_lane], 0
    for i in range(entry_step, last_step + 1):
        while entry + lanes.upper[lane] < knots[i + 1]:
            trace.step[count], trace.lane[count], trace.years[count] = i, lane, entry + lanes.upper[lane] - now
            now, lane, count = entry + lanes.upper[lane], lane + 1, count + 1
        trace.step[count], trace.lane[count], trace.years[count] = i, lane, knots[i + 1] - now
        now, count = knots[i + 1], count + 1
        if now >= gathered:
            break
    return count


@compiled_bare
def share_in(knots: Floats, lanes: Lanes, lane: int, entry_step: int, knot: int) -> float:
    """The share of a cohort that is in a lane at a knot. In truth it came all through its step."""
    least, most = knots[knot] - knots[entry_step + 1], knots[knot] - knots[entry_step]
    return float(np.maximum(min(most, lanes.upper[lane]) - max(least, lanes.lower[lane]), 0.0) / (most - least))
