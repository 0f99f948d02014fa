"""The transition table on arrays: sort the spells' ends into rows, add up their weights, derive the risk sets.

`sql/experience/transition_table.sql` derives the same table for a whole portfolio. This twin serves the samples
that exist only for a moment: landmarks, bootstrap replicates, random draws and shards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.samples.rows import Placement, Rows, sort_flows
from scaledflow.estimators.samples.spells import NONE, Spells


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


@dataclass(frozen=True)
class Tally:
    """The sums of each row. Those of disjoint sets of policies add up, which risk sets do not."""

    rows: Rows
    sums: Floats  # (rows, 5): count, then the high and low parts of weight and of weight after

    @classmethod
    def of(cls, spells: Spells, rows: Rows, placement: Placement, copies: Floats) -> "Tally":
        """Add up the spells, each counted `copies` times, shape (spells,), in the rows where their two ends fall."""
        sums = np.zeros((len(rows), 5))
        total = float(sum(weights.sum() for weights in spells.weights) * copies.max(initial=1.0))
        _add_spells(sums, *placement, copies, *spells.weights, Grain.of(total, 2 * len(spells)))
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

    def table(self, states: int) -> TransitionTable:
        """Add the risk sets: I_j just before a moment is all H that leaves j from then on, less all that enters."""
        columns = np.empty((5, len(self.rows)))
        _risk_sets(self.rows.time, self.rows.step, self.rows.origin, self.rows.target, self.sums, states, columns)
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
def _add_spells(
    sums: Floats, entry: Ints, exit: Ints, copies: Floats, weight: Floats, weight_after: Floats, grain: Grain
) -> None:
    for i in range(len(exit)):
        high, low = cut(copies[i] * weight[i], grain)
        high_after, low_after = cut(copies[i] * weight_after[i], grain)
        r = exit[i]
        sums[r, 0] += copies[i]
        sums[r, 1] += high
        sums[r, 2] += low
        sums[r, 3] += high_after
        sums[r, 4] += low_after
    for i in range(len(entry)):  # a loop of its own, so that the cache misses of the first overlap
        r = entry[i]
        if r != NONE:
            high, low = cut(copies[i] * weight[i], grain)
            sums[r, 0] += copies[i]
            sums[r, 1] += high
            sums[r, 2] += low
            sums[r, 3] += high
            sums[r, 4] += low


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
def _risk_sets(time: Floats, step: Ints, origin: Ints, target: Ints, sums: Floats, states: int, out: Floats) -> None:
    """Run backwards: at risk before a moment are those at risk after it, plus who left, less who came."""
    risk = np.zeros((states + 1, 3))  # NONE falls in the spare last row
    end = len(time)
    while end > 0:
        start = moment_start(time, step, end - 1)
        for r in range(start, end):
            j, k = origin[r], target[r]
            for column in range(3):
                risk[j, column] += sums[r, column]
            risk[k, 0] -= sums[r, 0]
            risk[k, 1] -= sums[r, 3]
            risk[k, 2] -= sums[r, 4]
        for r in range(start, end):
            j = origin[r]
            out[0, r] = sums[r, 0]
            out[1, r] = sums[r, 1] + sums[r, 2]
            out[2, r] = sums[r, 3] + sums[r, 4]
            out[3, r] = risk[j, 0] if j != NONE else 0.0
            out[4, r] = risk[j, 1] + risk[j, 2] if j != NONE and risk[j, 0] > 0 else 0.0
        end = start
