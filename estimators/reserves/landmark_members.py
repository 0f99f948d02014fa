"""Which of a shard's policies are in each landmark's sample, and what they add to its table and its standard error.

A spell in the landmarks' state makes its policy a member at each landmark t with start <= t < stop. So the policy
joins at the first of those and leaves after the last. While it is a member, that spell and all its later ones count,
and it enters observation at the landmark itself. That entry has a row of its own, after those of the whole sample.

A member's derivative of a reserve is the sum over its rows of h * terms[row, 0] + h' * terms[row, 1], with the terms
of `influence`. An entry has only the second. `landmarks.Sweep` calls these functions on every shard.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.samples.rows import Rows
from scaledflow.estimators.samples.sample import Sample, Shard
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.samples.transitions import Grain, cut


@dataclass(frozen=True)
class Landmarks:
    """One state at many times."""

    rows: Rows  # of the whole sample
    state: int
    times: Floats  # (landmarks,): years since issue, rising
    grain: Grain  # one for all shards, so that their changes add exactly

    @classmethod
    def of(cls, whole: Sample, state: int, times: Floats) -> "Landmarks":
        table = whole.table
        grain = Grain.of(float(table.weight.sum() + table.weight_after.sum()), 2 * int(table.count.sum()))
        return cls(table.rows, state, times, grain)


class TallyChanges(NamedTuple):
    """What turns each landmark's `Tally` into the next. Landmark n has the changes first[n] to first[n + 1] - 1."""

    first: Ints  # (landmarks + 1,)
    row: Ints  # (changes,)
    sums: Floats  # (changes, 5): to add to that row of `Tally.sums`

    @classmethod
    def merge(cls, parts: Sequence["TallyChanges"]) -> "TallyChanges":
        """Those of all shards. They add exactly, so their order within a landmark does not matter."""
        if len(parts) == 1:
            return parts[0]
        firsts, rows, sums = zip(*parts, strict=True)
        landmark = np.concatenate([np.repeat(np.arange(len(first) - 1), np.diff(first)) for first in firsts])
        order = np.argsort(landmark, kind="stable")
        return cls(np.sum(firsts, axis=0), np.concatenate(rows)[order], np.concatenate(sums)[order])


class _Paths(NamedTuple):
    """For each spell: its policy, its rows, and its H before and after its jump."""

    owner: Ints
    entry: Ints
    exit: Ints
    before: Floats
    after: Floats

    @classmethod
    def of(cls, shard: Shard, rows: Rows) -> "_Paths":
        return cls(shard.spells.owner, *shard.placement(rows), *shard.spells.weights)


def tally_changes(landmarks: Landmarks, shard: Shard) -> TallyChanges:
    """At each landmark, the sums of the policies that join, less those of the policies that have left."""
    paths, spans = _Paths.of(shard, landmarks.rows), _joins_and_leaves(landmarks, shard)
    return TallyChanges(*_changes(*spans, len(landmarks.times), paths, landmarks.grain, len(landmarks.rows)))


def squared_derivatives(landmarks: Landmarks, at: int, terms: Floats, shard: Shard) -> float:
    """The shard's part of the variance of the reserve at landmark `at`: the sum of its members' squared derivatives.

    `terms` are that reserve's, shape (rows + 1, 2).
    """
    members = np.flatnonzero(shard.spells.covers(landmarks.times[at], landmarks.state))
    own = _read(members, np.zeros(len(members), np.int64), _Paths.of(shard, landmarks.rows), terms[None])
    return float(own @ own)


def derivatives(landmarks: Landmarks, first: int, totals: Floats, shard: Shard) -> Floats:
    """Each policy's derivative of a weighted sum of the landmarks' reserves, in part. Shape (policies,).

    `totals[n]`, shape (rows + 1, 2), adds up the weighted terms of all landmarks before `first + n`. A member from
    landmark a to b - 1 has its derivative by the total before b, less that by the total before a. This gives those of
    the two that come after `first` and are in `totals`, so calls on successive runs of landmarks add up to the whole.
    """
    paths = _Paths.of(shard, landmarks.rows)
    return _on_leaving_less_joining(*_joins_and_leaves(landmarks, shard), first, paths, totals)


def whole_derivatives(rows: Rows, terms: Floats, shard: Shard) -> Floats:
    """Each policy's derivative of its own sample's reserve, as at issue. Shape (policies,), from (rows, 2)."""
    return _read_whole(_Paths.of(shard, rows), terms)


def whole_variance(rows: Rows, terms: Floats, shard: Shard) -> float:
    """The sum of their squares."""
    own = whole_derivatives(rows, terms, shard)
    return float(own @ own)


def _joins_and_leaves(landmarks: Landmarks, shard: Shard) -> tuple[Ints, Ints, Ints]:
    """The spells that cover a landmark, the first landmark that each covers, and the first after it."""
    spells = shard.spells
    return _spans(spells.state, spells.start, spells.stop, landmarks.state, landmarks.times)


