"""Hundreds of landmarks for little more than one: update the transition table instead of rebuilding it."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.jackknife import Figures
from scaledflow.estimators.sample import Sample, Shard
from scaledflow.estimators.spells import LAST, NONE
from scaledflow.estimators.transitions import Tally, Weights, add_spells, cut


class Walk:
    """The landmark samples of one state at rising times, each built afresh. It works on any sample."""

    def __init__(self, whole: Sample, state: int, times: Floats) -> None:
        self.whole, self.state, self.times = whole, state, times

    def __iter__(self) -> Iterator[Sample]:
        return (self.whole.landmark(float(time), self.state) for time in self.times)

    def error(self, sample: Sample, figures: Figures) -> float:
        """The standard error of the latest sample's reserve."""
        return float(figures.errors(sample)[0, 0])


class _Paths(NamedTuple):
    """For each spell: its policy, the end of that policy's spells, and its rows."""

    owner: Ints
    end: Ints
    entry: Ints
    exit: Ints


class Sweep(Walk):
    """The same samples, each from the one before, for spells in this process.

    A policy joins the sample when a stay in the state begins, and leaves when it ends. Only then do its later
    spells go into the sums, or out of them. Its derivative of a weighted sum of the landmarks' reserves is
    likewise read twice, from running totals of the rows' terms.
    """

    def __init__(self, whole: Shard, state: int, times: Floats) -> None:
        super().__init__(whole, state, times)
        self._shard, spells = whole, whole.spells
        self._rows, placement = whole.layout
        owner, ends = spells.owner, np.append(np.flatnonzero(spells.first)[1:], len(spells))
        self._paths, self._weights = _Paths(owner, ends[owner], *placement), Weights.of(spells, whole.copies(spells))
        stays = np.flatnonzero(spells.state == state)
        joins, leaves = np.searchsorted(times, spells.start[stays]), np.searchsorted(times, spells.stop[stays])
        self._stays, self._joins, self._leaves = (column[joins < leaves] for column in (stays, joins, leaves))
        self._terms = np.zeros((len(self._rows) + 1, 2))  # the last row stands for the entry at the landmark
        self.derivative = np.zeros(len(ends))  # complete once the walk has run to its end

    def __iter__(self) -> Iterator[Sample]:
        sums = np.zeros((len(self._rows) + 1, 5))
        joining, leaving = (_by_landmark(self._stays, at, len(self.times)) for at in (self._joins, self._leaves))
        for at in range(len(self.times) + 1):
            self._at = at
            for stays, sign in ((joining[at], 1.0), (leaving[at], -1.0)):
                _change(stays, sign, self._paths, self._weights, sums)
                self.derivative[self._paths.owner[stays]] -= sign * _read(
                    stays, self._paths, self._weights, self._terms
                )
            if at < len(self.times):
                yield self._sample(float(self.times[at]), sums)

    def error(self, sample: Sample, figures: Figures) -> float:
        if sample.from_issue:
            return super().error(sample, figures)
        terms = np.zeros_like(self._terms)
        terms[self._kept] = figures.every_term()
        members = self._stays[(self._joins <= self._at) & (self._at < self._leaves)]
        return float(np.linalg.norm(_read(members, self._paths, self._weights, terms)))

    def add(self, sample: Sample, figures: Figures, weight: float) -> None:
        """Count the latest sample's reserve `weight` times in the sum whose `derivative` is gathered."""
        terms = weight * figures.every_term()
        if not sample.from_issue:
            self._terms[self._kept] += terms
            return
        (owner, _, entry, exit), (_, before, after, _) = self._paths, self._weights
        entering = np.where(entry == NONE, 0.0, terms[entry, 1])
        self.derivative += np.bincount(owner, before * (entering + terms[exit, 0]) + after * terms[exit, 1])

    def _sample(self, time: float, sums: Floats) -> Shard:
        whole, state = self._shard, self.state
        if time == 0 and state == 0:
            return whole
        self._kept, kept_sums = _in_use(sums, int(np.searchsorted(self._rows.time, time, side="right")))
        rows = self._rows[self._kept]
        rows.time[:1], rows.step[:1], rows.origin[:1], rows.target[:1] = time, LAST, NONE, state
        table = Tally(rows, kept_sums).table(len(whole.model.states))
        return Shard(whole.model, partial(whole.histories.members, time, state), time, state, table=table)


def _by_landmark(stays: Ints, landmark: Ints, count: int) -> list[Ints]:
    order = np.argsort(landmark.astype(np.int16), kind="stable")
    return np.split(stays[order], np.searchsorted(landmark[order], np.arange(1, count + 1)))


@compiled
def _change(stays: Ints, sign: float, paths: _Paths, weights: Weights, sums: Floats) -> None:
    (_, end, entry, exit), (copies, before, after, grain) = paths, weights
    for stay in stays:
        add_spells(sums, entry, exit, copies, before, after, grain, stay, end[stay], sign)
        high, low = cut(before[stay], grain)
        for column, value in enumerate((copies[stay], high, low, high, low)):
            sums[-1, column] += sign * value


@compiled
def _read(stays: Ints, paths: _Paths, weights: Weights, terms: Floats) -> Floats:
    """The derivative of each policy that is in the sample by one of these stays."""
    (_, end, entry, exit), (_, before, after, _) = paths, weights
    total = np.empty(len(stays))
    for n, stay in enumerate(stays):
        total[n] = before[stay] * terms[-1, 1]
        for i in range(stay, end[stay]):
            total[n] += before[i] * terms[exit[i], 0] + after[i] * terms[exit[i], 1]
            if i > stay and entry[i] != NONE:
                total[n] += before[i] * terms[entry[i], 1]
    return total


@compiled
def _in_use(sums: Floats, first: int) -> tuple[Ints, Floats]:
    """The entry at the landmark (numbered -1), then the later rows that the sample has policies in."""
    kept = np.empty(len(sums) - first + 1, np.int64)
    kept[0], count = -1, int(sums[-1, 0] > 0)
    for r in range(first, len(sums) - 1):
        kept[count] = r
        count += sums[r, 0] > 0
    chosen = np.empty((count, 5))
    for n in range(count):
        for column in range(5):
            chosen[n, column] = sums[kept[n], column]
    return kept[:count], chosen
