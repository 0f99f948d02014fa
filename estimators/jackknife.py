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
        variance: Floats = np.sum(sample.each(partial(_variance, figures=self)), axis=0)
        return np.sqrt(np.maximum(variance, 0.0))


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
        own, slot = spells[part], _slots(entry[part], exit[part], len(rows))
        terms, carry, exposure = figures.terms(slot)
        carry[:, : figures.tracked, : figures.tracked] -= np.eye(figures.tracked)
        moving = np.flatnonzero(carry[:, : figures.tracked].any(axis=(0, 2)))  # other states only gather mass
        change = np.ascontiguousarray(carry[:, moving])
        on_exit = _own_terms(slot[exit[part]], *own.weights, terms)
        ends = own.first, own.start, own.stop, own.state, own.weights[0], slot[entry[part]]
        observed, ended = _forwards(*ends, terms, on_exit, grid, moving, change, exposure)
        variance += observed + _carried(ended, moving, change)
    return variance


@compiled
def _slots(entry: Ints, exit: Ints, rows: int) -> Ints:
    """Number the rows that some spells use; NONE for the others, and in a spare last place."""
    slot, count = np.zeros(rows + 1, np.int32), 0
    for i in range(len(exit)):
        slot[entry[i]] = slot[exit[i]] = 1
    for r in range(rows):
        slot[r], count = count if slot[r] else NONE, count + slot[r]
    slot[NONE] = NONE
    return slot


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
    g = np.count_nonzero(reported)
    carry, exposure = np.zeros((g, states + 1, width)), np.zeros((g, states + 1, width))
    # A unit of mass in j is worth worth[j] + flow[j] * (discounted years left of the stretch).
    # One unit of H at risk there from now to the end of the interval costs cost[j].
    worth, cost = carry[-1], exposure[-1]
    gain, paid = np.empty(((states + 1) ** 2, width)), np.empty(width)

    end = len(time)
    while end > 0 and time[end - 1] > knots[-1]:
        end -= 1
    for k in range(len(knots) - 1, -1, -1):
        if reported[k]:
            g -= 1
            worth, cost = carry[g], exposure[g]
            for j in range(tracked):
                worth[j, j] = 1.0
        last = max(k - 1, 0)
        whole = discount[last, 0] * annuity(force[k, 0], knots[k] - knots[last])[0]
        flow = np.zeros((states + 1, width))
        _collect(flow, rate[k], 1.0, paid_in, mix)
        for on_knot in range(1, -1, -1):  # backwards: sums in advance, jumps on the knot, arrears, earlier jumps
            _collect(worth, advance[k] if on_knot else arrears[k], discount[k, 0] if k else 0.0, paid_in, mix)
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
    return carry, exposure


@compiled
def _collect(worth: Floats, amounts: Floats, scale: float, paid_in: Floats, mix: Floats) -> None:
    """Add the payments in each state to the last columns, which are the sums of payments."""
    for i in range(len(amounts)):
        for j in range(paid_in.shape[1] if amounts[i] else 0):
            for q in range(mix.shape[1]):
                worth[j, q - mix.shape[1]] += scale * amounts[i] * paid_in[i, j] * mix[i, q]


@compiled
def _own_terms(slot: Ints, weight: Floats, weight_after: Floats, terms: Floats) -> Floats:
    """Each spell's term at its stop. Fetched in a loop of their own, the cache misses overlap."""
    own = np.empty((len(slot), terms.shape[2]))
    for i in range(len(slot)):
        for q in range(terms.shape[2]):
            own[i, q] = weight[i] * terms[slot[i], 0, q] + weight_after[i] * terms[slot[i], 1, q]
    return own


@compiled
def _forwards(
    first: Flags,
    start: Floats,
    stop: Floats,
    state: Ints,
    weight: Floats,
    entry: Ints,
    terms: Floats,
    on_exit: Floats,
    grid: Floats,
    moving: Ints,
    change: Floats,
    exposure: Floats,
) -> tuple[Floats, Floats]:
    """Carry each policy's derivatives along the grid while it is observed, and then fold them into a covariance.

    Returns the sums of squares (grid, figures), and the covariance of those that ended in each interval.
    """
    times, width = len(grid), terms.shape[2]
    variance, ended = np.zeros((times, width)), np.zeros((times, width, width))
    own, held = np.zeros(width), np.empty(len(moving))
    g = 0
    for i in range(len(first)):
        if first[i]:
            g = 0
            for q in range(width):
                own[q] = 0.0
        for leaving in range(2):
            now, at_risk = (stop[i], weight[i]) if leaving else (start[i], 0.0)
            while g < times and grid[g] < now:
                g += 1
                at, j = np.uintp(min(g, times - 1)), np.uintp(state[i])  # unsigned, to spare the test for wrapping
                for n in range(len(moving)):
                    held[n] = own[moving[n]]
                for q in range(width):
                    derivative = own[q]
                    variance[np.uintp(g - 1), q] += derivative * derivative
                    for n in range(len(moving)):
                        derivative += held[n] * change[at, n, q]
                    own[q] = derivative - at_risk * exposure[at, j, q]
            if leaving:
                for q in range(width):
                    own[q] += on_exit[i, q]
            elif entry[i] != NONE:
                for q in range(width):
                    own[q] += weight[i] * terms[entry[i], 1, q]
        if g < times and (i + 1 == len(first) or first[i + 1]):
            for p in range(width):
                for q in range(p + 1):
                    ended[np.uintp(g), p, q] += own[p] * own[q]
    return variance, ended


def _carried(ended: Floats, moving: Ints, change: Floats) -> Floats:
    """The variance from policies no longer observed. Their derivatives move linearly, so their covariance does."""
    variance, covariance = np.empty(ended.shape[:2]), np.zeros(ended.shape[1:])
    ended = ended + np.tril(ended, -1).transpose(0, 2, 1)
    for g in range(len(ended)):
        covariance += covariance[:, moving] @ change[g]
        covariance += change[g].T @ covariance[moving] + ended[g]
        variance[g] = covariance.diagonal()
    return variance
