"""A fit of `saj` as step functions of time: the mass in each transient state, and the H at risk there.

Slot k is the time between moments k - 1 and k. The moments are those of the transition table, and the edges of cells:
stretches of a quarter at most, in which no curve bends and no figure is reported. An edge comes after all else at its
time. A channel is a transient state in the scaled estimate or, after those, in the classic one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.methods.estimate import less
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.samples.transitions import Grain, cut

_CELLS_A_YEAR = 4


class Slots(NamedTuple):
    key: Floats  # (slots,): the time at which it ends, and a little more at an edge
    bucket: Ints  # the first slot whose key is in each of some equal stretches of time, or later
    buckets_a_year: float
    opening: int  # the slot of those who are observed from the start
    cell: Ints  # (slots,)
    bounds: Floats  # (slots, 2): its start and its end, in years since its cell began
    edges: Floats  # (cells,): where each ends. The first has no length
    interval: Ints  # (cells,): the first grid time that is not before it
    discount: Floats  # (cells, curves, 2): the discount factor as it begins, and its force of interest


class Passages(NamedTuple):
    """Spells, or rows of the transition table, among the slots. Each is at risk in the slots (entry, exit]."""

    entry: Ints
    exit: Ints  # the number of slots, for one that ends after them all
    origin: Ints  # its place among the transient states
    target: Ints  # their number for an absorbing state, and NONE without a jump
    weight: Floats  # (estimates, passages): H, and perhaps the number of policies
    weight_after: Floats


class SlotFit(NamedTuple):
    slots: Slots
    spells: Passages
    jumps: Passages
    states: int  # transient ones
    mass: Floats  # (slots, channels), as is `at_risk`
    at_risk: Floats

    @property
    def share(self) -> Floats:
        """The mass that a unit of H at risk stands for."""
        return np.asarray(np.divide(self.mass, self.at_risk, out=np.zeros_like(self.mass), where=self.at_risk > 0))

    @property
    def unobserved(self) -> Floats:
        """The mass with nobody at risk."""
        return np.where(self.at_risk > 0, 0.0, self.mass)


def fit_slots(sample: Shard, grid: Floats, curves: Sequence[Curve], classic: bool) -> SlotFit:
    """Up to the last of the rising times in `grid`, and with the classic estimate if that is asked for."""
    table, spells, transient = sample.table, sample.spells, sample.model.transient
    rows, states, estimates = table.rows, int(transient.sum()), 1 + classic
    slots, slot_of_row = _lay_out(sample, grid, curves)
    place = np.append(np.where(transient, np.cumsum(transient) - 1, states), NONE).astype(np.int64)

    entry, exit = sample.placement(rows)
    entry = np.where(entry == NONE, np.roll(exit, 1), entry)
    weights = (np.array([h, np.ones(len(spells))][:estimates]) for h in spells.weights)
    stays = Passages(slot_of_row[entry], slot_of_row[exit], place[spells.state], place[spells.target], *weights)
    r = np.flatnonzero(rows.jumps & (slot_of_row < len(slots.key)))
    weights = (np.array([h[r], table.count[r]][:estimates]) for h in (table.weight, table.weight_after))
    jumps = Passages(slot_of_row[r], slot_of_row[r], place[rows.origin[r]], place[rows.target[r]], *weights)

    mass, at_risk = np.zeros((2, len(slots.key), estimates * states))
    mass[0, place[sample.state] :: states] = 1.0
    for n in range(estimates):
        grain = Grain.of(float(stays.weight[n].sum()), 2 * len(spells))
        _recurse(stays, jumps, n, grain, np.zeros((len(mass) + 2, states, 2)), mass, at_risk)
    return SlotFit(slots, stays, jumps, states, mass, at_risk)


def _lay_out(sample: Shard, grid: Floats, curves: Sequence[Curve]) -> tuple[Slots, Ints]:
    """The slots, and the one that each row of the table ends."""
    rows, start, horizon = sample.table.rows, sample.start, grid[-1]
    bends = (start + curve.maturities[:-1] for curve in curves)
    edges = np.unique(np.concatenate([[start], grid, *bends, np.arange(horizon * _CELLS_A_YEAR) / _CELLS_A_YEAR]))
    edges = edges[(start <= edges) & (edges <= horizon)]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (rows.time[1:] != rows.time[:-1]) | (rows.step[1:] != rows.step[:-1])
    moments = rows.time[is_new & (rows.time <= horizon)]
    before = np.searchsorted(moments, edges, "right")
    time = np.insert(moments, before, edges)
    key = np.maximum.accumulate(np.insert(moments, before, edges + 2 * FUZZ))
    slot_of_row = np.minimum(np.cumsum(is_new) - 1 + np.searchsorted(edges, rows.time), len(time))

    cell, origins = np.searchsorted(before + np.arange(len(edges)), np.arange(len(time))), np.append(start, edges[:-1])
    bounds = np.stack([np.append(start, time[:-1]), time], axis=1) - origins[cell, None]
    logs = np.array([[curve.log_discount(ends - start) for curve in curves] for ends in (origins, edges)])
    force = (logs[0] - logs[1]) / np.maximum(edges - origins, FUZZ)
    discount = np.stack([np.exp(logs[0]), force]).T.copy()

    buckets_a_year = len(key) / (horizon - start + 1)
    bucket = np.searchsorted(((key - start) * buckets_a_year).astype(int), np.arange(len(key) + 2))
    opening = int(len(moments) > 0 and moments[0] == start)
    interval = np.searchsorted(grid, edges)
    return Slots(key, bucket, buckets_a_year, opening, cell, bounds, edges, interval, discount), slot_of_row


@compiled_bare
def _recurse(
    spells: Passages, jumps: Passages, n: int, grain: Grain, change: Floats, mass: Floats, at_risk: Floats
) -> None:
    """Fill in the channels of estimate n, from their mass in the first slot."""
    states = change.shape[1]
    for i in range(len(spells.exit)):
        high, low = cut(spells.weight[n, i], grain)
        for k, sign in ((spells.entry[i] + 1, 1.0), (spells.exit[i] + 1, -1.0)):
            change[k, spells.origin[i], 0] += sign * high
            change[k, spells.origin[i], 1] += sign * low
    r, first = 0, n * states
    for k in range(1, len(mass)):
        for j in range(states):
            change[k, j, 0] += change[k - 1, j, 0]
            change[k, j, 1] += change[k - 1, j, 1]
            mass[k, first + j], at_risk[k, first + j] = mass[k - 1, first + j], change[k, j, 0] + change[k, j, 1]
        while r < len(jumps.exit) and jumps.exit[r] < k:
            j = first + jumps.origin[r]
            share = mass[k - 1, j] / at_risk[k - 1, j] if at_risk[k - 1, j] > 0 else 0.0
            mass[k, j] = less(mass[k, j], share * jumps.weight[n, r])
            if jumps.target[r] < states:
                mass[k, first + jumps.target[r]] += share * jumps.weight_after[n, r]
            r += 1
