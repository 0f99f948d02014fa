"""Standard errors of `saj`: the infinitesimal jackknife by policy, in time linear in the policies.

A backward pass finds what a unit of mass in each state is worth to each figure. That gives every row of the
table two terms, such that a policy's derivative is the sum over its rows of h * first + h' * second.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scaledflow.estimators import saj
from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.contract import Contract
from scaledflow.estimators.discount import Curve
from scaledflow.estimators.sample import Sample, Shard
from scaledflow.estimators.schedule import Schedule
from scaledflow.estimators.spells import NONE
from scaledflow.estimators.transitions import Table, moment_start
from scaledflow.estimators.valuation import UNDISCOUNTED, annuity

Z_95 = 1.959963984540054
TERMS_HELD = 2**26  # numbers in memory at once; a larger sample goes through in parts


@dataclass(frozen=True)
class Errors:
    occupation: Floats  # (grid, states)
    accumulated: Floats  # (grid, payments + 1), the total last


@dataclass(frozen=True)
class Figures:
    """Linear figures of one fit: the occupation of the first `tracked` states, then sums of payments."""

    table: Table
    share: Floats
    reserve_on_jumps: Floats
    schedule: Schedule
    tracked: int
    mix: Floats  # (payments, sums)

    @classmethod
    def of(cls, sample: Sample, contract: Contract, curve: Curve, grid: Floats, tracked: int, mix: Floats) -> "Figures":
        table = sample.table
        share = saj.shares(table, sample.state, len(sample.model.states))
        schedule = Schedule.of(contract, [curve], sample.start, grid)
        return cls(table, share, contract.reserve_on_jumps(table.rows), schedule, tracked, mix)

    @classmethod
    def reserve(cls, sample: Sample, contract: Contract, curve: Curve, horizon: float) -> "Figures":
        return cls.of(sample, contract, curve, np.array([horizon]), 0, np.ones((len(contract.payments), 1)))

    @property
    def width(self) -> int:
        return int(self.tracked + self.mix.shape[1])

    def terms(self, slot: Ints) -> tuple[Floats, Floats, Floats]:
        """What each row is worth to the figures at the end of its grid interval, and what carries them on.

        Returns the terms (slots, 2, figures) of the rows that have a slot; the worth of a unit of mass at each
        interval's start (grid, states, figures); and the cost of being at risk throughout it (the same shape).
        """
        table, rows = self.table, self.table.rows
        terms = np.zeros((slot.max(initial=NONE) + 1, 2, self.width))
        weights = table.weight, table.weight_after, table.scaled_at_risk, self.share, self.reserve_on_jumps
        moves = rows.time, rows.step, rows.origin, rows.target
        return terms, *_backwards(*moves, *weights, self.schedule, self.tracked, self.mix, slot, terms)

    def every_term(self) -> Floats:
        """For a single figure, the terms of all rows. Shape (rows, 2)."""
        return self.terms(np.arange(len(self.share), dtype=np.int32))[0][:, :, 0]

    def errors(self, sample: Sample) -> Floats:
        """Shape (grid, figures)."""
        return np.sqrt(np.maximum(np.sum(sample.each(partial(_variance, figures=self)), axis=0), 0.0))


def grid_errors(sample: Sample, contract: Contract, grid: Floats) -> Errors:
    """Standard errors of the scaled occupation and the undiscounted accumulated cash flows."""
    states, payments = len(sample.model.states), len(contract.payments)
    mix = np.hstack([np.eye(payments), np.ones((payments, 1))])
    errors = Figures.of(sample, contract, UNDISCOUNTED, grid, states, mix).errors(sample)
    return Errors(errors[:, :states], errors[:, states:])


def reserve_error(sample: Sample, contract: Contract, curve: Curve, horizon: float) -> float:
    return float(Figures.reserve(sample, contract, curve, horizon).errors(sample)[0, 0])


def _variance(shard: Shard, figures: Figures) -> Floats:
    """The sum of the shard's squared derivatives, shape (grid, figures)."""
    spells, rows = shard.spells, figures.table.rows
    entry, exit = shard.placement(rows)
    grid = figures.schedule.knots[figures.schedule.reported]
    variance = np.zeros((len(grid), figures.width))
    parts = 1 + 2 * figures.width * min(len(rows), len(spells)) // TERMS_HELD
    firsts = np.append(np.flatnonzero(spells.first), len(spells))
    edges = firsts[np.linspace(0, len(firsts) - 1, parts + 1).astype(int)]
    for part in map(slice, edges[:-1], edges[1:]):
        slot = _slots(entry[part], exit[part], len(rows))
        own = spells[part]
        ends = own.start, own.stop, own.state, own.target, slot[entry[part]], slot[exit[part]]
        variance += _forwards(own.first, *ends, *own.weights, grid, figures.tracked, *figures.terms(slot))
    return variance


