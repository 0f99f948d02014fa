"""Standard errors of `saj`: the infinitesimal jackknife by policy, in time linear in the policies.

Let policy i count w_i times. A figure F then has se(F)^2 = the sum over i of (dF / dw_i)^2, at w = 1. `influence`
finds those derivatives.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, Map, compiled
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.contracts.payment_grid import PaymentGrid
from scaledflow.estimators.methods import saj
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED
from scaledflow.estimators.reserves.influence import FittedRows, Propagators, RowTerms, backwards, forwards
from scaledflow.estimators.samples.rows import Placement
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.spells import NONE, Spells
from scaledflow.estimators.samples.transitions import TransitionTable

Z_95 = 1.959963984540054
TERMS_HELD = 2**28  # numbers in memory at once; a larger sample goes through in parts
SPELLS_A_TASK = 2**19


@dataclass(frozen=True)
class Errors:
    """Standard errors on a grid, in the units of their figures: mass, and money for each unit of H."""

    occupation: Floats  # (grid, states)
    accumulated: Floats  # (grid, payments + 1), the total last


@dataclass(frozen=True)
class Figures:
    """Linear figures of one fit: the occupation of the first `tracked` states, then sums of payments."""

    table: TransitionTable
    share: Floats  # (rows,): p_j(t-) / I_j
    reserve_on_jumps: Floats  # (rows,)
    payment_grid: PaymentGrid
    tracked: int
    mix: Floats  # (payments, sums): how often each payment counts in each sum

    @classmethod
    def of(cls, sample: Sample, contract: Contract, curve: Curve, grid: Floats, tracked: int, mix: Floats) -> "Figures":
        """The figures at the rising times of `grid`, with payments discounted to the sample's start."""
        table = sample.table
        share = saj.shares(table, sample.state, len(sample.model.states))
        payment_grid = PaymentGrid.of(contract, [curve], sample.start, grid)
        return cls(table, share, contract.reserve_on_jumps(table.rows), payment_grid, tracked, mix)

    @classmethod
    def reserve(cls, sample: Sample, contract: Contract, curve: Curve, horizon: float) -> "Figures":
        """The one figure that is the reserve: all payments on (start, horizon], discounted to the start."""
        return cls.of(sample, contract, curve, np.array([horizon]), 0, np.ones((len(contract.payments), 1)))

    @property
    def width(self) -> int:
        """The number of figures."""
        return int(self.tracked + self.mix.shape[1])

    def terms(self, slot: Ints, count: int, map: Map = map) -> tuple[Floats, Floats, Floats]:
        """What each row is worth to the figures at the end of its grid interval, and what carries them on.

        Returns the terms (count, figures), placed as `_slots` says; the worth of a unit of mass at each interval's
        start (grid, states, figures); and the cost of being at risk throughout it (the same shape).
        """
        terms = np.zeros((count + 1, self.width))
        fitted = FittedRows(self.table.rows.arrays, self.table.weights, self.share, self.reserve_on_jumps)
        ends = self.payment_grid.reported.nonzero()[0]
        starts = np.zeros((2, len(ends), self.payment_grid.paid_in.shape[1] + 1, self.width))
        work = partial(backwards, fitted, self.payment_grid, self.tracked, self.mix, RowTerms(slot, terms), starts)
        list(map(work, self._knot_ranges(ends)))
        return terms, starts[0], starts[1]

    def _knot_ranges(self, ends: Ints) -> list[Ints]:
        """Grid intervals have nothing to do with each other, so they go in tasks of about so many rows."""
        knots, time = self.payment_grid.knots, self.table.rows.time
        if len(time) <= SPELLS_A_TASK:
            return [np.array([-1, len(knots) - 1])]
        task = time.searchsorted(knots[ends], "right") // SPELLS_A_TASK
        edges = [-1, *ends[:-1][np.diff(task) > 0], len(knots) - 1]
        return [np.array(pair, np.int64) for pair in pairwise(edges)]

    def every_term(self) -> Floats:
        """For a single figure, the first and second term of every row, as `influence` defines them. Shape (rows, 2)."""
        count = 2 * len(self.share)
        return self.terms(np.arange(0, 2 * count, 4, dtype=np.int64), count)[0][:-1].reshape(-1, 2)

    def errors(self, sample: Sample, map: Map = map) -> Floats:
        """Standard errors, shape (grid, figures). `map` may share a sample in this process among threads."""
        here = isinstance(sample, Shard)
        work = partial(_variance, figures=self, map=map) if here else partial(_variance, figures=self)
        variance: Floats = np.sum(sample.each(work), axis=0)
        return np.sqrt(np.maximum(variance, 0.0))


