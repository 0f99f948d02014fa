"""Hundreds of landmarks for little more than one: update the transition table instead of rebuilding it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.jackknife import Figures
from scaledflow.estimators.rows import Rows
from scaledflow.estimators.sample import Shard
from scaledflow.estimators.spells import LAST, NONE
from scaledflow.estimators.transitions import Grain, Tally, Weights, add_spells, cut


class Sweep:
    """Walks through landmarks, and gathers each policy's derivative of a weighted sum of their reserves.

    A policy joins a state's sample when a stay there begins, and leaves when it ends; only then do its later
    spells go into the sums or out of them. Its derivative is likewise read twice, from running totals of terms.
    """

    def __init__(self, whole: Shard) -> None:
        self._whole, self._spells = whole, whole.spells
        self._rows, self._placement = whole.layout
        self._weights = Weights.of(self._spells, whole.copies(self._spells))
        self._owner = self._spells.owner
        self._ends = np.append(np.flatnonzero(self._spells.first)[1:], len(self._spells))
        self._derivative = np.zeros(len(self._ends))

    def samples(self, state: int, times: Floats) -> Iterator[Shard]:
        """The landmark sample at each of the rising times."""
        spells, rows = self._spells, self._rows
        stays = np.flatnonzero(spells.state == state)
        joins, leaves = np.searchsorted(times, spells.start[stays]), np.searchsorted(times, spells.stop[stays])
        member = joins < leaves
        changes = [(_by_landmark(stays[member], at[member], len(times)), sign) for at, sign in ((joins, 1), (leaves, -1))]
        sums, self._terms = np.zeros((len(rows) + 1, 5)), np.zeros((len(rows) + 1, 2))  # last: the landmark's entry
        for n in range(len(times) + 1):
            for changed, sign in changes:
                state_now = sums, self._terms, self._derivative
                _change(changed[n], float(sign), self._owner, self._ends, *self._placement, *self._weights, *state_now)
            if n < len(times):
                yield self._sample(float(times[n]), state, sums)

    def add(self, figures: Figures, weight: float) -> None:
        """Count the reserve of the latest sample `weight` times in the sum."""
        rows = figures.table.rows
        terms = weight * figures.terms(np.arange(len(rows), dtype=np.int32))[0][:, :, 0]
        if self._kept is not None:
            self._terms[self._kept] += terms
            return
        (entry, exit), (_, before, after, _) = self._placement, self._weights  # everybody, in the whole table
        own = before * (terms[exit, 0] + np.where(entry == NONE, 0.0, terms[entry, 1])) + after * terms[exit, 1]
        self._derivative += np.bincount(self._owner, own)

    @property
    def variance(self) -> float:
        """Of the sum, once every walk has run to its end."""
        return float(self._derivative @ self._derivative)

    def _sample(self, time: float, state: int, sums: Floats) -> Shard:
        whole, rows = self._whole, self._rows
        self._kept: Ints | None = None
        if time == 0 and state == 0:
            return whole
        first = int(np.searchsorted(rows.time, time, side="right"))
        self._kept, kept_sums = _in_use(sums, first)
        kept: Rows = rows[self._kept]
        kept.time[:1], kept.step[:1], kept.origin[:1], kept.target[:1] = time, LAST, NONE, state
        table = Tally(kept, kept_sums).table(len(whole.model.states))
        return Shard(whole.model, partial(whole.histories.members, time, state), time, state, table=table)


def _by_landmark(stays: Ints, landmark: Ints, count: int) -> list[Ints]:
    order = np.argsort(landmark.astype(np.int16), kind="stable")
    return np.split(stays[order], np.searchsorted(landmark[order], np.arange(1, count + 1)))


@compiled
def _change(
    stays: Ints,
    sign: float,
    owner: Ints,
    ends: Ints,
    entry: Ints,
    exit: Ints,
    copies: Floats,
    before: Floats,
    after: Floats,
    grain: Grain,
    sums: Floats,
    terms: Floats,
    derivative: Floats,
) -> None:
    for stay in stays:
        end = ends[owner[stay]]
        add_spells(sums, entry, exit, copies, before, after, grain, stay, end, sign)
        high, low = cut(before[stay], grain)
        for column, value in enumerate((copies[stay], high, low, high, low)):
            sums[-1, column] += sign * value
        total = before[stay] * terms[-1, 1]
        for i in range(stay, end):
            total += before[i] * terms[exit[i], 0] + after[i] * terms[exit[i], 1]
            if i > stay and entry[i] != NONE:
                total += before[i] * terms[entry[i], 1]
        derivative[owner[stay]] -= sign * total


@compiled
def _in_use(sums: Floats, first: int) -> tuple[Ints, Floats]:
    """The landmark's entry (numbered -1), then the later rows that the sample has policies in, with their sums."""
    kept = np.empty(len(sums) - first, np.int64)
    kept[0], count = -1, int(sums[-1, 0] > 0)
    for r in range(first, len(sums) - 1):
        kept[count] = r
        count += sums[r, 0] > 0
    chosen = np.empty((count, 5))
    for n in range(count):
        for column in range(5):
            chosen[n, column] = sums[kept[n], column]
    return kept[:count], chosen
