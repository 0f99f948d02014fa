"""Standard errors of `saj`: the infinitesimal jackknife by policy, in time linear in the policies."""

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
from scaledflow.estimators.reserves.influence import Path, backwards, forwards
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.spells import NONE, Spells
from scaledflow.estimators.samples.transitions import TransitionTable

Z_95 = 1.959963984540054
TERMS_HELD = 2**28  # numbers in memory at once; a larger sample goes through in parts
SPELLS_A_TASK = 2**19


@dataclass(frozen=True)
class Errors:
    occupation: Floats  # (grid, states)
    accumulated: Floats  # (grid, payments + 1), the total last


@dataclass(frozen=True)
class Figures:
    """Linear figures of one fit: the occupation of the first `tracked` states, then sums of payments."""

    table: TransitionTable
    share: Floats
    reserve_on_jumps: Floats
    schedule: PaymentGrid
    tracked: int
    mix: Floats  # (payments, sums)

    @classmethod
    def of(cls, sample: Sample, contract: Contract, curve: Curve, grid: Floats, tracked: int, mix: Floats) -> "Figures":
        table = sample.table
        share = saj.shares(table, sample.state, len(sample.model.states))
        schedule = PaymentGrid.of(contract, [curve], sample.start, grid)
        return cls(table, share, contract.reserve_on_jumps(table.rows), schedule, tracked, mix)

    @classmethod
    def reserve(cls, sample: Sample, contract: Contract, curve: Curve, horizon: float) -> "Figures":
        return cls.of(sample, contract, curve, np.array([horizon]), 0, np.ones((len(contract.payments), 1)))

    @property
    def width(self) -> int:
        return int(self.tracked + self.mix.shape[1])

    def terms(self, slot: Ints, count: int) -> tuple[Floats, Floats, Floats]:
        """What each row is worth to the figures at the end of its grid interval, and what carries them on.

        Returns the terms (count, figures), placed as `_slots` says; the worth of a unit of mass at each interval's
        start (grid, states, figures); and the cost of being at risk throughout it (the same shape).
        """
        table, rows = self.table, self.table.rows
        terms = np.zeros((count + 1, self.width))
        weights = table.weight, table.weight_after, table.scaled_at_risk, self.share, self.reserve_on_jumps
        moves = rows.time, rows.step, rows.origin, rows.target
        return terms, *backwards(*moves, *weights, self.schedule, self.tracked, self.mix, slot, terms)

    def every_term(self) -> Floats:
        """For a single figure, both terms of all rows. Shape (rows, 2)."""
        count = 2 * len(self.share)
        return self.terms(np.arange(0, 2 * count, 4, dtype=np.int64), count)[0][:-1].reshape(-1, 2)

    def errors(self, sample: Sample, map: Map = map) -> Floats:
        """Shape (grid, figures). `map` may share the policies of a sample in this process among threads."""
        here = isinstance(sample, Shard)
        work = partial(_variance, figures=self, map=map) if here else partial(_variance, figures=self)
        variance: Floats = np.sum(sample.each(work), axis=0)
        return np.sqrt(np.maximum(variance, 0.0))


def grid_errors(sample: Sample, contract: Contract, grid: Floats, map: Map = map) -> Errors:
    """Standard errors of the scaled occupation and the undiscounted accumulated cash flows."""
    states, payments = len(sample.model.states), len(contract.payments)
    mix = np.hstack([np.eye(payments), np.ones((payments, 1))])
    errors = Figures.of(sample, contract, UNDISCOUNTED, grid, states, mix).errors(sample, map)
    return Errors(errors[:, :states], errors[:, states:])


def reserve_error(sample: Sample, contract: Contract, curve: Curve, horizon: float) -> float:
    return float(Figures.reserve(sample, contract, curve, horizon).errors(sample)[0, 0])


def _variance(shard: Shard, figures: Figures, map: Map = map) -> Floats:
    """The sum of the shard's squared derivatives, shape (grid, figures)."""
    spells, table, tracked = shard.spells, figures.table, figures.tracked
    entry, exit = shard.placement(table.rows)
    grid = figures.schedule.knots[figures.schedule.reported]
    variance = np.zeros((len(grid), figures.width))
    parts = 1 + figures.width * min(len(table.rows), len(spells)) // TERMS_HELD
    for part in _whole_policies(spells.first, slice(0, len(spells)), parts):
        used = np.full(len(table.rows) + 1, parts == 1 and len(spells) >= len(table.rows) // 2)
        if not used[0]:
            used[entry[part]] = used[exit[part]] = True
        slot = np.empty(len(used), np.int64)
        terms, carry, exposure = figures.terms(slot, _slots(used, table.count, slot))
        carry[:, :tracked, :tracked] -= np.eye(tracked)
        moving = np.flatnonzero(carry[:, :tracked].any(axis=(0, 2)))  # other states only gather mass
        path = Path(grid, moving, np.ascontiguousarray(carry[:, moving]), exposure)
        blocks = _whole_policies(spells.first, part, 1 + (part.stop - part.start) // SPELLS_A_TASK)
        sums = list(map(partial(_follow, spells, entry, exit, slot, terms, path), blocks))
        observed, ended = (np.sum(side, axis=0) for side in zip(*sums, strict=True))
        variance += observed + _carried(ended, path)
    return variance


def _follow(
    spells: Spells, entry: Ints, exit: Ints, slot: Ints, terms: Floats, path: Path, block: slice
) -> tuple[Floats, Floats]:
    own = spells[block]
    stays = own.first, own.start, own.stop, own.state, own.size, own.factor, own.factor_after
    return forwards(*stays, entry[block], exit[block], slot, terms, path)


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


def _carried(ended: Floats, path: Path) -> Floats:
    """The variance from policies no longer observed. Their derivatives move linearly, so their covariance does."""
    _, moving, change, _ = path
    variance, covariance = np.empty(ended.shape[:2]), np.zeros(ended.shape[1:])
    ended = ended + np.tril(ended, -1).transpose(0, 2, 1)
    for g in range(len(ended)):
        covariance += covariance[:, moving] @ change[g]
        covariance += change[g].T @ covariance[moving] + ended[g]
        variance[g] = covariance.diagonal()
    return variance
