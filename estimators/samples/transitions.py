"""The transition table on arrays: sort the spells' ends into rows, add up their weights, derive the risk sets.

`sql/experience/transition_table.sql` derives the same table for a whole portfolio. This twin serves the samples
that exist only for a moment: landmarks, bootstrap replicates, random draws and shards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled, compiled_bare, lazy
from scaledflow.estimators.samples.rows import Placement, RowArrays, Rows, sort_flows
from scaledflow.estimators.samples.spells import NONE, Spells
from scaledflow.estimators.samples.threads import between, even_edges

_BLOCK = 1024
_MOST_THREADS = 4  # each has rows of its own, but looks through the others' too


class RowWeights(NamedTuple):
    """The sums of H in a `TransitionTable`, as a compiled loop takes them."""

    weight: Floats
    weight_after: Floats
    scaled_at_risk: Floats


@dataclass(frozen=True)
class TransitionTable:
    """For each row, the policies that make its move and the risk set they leave. Shapes are (rows,)."""

    rows: Rows
    count: Floats  # policies
    weight: Floats  # h: the sum of their H before the move
    weight_after: Floats  # h': and after it
    at_risk: Floats  # policies in the row's origin j, just before its moment
    scaled_at_risk: Floats  # I_j: the sum of their H

    @property
    def weights(self) -> RowWeights:
        return RowWeights(self.weight, self.weight_after, self.scaled_at_risk)

    @lazy
    def shares(self) -> dict[tuple[int, int, float], Floats]:
        """Where `saj` keeps what it has found of this table."""
        return {}

    def classic(self) -> "TransitionTable":
        """The table with H = 1."""
        return replace(self, weight=self.count, weight_after=self.count, scaled_at_risk=self.at_risk)

    def floored(self, epsilon: float) -> "TransitionTable":
        """The table with the paper's floor: no risk set is below epsilon times that of the whole sample."""
        if not epsilon:
            return self
        count, weight = self.entering()
        return replace(
            self,
            at_risk=np.maximum(self.at_risk, epsilon * count),
            scaled_at_risk=np.maximum(self.scaled_at_risk, epsilon * weight),
        )

    def entering(self) -> tuple[float, float]:
        """The number of policies observed from the first moment, and the sum of their H."""
        head = slice(0, moment_end(self.rows.time, self.rows.step, 0) if len(self.count) else 0)
        entries = self.rows.origin[head] == NONE
        return float(self.count[head][entries].sum()), float(self.weight_after[head][entries].sum())


class Grain(NamedTuple):
    """Cuts each weight into a high and a low part whose sums are exact, in any order.

    Adding a large power of two and taking it away again rounds a number to a fixed grain, and multiples of
    one grain add without error. So a risk set that empties is exactly zero, whatever the sizes.
    """

    high: float
    low: float

    @classmethod
    def of(cls, total: float, terms: int) -> "Grain":
        """For at most `terms` weights whose sum is at most `total`."""
        high = math.ldexp(2.0, math.frexp(total)[1])
        return cls(high, math.ldexp(1.5 * high, terms.bit_length() - 51))


class _Weights(NamedTuple):
    """Shapes are (spells,)."""

    copies: Floats
    size: Floats
    factor: Floats
    factor_after: Floats


@dataclass(frozen=True)
class Tally:
    """The sums of each row. Those of disjoint sets of policies add up, which risk sets do not."""

    rows: Rows
    sums: Floats  # (rows, 5): count, then the high and low parts of weight and of weight after

    @classmethod
    def of(cls, spells: Spells, rows: Rows, placement: Placement, copies: Floats, threads: int = 1) -> "Tally":
        """Add up the spells, each counted `copies` times, shape (spells,), in the rows where their two ends fall."""
        sums, weights = np.zeros((len(rows), 5)), _Weights(copies, spells.size, spells.factor, spells.factor_after)
        grain = Grain.of(_total(weights) * float(copies.max(initial=1.0)), 2 * len(spells))
        between(
            even_edges(len(rows), min(threads, _MOST_THREADS)), partial(_add_spells, sums, placement, weights, grain)
        )
        return cls(rows, sums)

    @classmethod
    def merge(cls, parts: Sequence["Tally"]) -> "Tally":
        """The tally of disjoint sets of policies together, on the union of their rows."""
        if len(parts) == 1:
            return parts[0]
        rows, row = sort_flows(Rows.join([part.rows for part in parts]))
        flows = np.concatenate([part.sums for part in parts])
        sums = np.zeros((len(rows), 5))
        _add_flows(sums, row, flows, Grain.of(float(np.abs(flows[:, 1:]).sum()), 4 * len(flows)))
        return cls(rows, sums)

    def table(self, states: int, threads: int = 1) -> TransitionTable:
        """Add the risk sets: I_j just before a moment is all H that leaves j from then on, less all that enters."""
        rows, columns = self.rows.arrays, np.empty((5, len(self.rows)))
        edges = even_edges(len(self.rows), min(threads, _MOST_THREADS))
        edges[1:-1] = (moment_start(rows.time, rows.step, edge) for edge in edges[1:-1])

        def fill(start: int, end: int) -> None:  # the sums are exact, so those of later rows may come in any order
            fill_risk_sets(rows, self.sums, _at_risk_before(rows, self.sums, states, end), columns, start, end)

        between(edges, fill)
        return TransitionTable(self.rows, *columns)


