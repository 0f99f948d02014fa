"""A fit of `saj` as step functions of time: the mass in each transient state, and the H at risk there.

Slot k is the time between moments k - 1 and k. The moments are those of the transition table, and the edges of cells:
stretches of a quarter at most, in which no curve bends and no figure is reported. An edge comes after all else at its
time. A channel is a transient state in the scaled estimate or, after those, in the classic one.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled_bare
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.methods.estimate import less
from scaledflow.estimators.samples.rows import Rows
from scaledflow.estimators.samples.sample import Sample, Shard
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


class Placing(NamedTuple):
    """What puts any shard's spells among the slots."""

    rows: Rows
    slot_of_row: Ints
    place: Ints  # each state's, as in `Passages`
    estimates: int

    def of(self, shard: Shard) -> Passages:
        spells, place, (entry, exit) = shard.spells, self.place, shard.placement(self.rows)
        entry = np.where(entry == NONE, np.roll(exit, 1), entry)
        weights = (np.array([h, np.ones(len(spells))][: self.estimates]) for h in spells.weights)
        ends = self.slot_of_row[entry], self.slot_of_row[exit]
        return Passages(*ends, place[spells.state], place[spells.target], *weights)


class SlotFit(NamedTuple):
    slots: Slots
    spells: Passages  # none, where they are in shards elsewhere
    placing: Placing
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


def fit_slots(sample: Sample, grid: Floats, curves: Sequence[Curve], classic: bool) -> SlotFit:
    """Up to the last of the rising times in `grid`, and with the classic estimate if that is asked for."""
    table, transient = sample.table, sample.model.transient
    rows, states, estimates = table.rows, int(transient.sum()), 1 + classic
    slots, slot_of_row = _lay_out(sample, grid, curves)
    place = np.append(np.where(transient, np.cumsum(transient) - 1, states), NONE).astype(np.int64)

    r = np.flatnonzero(rows.jumps & (slot_of_row < len(slots.key)))
    weights = (np.array([h[r], table.count[r]][:estimates]) for h in (table.weight, table.weight_after))
    jumps = Passages(slot_of_row[r], slot_of_row[r], place[rows.origin[r]], place[rows.target[r]], *weights)

    mass, at_risk = np.zeros((2, len(slots.key), estimates * states))
    mass[0, place[sample.state] :: states] = 1.0
    placing, left = Placing(rows, slot_of_row, place, estimates), rows.origin != NONE
    grains = [Grain.of(float(h[left].sum()), 2 * int(table.count[left].sum())) for h in (table.weight, table.count)]
    shape = estimates, len(mass) + 2, states, 2
    if isinstance(sample, Shard):
        change = _changes(stays := placing.of(sample), grains, shape)
    else:
        stays = Passages._make(column[..., :0].copy() for column in jumps)
        change = sum(sample.each(partial(_shard_changes, placing, grains, shape)), np.zeros(shape))
    for n in range(estimates):
        _recurse(jumps, n, change[n], mass, at_risk)
    return SlotFit(slots, stays, placing, jumps, states, mass, at_risk)


def _shard_changes(placing: Placing, grains: Sequence[Grain], shape: tuple[int, ...], shard: Shard) -> Floats:
    return _changes(placing.of(shard), grains, shape)


def _changes(spells: Passages, grains: Sequence[Grain], shape: tuple[int, ...]) -> Floats:
    """Of the H at risk, by estimate, slot and state, in two parts. Those of shards add up exactly."""
    change = np.zeros(shape)
    for n in range(len(change)):
        _add_changes(spells, n, grains[n], change[n])
    return change


def _lay_out(sample: Sample, grid: Floats, curves: Sequence[Curve]) -> tuple[Slots, Ints]:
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
def _add_changes(spells: Passages, n: int, grain: Grain, change: Floats) -> None:
    for i in range(len(spells.exit)):
        high, low = cut(spells.weight[n, i], grain)
        for k, sign in ((spells.entry[i] + 1, 1.0), (spells.exit[i] + 1, -1.0)):
            change[k, spells.origin[i], 0] += sign * high
            change[k, spells.origin[i], 1] += sign * low


@compiled_bare
def _recurse(jumps: Passages, n: int, change: Floats, mass: Floats, at_risk: Floats) -> None:
    """Fill in the channels of estimate n, from their mass in the first slot."""
    states = change.shape[1]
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