@compiled
def _spans(state: Ints, start: Floats, stop: Floats, wanted: int, times: Floats) -> tuple[Ints, Ints, Ints]:
    found = np.empty((3, len(state)), np.int64)
    scale, count = (len(times) - 1) / max(times[-1], 1e-9), 0

    def first_from(time: float) -> int:
        at = min(int(time * scale), len(times))  # landmarks are near evenly spaced, so start from a guess
        while at > 0 and times[at - 1] >= time:
            at -= 1
        while at < len(times) and times[at] < time:
            at += 1
        return at

    for i in range(len(state)):
        if state[i] == wanted:
            found[0, count], found[1, count], found[2, count] = i, first_from(start[i]), first_from(stop[i])
            count += found[1, count] < found[2, count]
    return found[0, :count], found[1, :count], found[2, :count]


@compiled
def _by_landmark(spans: Ints, joins: Ints, leaves: Ints, count: int) -> tuple[Ints, Floats, Ints]:
    """Each spell by which a policy joins (sign 1) or leaves (-1), in order of the landmark at which it does."""
    place = np.zeros(count + 2, np.int64)
    for n in range(len(spans)):
        place[joins[n] + 1] += 1
        place[leaves[n] + 1] += 1
    for at in range(count):
        place[at + 1] += place[at]
    stays, sign, landmark = np.empty(place[count], np.int64), np.empty(place[count]), np.empty(place[count], np.int64)
    for leaving in range(2):
        for n in range(len(spans)):
            at = leaves[n] if leaving else joins[n]
            if at < count:
                stays[place[at]], sign[place[at]], landmark[place[at]] = spans[n], 1 - 2 * leaving, at
                place[at] += 1
    return stays, sign, landmark


@compiled
def _changes(
    spans: Ints, joins: Ints, leaves: Ints, count: int, paths: _Paths, grain: Grain, rows: int
) -> tuple[Ints, Ints, Floats]:
    """The fields of `TallyChanges`, from those of `_joins_and_leaves` for `count` landmarks."""
    stays, sign, landmark = _by_landmark(spans, joins, leaves, count)
    owner, entry, exit, before, after = paths
    most = 0
    for stay in stays:
        i = stay
        while i < len(owner) and owner[i] == owner[stay]:
            most, i = most + 2, i + 1
    first, row_of, change = np.zeros(count + 1, np.int64), np.empty(most, np.int32), np.zeros((most, 5))
    place = np.full(rows + 1, -1)  # of each row's latest change

    def add(at: int, row: int, sign: float, weight: float, weight_after: float) -> None:
        if place[row] < first[at]:
            place[row], row_of[first[at + 1]] = first[at + 1], row
            first[at + 1] += 1
        for column, value in enumerate((1.0, *cut(weight, grain), *cut(weight_after, grain))):
            change[place[row], column] += sign * value

    n = 0
    for at in range(count):
        first[at + 1] = first[at]
        while n < len(stays) and landmark[n] == at:
            i = stays[n]
            while i < len(owner) and owner[i] == owner[stays[n]]:
                if i == stays[n] or entry[i] != NONE:
                    add(at, rows if i == stays[n] else entry[i], sign[n], before[i], before[i])
                add(at, exit[i], sign[n], before[i], after[i])
                i += 1
            n += 1
    return first, row_of[: first[-1]], change[: first[-1]]


@compiled
def _read(stays: Ints, layer: Ints, paths: _Paths, terms: Floats) -> Floats:
    """The derivative of each policy that is a member by one of the stays, from its layer of the terms, if any."""
    owner, entry, exit, before, after = paths
    total = np.zeros(len(stays))
    for n, stay in enumerate(stays):
        i = stay if 0 <= layer[n] < len(terms) else len(owner)
        while i < len(owner) and owner[i] == owner[stay]:
            if i == stay or entry[i] != NONE:
                total[n] += before[i] * terms[layer[n], -1 if i == stay else entry[i], 1]
            total[n] += before[i] * terms[layer[n], exit[i], 0] + after[i] * terms[layer[n], exit[i], 1]
            i += 1
    return total


@compiled
def _on_leaving_less_joining(
    stays: Ints, joins: Ints, leaves: Ints, first: int, paths: _Paths, totals: Floats
) -> Floats:
    owner, layers = paths.owner, np.empty((2, len(stays)), np.int64)
    for n in range(len(stays)):  # the total before `first` was read by the call before
        layers[0, n], layers[1, n] = joins[n] - first - 1, leaves[n] - first - 1
    joining, leaving = _read(stays, layers[0], paths, totals[1:]), _read(stays, layers[1], paths, totals[1:])
    own = np.zeros(owner[-1] + 1 if len(owner) else 0)
    for n in range(len(stays)):
        own[owner[stays[n]]] += leaving[n] - joining[n]
    return own


@compiled
def _read_whole(paths: _Paths, terms: Floats) -> Floats:
    owner, entry, exit, before, after = paths
    own = np.zeros(owner[-1] + 1 if len(owner) else 0)
    for i in range(len(owner)):
        entering = 0.0 if entry[i] == NONE else terms[entry[i], 1]
        own[owner[i]] += before[i] * (entering + terms[exit[i], 0]) + after[i] * terms[exit[i], 1]
    return own