def _slots(entry: Ints, exit: Ints, rows: int) -> Ints:
    """Number the rows that some spells use; NONE for the others, and in a spare last place."""
    used = np.zeros(rows + 1, bool)
    used[entry], used[exit], used[NONE] = True, True, False
    return np.where(used, np.cumsum(used, dtype=np.int32) - np.int32(1), np.int32(NONE))


@compiled
def _backwards(
    time: Floats,
    step: Ints,
    origin: Ints,
    target: Ints,
    weight: Floats,
    weight_after: Floats,
    at_risk: Floats,
    share: Floats,
    reserve: Floats,
    schedule: Schedule,
    tracked: int,
    mix: Floats,
    slot: Ints,
    terms: Floats,
) -> tuple[Floats, Floats]:
    knots, reported, discount, force, rate, arrears, advance, paid_in, paid_on, window, fixed, pays_reserve = schedule
    (payments, states), width = paid_in.shape, terms.shape[2]
    g = int(reported.sum())
    carry, exposure = np.zeros((g + 1, states + 1, width)), np.zeros((g + 1, states + 1, width))
    # A unit of mass in j is worth worth[j] + flow[j] * (discounted years left of the stretch).
    worth, flow = np.zeros((states + 1, width)), np.zeros((states + 1, width))
    cost = np.zeros((states + 1, width))  # of one unit of H at risk, from now to the end of the interval
    gain, paid = np.empty(((states + 1) ** 2, width)), np.empty(width)

    def collect(into: Floats, amounts: Floats, k: int, scale: float) -> None:
        for i in range(payments):
            for j in range(states if amounts[k, i] else 0):
                for q in range(tracked, width):
                    into[j, q] += scale * amounts[k, i] * paid_in[i, j] * mix[i, q - tracked]

    end = int(np.searchsorted(time, knots[-1], side="right"))
    for k in range(len(knots) - 1, -1, -1):
        if reported[k]:
            carry[g], exposure[g] = worth, cost
            g -= 1
            worth[:], cost[:] = 0.0, 0.0
            for j in range(tracked):
                worth[j, j] = 1.0
        last = max(k - 1, 0)
        whole = discount[last, 0] * annuity(force[k, 0], knots[k] - knots[last])[0]
        flow[:] = 0.0
        collect(flow, rate, k, 1.0)
        for on_knot in (True, False):  # backwards: sums in advance, jumps on the knot, arrears, earlier jumps
            collect(worth, advance if on_knot else arrears, k, discount[k, 0] if k else 0.0)
            while end > 0 and (time[end - 1] == knots[k] if on_knot else time[end - 1] > knots[last]):
                start, now = moment_start(time, step, end - 1), time[end - 1]
                so_far, fading = annuity(force[k, 0], now - knots[last])
                rest = whole - discount[last, 0] * so_far
                for r in range(start, end):
                    j, to = origin[r], target[r]
                    for q in range(width):
                        paid[q] = 0.0
                    for i in range(payments):
                        if paid_on[i, j, to] and window[i, 0] <= now < window[i, 1]:
                            amount = (fixed[i] + pays_reserve[i] * reserve[r]) * discount[last, 0] * fading
                            for q in range(tracked, width):
                                paid[q] += amount * mix[i, q - tracked]
                    per_unit = 1 / at_risk[r] if to != NONE and at_risk[r] > 0 else 0.0
                    for q in range(width):
                        old, new = worth[j, q] + flow[j, q] * rest, worth[to, q] + flow[to, q] * rest + paid[q]
                        gain[r - start, q] = (weight_after[r] * new - weight[r] * old) * per_unit
                        if slot[r] != NONE:
                            terms[slot[r], 0, q] = cost[j, q] - share[r] * old
                            terms[slot[r], 1, q] = share[r] * new - cost[to, q]
                for r in range(start, end):
                    for q in range(width):
                        worth[origin[r], q] += gain[r - start, q]
                        cost[origin[r], q] += share[r] * gain[r - start, q]
                end = start
        for j in range(states):
            for q in range(tracked, width):
                worth[j, q] += flow[j, q] * whole
    carry[0], exposure[0] = worth, cost
    return carry[:-1], exposure[:-1]


