"""Hundreds of landmarks for little more than one: update the transition table instead of rebuilding it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, Map, compiled
from scaledflow.estimators.reserves.jackknife import Figures
from scaledflow.estimators.reserves.landmark_members import (
    Landmarks,
    derivatives,
    squared_derivatives,
    tally_changes,
    whole_derivatives,
    whole_variance,
)
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.spells import LAST, NONE
from scaledflow.estimators.samples.transitions import Tally

TERMS_HELD = 2**24  # numbers kept before the policies read them
FEW_ROWS = 2_000  # a smaller table's error is quicker from all its terms than by the passes that save memory


@dataclass
class Walk:
    """The landmark samples of one state at rising times, each built afresh. It suits one or two."""

    whole: Sample
    state: int
    times: Floats  # (landmarks,): years since issue

    def __iter__(self) -> Iterator[Sample]:
        return (self.whole.landmark(float(time), self.state) for time in self.times)

    def error(self, sample: Sample, figures: Figures, map: Map) -> float:
        """The standard error of the latest sample's reserve, which is the one figure in `figures`."""
        rows = figures.table.rows
        if len(rows) > FEW_ROWS:
            return float(figures.errors(sample, map)[0, 0])
        return math.sqrt(sum(sample.each(partial(whole_variance, rows, figures.every_term()))))

    def is_empty(self, sample: Sample) -> bool:
        """Whether the latest sample is known to have nobody, at less than the cost of its table."""
        whole = self.whole
        return isinstance(whole, Shard) and not (
            sample.from_issue or whole.spells.covers(sample.start, self.state).any()
        )


class Sweep(Walk):
    """The same samples, each from the one before by the few policies that join or leave.

    On the way it can gather `derivative`, shape (policies,): that of the sum over the landmarks of weight * reserve, in
    how often each policy counts. The rows' terms are added up over the landmarks, so a policy reads them just twice:
    when it joins and when it leaves.
    """

    def __init__(self, whole: Sample, state: int, times: Floats) -> None:
        super().__init__(whole, state, times)
        self._landmarks = Landmarks.of(whole, state, times)
        self._is_whole = state == 0 and not times.any()  # the one landmark is issue, which nobody joins or leaves
        self._totals = np.zeros((0, len(whole.table.rows) + 1, 2))  # the terms before each landmark not yet read
        self._read = 0
        self.derivative: Floats | float = 0.0  # complete once the walk has run to its end

    def __iter__(self) -> Iterator[Sample]:
        by_shard = [] if self._is_whole else self.whole.each(partial(tally_changes, self._landmarks))
        sums = np.zeros((len(self._landmarks.rows) + 1, 5))  # the last row is the entry at the landmark
        for at, time in enumerate(self.times):
            for first, row, change in by_shard:
                add_rows(sums, row[first[at] : first[at + 1]], change[first[at] : first[at + 1]])
            self._at = at
            yield self._sample(float(time), sums)

    def error(self, sample: Sample, figures: Figures, map: Map) -> float:
        if sample.from_issue:
            return super().error(sample, figures, map)
        terms = np.zeros(self._totals.shape[1:])
        terms[self._kept] = figures.every_term()
        return float(np.sqrt(sum(self.whole.each(partial(squared_derivatives, self._landmarks, self._at, terms)))))

    def is_empty(self, sample: Sample) -> bool:
        return not (sample.from_issue or len(sample.table.rows))

    def add(self, sample: Sample, figures: Figures, weight: float) -> None:
        """Count the latest sample's reserve `weight` times in the sum. Call it for every sample or for none."""
        if not len(self._totals):
            self._totals = room_for_terms(self._landmarks)
        terms, n = weight * figures.every_term(), self._at + 1 - self._read
        self._totals[n] = self._totals[n - 1]
        if sample.from_issue:
            self._gather(partial(whole_derivatives, self._landmarks.rows, terms))
        else:
            add_rows(self._totals[n], self._kept, terms)
        if not self._is_whole and (n + 1 == len(self._totals) or self._at + 1 == len(self.times)):
            self._gather(partial(derivatives, self._landmarks, self._read, self._totals[: n + 1]))
            self._totals[0], self._read = self._totals[n], self._at + 1

    def _gather(self, function: partial[Floats]) -> None:
        self.derivative = self.derivative + np.concatenate(self.whole.each(function))

    def _sample(self, time: float, sums: Floats) -> Sample:
        whole, state, every_row = self.whole, self.state, self._landmarks.rows
        if time == 0 and state == 0:
            return whole
        self._kept, kept_sums = in_use(sums, int(np.searchsorted(every_row.time, time, side="right")))
        rows = every_row[self._kept]
        rows.time[:1], rows.step[:1], rows.origin[:1], rows.target[:1] = time, LAST, NONE, state
        return whole.landmark(time, state, Tally(rows, kept_sums).table(len(whole.model.states)))


def room_for_terms(landmarks: Landmarks) -> Floats:
    """For the running totals that `derivatives` reads: of as many landmarks as fit, and of those before them."""
    rows = len(landmarks.rows) + 1
    return np.zeros((min(max(TERMS_HELD // (2 * rows), 1), len(landmarks.times)) + 1, rows, 2))


@compiled
def add_rows(sums: Floats, rows: Ints, change: Floats) -> None:
    for n, row in enumerate(rows):
        for column in range(sums.shape[1]):
            sums[row, column] += change[n, column]


@compiled
def in_use(sums: Floats, first: int) -> tuple[Ints, Floats]:
    """The entry at the landmark (numbered -1), then the later rows that the sample has policies in."""
    kept, chosen = np.empty(len(sums) - first + 1, np.int32), np.empty((len(sums) - first + 1, 5))
    count = 0
    for r in range(first - 1, len(sums) - 1):
        kept[count] = row = r if r >= first else -1
        for column in range(5):
            chosen[count, column] = sums[row, column]
        count += sums[row, 0] > 0
    return kept[:count], chosen[:count]
