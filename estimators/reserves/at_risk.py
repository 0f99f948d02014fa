"""How well the data cover an estimate: the numbers at risk, and mass that nobody was there to move."""

from dataclasses import dataclass

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.methods import saj
from scaledflow.estimators.methods.estimate import add_by_cell, less, start_mass
from scaledflow.estimators.samples.sample import Sample
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.samples.transitions import moment_end


@dataclass(frozen=True)
class Unobserved:
    """Where scaled mass sat in a state with no H at risk. Shapes are (states,)."""

    since: Floats
    years: Floats
    most: Floats  # the largest such mass


def at_risk(sample: Sample, grid: Floats) -> Floats:
    """Policies at risk just before each grid time, or at 0 those observed from issue. Shape (grid, states)."""
    table, states = sample.table, len(sample.model.states)
    rows, cells = table.rows, np.zeros((len(grid), states + 1, states + 1))
    add_by_cell(rows.time, rows.origin, rows.target, table.count, np.nextafter(grid, -np.inf), cells)
    counts = np.cumsum(cells.sum(axis=1) - cells.sum(axis=2), axis=0)[:, :-1]
    if len(rows) and rows.time[0] == 0 and rows.step[0] == 0:
        counts[grid == 0, 0] = table.entering()[0]
    return np.asarray(counts * sample.model.transient + 0.0)


def unobserved(sample: Sample, horizon: float) -> Unobserved:
    table, states = sample.table, len(sample.model.states)
    rows, found = table.rows, np.zeros((3, states))
    weights = table.count, table.weight, table.weight_after, saj.shares(table, sample.state, states)
    mass, transient = start_mass(states, sample.state, 1.0), sample.model.transient
    _watch(rows.time, rows.step, rows.origin, rows.target, *weights, mass, transient, sample.start, horizon, found)
    return Unobserved(*found)


def first_lost_rise(sample: Sample, horizon: float) -> float | None:
    """When H first rose from 0 in a risk set whose H was all 0. The estimate cannot follow that."""
    table = sample.table
    lost = np.flatnonzero(table.scaled_at_risk == 0)
    lost = lost[table.rows[lost].jumps & (table.weight_after[lost] > 0) & (table.rows.time[lost] <= horizon)]
    return float(table.rows.time[lost[0]]) if len(lost) else None


@compiled
def _watch(
    time: Floats,
    step: Ints,
    origin: Ints,
    target: Ints,
    count: Floats,
    weight: Floats,
    weight_after: Floats,
    share: Floats,
    mass: Floats,
    transient: Flags,
    now: float,
    horizon: float,
    found: Floats,
) -> None:
    policies, scaled = np.zeros(len(mass)), np.zeros(len(mass))
    largest = np.zeros(len(mass))  # tells rounding in the running sum from a risk set that is truly there
    start = 0
    while start < len(time) and now < horizon:
        until = min(time[start], horizon)
        for j in range(len(transient)):
            empty = policies[j] == 0 or scaled[j] <= 1e-15 * largest[j]
            if transient[j] and empty and mass[j] > 1e-12 and until > now:
                found[0, j] = found[0, j] if found[1, j] else now
                found[1, j] += until - now
                found[2, j] = max(found[2, j], mass[j])
        end = moment_end(time, step, start)
        for r in range(start, end):
            j, k = origin[r], target[r]
            mass[j] = less(mass[j], share[r] * weight[r])
            mass[k] += share[r] * weight_after[r]
            policies[j], scaled[j] = policies[j] - count[r], scaled[j] - weight[r]
            policies[k], scaled[k] = policies[k] + count[r], scaled[k] + weight_after[r]
            if k != NONE:
                largest[k] = max(largest[k], scaled[k])
        start, now = end, until
