"""Tell when a `2daj` estimate has blown up or left its valid range."""

import math

import numpy as np

from scaledflow.estimators.arrays import Floats, compiled
from scaledflow.estimators.methods.estimate import Estimate
from scaledflow.estimators.model import Model
from scaledflow.estimators.samples.rows import RowArrays

ROUNDING = 1e-9
DRIFT = 2.0  # times the sampling noise, which is itself about twice a standard error


def instability(
    estimate: Estimate, model: Model, stable: Estimate | None = None, horizon: float | None = None
) -> str | None:
    """One sentence on the first fault up to the horizon, or None.

    A fault is a negative scaled occupation. But an estimate can be wrong by many standard errors and stay in
    range, so give `stable` too: `separable.atoms(...).estimate(factor)` for the same sample and factor. It is a
    fault to stray from that by more than DRIFT times the root of the summed squares of the scaled exits so far.
    """
    rows = estimate.layers[0].rows
    times = np.unique(rows.time if horizon is None else rows.time[rows.time <= horizon])
    occupation, _ = _paths(estimate, model, times)
    negative = ~(occupation >= -ROUNDING)  # NaN too
    fault, expected = negative, occupation
    if stable is not None:
        expected, noise = _paths(stable, model, times)
        fault = negative | (np.abs(occupation - expected) > DRIFT * noise[:, None] + ROUNDING)
    if not fault.any():
        return None
    at, state = np.unravel_index(np.argmax(fault), fault.shape)
    found = f"the scaled occupation of '{model.states[state]}' is {occupation[at, state]:.4g}"
    if negative[at, state]:
        what = f"leaves its valid range at {times[at]:.4g} years, where {found}"
    else:
        what = f"becomes unstable at {times[at]:.4g} years, where {found} against a stable {expected[at, state]:.4g}"
    return f"2daj {what}, so do not rely on its figures from then on, and use the estimator 'separable' instead."


def _paths(estimate: Estimate, model: Model, times: Floats) -> tuple[Floats, Floats]:
    """The occupation just after each time (times, states), and the noise of the scaled exits so far (times,)."""
    (moves,) = estimate.layers
    rows, mass = moves.rows, np.zeros(len(model.states) + 1)
    mass[estimate.state] = moves.initial
    exits = moves.left * (model.scaled[rows.origin] & rows.jumps & (rows.origin != rows.target))
    return _walk(rows.arrays, moves.left, moves.arrived, exits, mass, times)


@compiled
def _walk(
    rows: RowArrays, left: Floats, arrived: Floats, exits: Floats, mass: Floats, times: Floats
) -> tuple[Floats, Floats]:
    time, _, origin, target = rows
    occupation, noise = np.empty((len(times), len(mass) - 1)), np.empty(len(times))
    r, squares = 0, 0.0
    for t in range(len(times)):
        while r < len(time) and time[r] <= times[t]:
            mass[origin[r]] -= left[r]
            mass[target[r]] += arrived[r]
            squares += exits[r] ** 2
            r += 1
        for j in range(len(mass) - 1):
            occupation[t, j] = mass[j]
        noise[t] = math.sqrt(squares)
    return occupation, noise