@compiled
def _forwards(
    first: Flags,
    start: Floats,
    stop: Floats,
    state: Ints,
    target: Ints,
    entry: Ints,
    exit: Ints,
    weight: Floats,
    weight_after: Floats,
    grid: Floats,
    tracked: int,
    terms: Floats,
    carry: Floats,
    exposure: Floats,
) -> Floats:
    """Carry each policy's derivatives along the grid while it is observed; then fold it into a covariance."""
    times, width = len(grid), terms.shape[2]
    variance, ended = np.zeros((times, width)), np.zeros((times, width, width))
    own, held = np.zeros(width), np.empty(tracked)
    g = 0
    for i in range(len(first)):
        if first[i]:
            own[:], g = 0.0, 0
        for leaving in (False, True):
            row, now = (exit[i], stop[i]) if leaving else (entry[i], start[i])
            at_risk = weight[i] if leaving else 0.0
            while g < times and grid[g] < now:
                for q in range(width):
                    variance[g, q] += own[q] * own[q]
                g += 1
                if g == times:
                    break
                for j in range(tracked):
                    held[j], own[j] = own[j], 0.0
                for j in range(tracked):
                    for q in range(width):
                        own[q] += held[j] * carry[g, j, q]
                for q in range(width):
                    own[q] -= at_risk * exposure[g, state[i], q]
            if g < times and row != NONE:
                after = weight_after[i] * (target[i] != NONE) if leaving else weight[i]
                for q in range(width):
                    own[q] += at_risk * terms[row, 0, q] + after * terms[row, 1, q]
        if g < times and (i + 1 == len(first) or first[i + 1]):
            for p in range(width):
                for q in range(width):
                    ended[g, p, q] += own[p] * own[q]
    return variance + _carried(ended, carry, tracked)


@compiled
def _carried(ended: Floats, carry: Floats, tracked: int) -> Floats:
    """The variance from policies no longer observed. Their derivatives move linearly, so their covariance does."""
    times, width, _ = ended.shape
    variance, covariance = np.empty((times, width)), np.zeros((width, width))
    for g in range(times):
        for _ in range(2):  # once from each side
            moved = np.zeros((width, width))
            for p in range(width):
                for q in range(width):
                    moved[q, p] = covariance[p, q] if q >= tracked else 0.0
                    for j in range(tracked):
                        moved[q, p] += covariance[p, j] * carry[g, j, q]
            covariance = moved
        for p in range(width):
            for q in range(width):
                covariance[p, q] += ended[g, p, q]
            variance[g, p] = covariance[p, p]
    return variance