def grid_errors(sample: Sample, contract: Contract, grid: Floats, map: Map = map) -> Errors:
    """Standard errors of the scaled occupation and the undiscounted accumulated cash flows, at the times of `grid`."""
    states, payments = len(sample.model.states), len(contract.payments)
    mix = np.hstack([np.eye(payments), np.ones((payments, 1))])
    errors = Figures.of(sample, contract, UNDISCOUNTED, grid, states, mix).errors(sample, map)
    return Errors(errors[:, :states], errors[:, states:])


def reserve_error(sample: Sample, contract: Contract, curve: Curve, horizon: float) -> float:
    """The standard error of the sample's reserve up to `horizon` years since issue, for each unit of H."""
    return float(Figures.reserve(sample, contract, curve, horizon).errors(sample)[0, 0])


def _variance(shard: Shard, figures: Figures, map: Map = map) -> Floats:
    """The sum of the shard's squared derivatives, shape (grid, figures)."""
    spells, table, tracked = shard.spells, figures.table, figures.tracked
    entry, exit = placement = shard.placement(table.rows)
    grid = figures.payment_grid.knots[figures.payment_grid.reported]
    variance = np.zeros((len(grid), figures.width))
    parts = 1 + figures.width * min(len(table.rows), len(spells)) // TERMS_HELD
    for part in _whole_policies(spells.first, slice(0, len(spells)), parts):
        used = np.full(len(table.rows) + 1, parts == 1 and len(spells) >= len(table.rows) // 2)
        if not used[0]:
            used[entry[part]] = used[exit[part]] = True
        slot = np.empty(len(used), np.int64)
        terms, carry, exposure = figures.terms(slot, _slots(used, table.count, slot), map)
        carry[:, :tracked, :tracked] -= np.eye(tracked)
        moving = np.flatnonzero(carry[:, :tracked].any(axis=(0, 2)))  # other states only gather mass
        propagators = Propagators(grid, moving, np.ascontiguousarray(carry[:, moving]), exposure)
        blocks = _whole_policies(spells.first, part, 1 + (part.stop - part.start) // SPELLS_A_TASK)
        sums = list(map(partial(_follow, spells, placement, RowTerms(slot, terms), propagators), blocks))
        observed, ended = (np.sum(side, axis=0) for side in zip(*sums, strict=True))
        variance += observed + _carried(ended, propagators)
    return variance


def _follow(
    spells: Spells, placement: Placement, terms: RowTerms, propagators: Propagators, block: slice
) -> tuple[Floats, Floats]:
    return forwards(spells[block].arrays, Placement(placement.entry[block], placement.exit[block]), terms, propagators)


def _whole_policies(first: Flags, spells: slice, parts: int) -> list[slice]:
    """Cut a range of spells into near-equal parts, between policies."""
    edges = np.linspace(spells.start, spells.stop, parts + 1).astype(int).tolist()
    for n in range(1, parts):
        while not first[edges[n]]:
            edges[n] -= 1
    return [slice(*pair) for pair in pairwise(edges)]


@compiled
def _slots(used: Flags, count: Floats, slot: Ints) -> int:
    """Give each used row twice the place of its terms, and return their number.

    A row of one policy needs only their weighted sum, which halves the memory of continuous times: it adds 1.
    """
    taken = 0
    for r in range(len(count)):
        alone = count[r] == 1
        slot[r] = 2 * taken + alone if used[r] else NONE
        taken += (2 - alone) * used[r]
    return taken


@compiled
def _carried(ended: Floats, propagators: Propagators) -> Floats:
    """The variance from policies no longer observed. Their derivatives move linearly, so their covariance does."""
    _, moving, change, _ = propagators
    times, width, _ = ended.shape
    variance, covariance, half = np.empty((times, width)), np.zeros((width, width)), np.empty((width, width))
    for g in range(times):
        for p in range(width):
            for q in range(width):
                half[p, q] = covariance[p, q]
                for n in range(len(moving)):
                    half[p, q] += covariance[p, moving[n]] * change[g, n, q]
        for p in range(width):
            for q in range(width):
                covariance[p, q] = half[p, q] + ended[g, max(p, q), min(p, q)]
                for n in range(len(moving)):
                    covariance[p, q] += change[g, n, p] * half[moving[n], q]
            variance[g, p] = covariance[p, p]
    return variance
