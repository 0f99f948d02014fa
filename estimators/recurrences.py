"""Loops over a row in which each number waits for the one before, arranged so that it waits less."""

import numpy as np

from scaledflow.estimators.arrays import Floats, compiled_fused, compiled_sum


@compiled_fused
def roll_forward(kept: Floats, values: Floats) -> None:
    """In place, values[k + 1] += kept[k] values[k]. Two steps make one, which halves the wait."""
    value = values[0]
    for pair in range(len(kept) // 2):
        k = 2 * pair
        first, second = values[k + 1], values[k + 2]
        values[k + 1] = kept[k] * value + first
        value = values[k + 2] = (kept[k + 1] * kept[k]) * value + (kept[k + 1] * first + second)
    if len(kept) % 2:
        values[-1] += kept[-1] * value


@compiled_fused
def roll_back(kept: Floats, values: Floats) -> None:
    """Likewise from the end: values[k] += kept[k] values[k + 1]."""
    value, one = values[-1], np.uint64(1)  # unsigned places need no test for a sign
    for pair in range(len(kept) // 2):
        k = np.uint64(len(kept) - 2 - 2 * pair)
        first, second = values[k + one], values[k]
        values[k + one] = kept[k + one] * value + first
        value = values[k] = (kept[k] * kept[k + one]) * value + (kept[k] * first + second)
    if len(kept) % 2:
        values[0] += kept[0] * value


@compiled_sum
def dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for n in range(len(x)):
        total += x[n] * y[n]
    return total