@compiled
def moment_end(time: Floats, step: Ints, row: int) -> int:
    """One past the last row with the moment of this one."""
    end = row + 1
    while end < len(time) and time[end] == time[row] and step[end] == step[row]:
        end += 1
    return end


@compiled
def moment_start(time: Floats, step: Ints, row: int) -> int:
    """The first row with the moment of this one."""
    start = row
    while start > 0 and time[start - 1] == time[row] and step[start - 1] == step[row]:
        start -= 1
    return start


@compiled
def cut(weight: float, grain: Grain) -> tuple[float, float]:
    """The high and the low part of a weight. See `Grain`."""
    high = (weight + grain.high) - grain.high
    return high, ((weight - high) + grain.low) - grain.low


@compiled
def _total(weights: _Weights) -> float:
    _, size, factor, factor_after = weights
    total = 0.0
    for i in range(len(size)):
        total += size[i] * (factor[i] + factor_after[i])
    return total


@compiled
def _add_spells(sums: Floats, placement: Placement, weights: _Weights, grain: Grain, start: int, end: int) -> None:
    """To the rows from `start` up to `end`."""
    copies, size, factor, factor_after = weights
    chosen = np.empty(_BLOCK, np.int64)
    for row, after in ((placement.exit, factor_after), (placement.entry, factor)):
        for first in range(0, len(row), _BLOCK):
            count = 0
            for i in range(first, min(first + _BLOCK, len(row))):  # with no branch, so that the cache misses overlap
                chosen[count] = i
                count += (row[i] >= start) & (row[i] < end)
            for i in chosen[:count]:
                high, low = cut(copies[i] * (size[i] * factor[i]), grain)
                high_after, low_after = cut(copies[i] * (size[i] * after[i]), grain)
                r = row[i]
                sums[r, 0] += copies[i]
                sums[r, 1] += high
                sums[r, 2] += low
                sums[r, 3] += high_after
                sums[r, 4] += low_after


@compiled
def _add_flows(sums: Floats, row: Ints, flows: Floats, grain: Grain) -> None:
    for i in range(len(row)):
        sums[row[i], 0] += flows[i, 0]
        for column in range(1, 5):
            high, low = cut(flows[i, column], grain)
            pair = 1 if column < 3 else 3
            sums[row[i], pair] += high
            sums[row[i], pair + 1] += low


@compiled
def _at_risk_before(rows: RowArrays, sums: Floats, states: int, start: int) -> Floats:
    """The count, and the two parts of H, in each state. NONE falls in a spare last row."""
    risk = np.zeros((states + 1, 3))
    for r in range(len(sums) - 1, start - 1, -1):
        _undo(risk, sums, r, rows.origin[r], rows.target[r])
    return risk


@compiled_bare
def _undo(risk: Floats, sums: Floats, r: int, j: int, k: int) -> None:
    for column in range(3):
        risk[j, column] += sums[r, column]
    risk[k, 0] -= sums[r, 0]
    risk[k, 1] -= sums[r, 3]
    risk[k, 2] -= sums[r, 4]


@compiled_bare
def fill_risk_sets(rows: RowArrays, sums: Floats, risk: Floats, out: Floats, first: int, end: int) -> None:
    """Run backwards: at risk before a moment are those at risk after it, plus who left, less who came."""
    time, step, origin, target = rows
    while end > first:
        start = moment_start(time, step, end - 1)
        for r in range(start, end):
            _undo(risk, sums, r, origin[r], target[r])
        for r in range(start, end):
            j = origin[r]
            out[0, r] = sums[r, 0]
            out[1, r] = sums[r, 1] + sums[r, 2]
            out[2, r] = sums[r, 3] + sums[r, 4]
            out[3, r] = risk[j, 0] if j != NONE else 0.0
            out[4, r] = risk[j, 1] + risk[j, 2] if j != NONE and risk[j, 0] > 0 else 0.0
        end = start
