"""The rows of a transition table, and where each spell's two ends fall in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.samples.sorting import distinct_moves
from scaledflow.estimators.samples.spells import LAST, NONE, Spells


class RowArrays(NamedTuple):
    """`Rows` as a compiled loop takes them."""

    time: Floats
    step: Ints
    origin: Ints
    target: Ints


@dataclass(frozen=True)
class Rows:
    """Moves at moments. A move is a jump, a censoring (target NONE) or an entry into observation (origin NONE).

    Shapes are (rows,). A moment is a `time`, in years since issue, and a sub-`step`, as in `Spells`.
    """

    time: Floats
    step: Ints
    origin: Ints
    target: Ints

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, chosen: Flags | Ints | slice) -> "Rows":
        return Rows(self.time[chosen], self.step[chosen], self.origin[chosen], self.target[chosen])

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        """The parts end to end, neither sorted nor merged."""
        columns = ((part.time, part.step, part.origin, part.target) for part in parts)
        return cls(*(np.concatenate(column) for column in zip(*columns, strict=True)))

    @property
    def arrays(self) -> RowArrays:
        return RowArrays(self.time, self.step, self.origin, self.target)

    def columns(self) -> dict[str, Floats | Ints]:
        """The arrays under the warehouse's names for them."""
        return {"years": self.time, "step": self.step, "origin": self.origin, "target": self.target}

    @property
    def jumps(self) -> Flags:
        """Marks the rows that are neither a censoring nor an entry."""
        return np.asarray((self.origin != NONE) & (self.target != NONE))


class Placement(NamedTuple):
    """The row of each spell's start (NONE where a jump began it) and of its stop. Shapes are (spells,)."""

    entry: Ints
    exit: Ints


def lay_out(spells: Spells, threads: int = 1) -> tuple[Rows, Placement]:
    """The sorted rows that the spells need, and their place in them. This is the one sort of a fit."""
    entries, entry_flow = _entries(spells)
    rows, row = sort_flows(Rows.join([_exits(spells), entries]), threads)
    return rows, Placement(_entry_rows(entry_flow, row[len(spells) :]), row[: len(spells)])


def place(spells: Spells, rows: Rows) -> Placement:
    """The place of the spells in rows that hold them all, such as those of the whole portfolio."""
    entries, entry_flow = _entries(spells)
    entry, exit = (_find(rows.arrays, flows.arrays) for flows in (entries, _exits(spells)))
    return Placement(_entry_rows(entry_flow, entry), exit)


def sort_flows(flows: Rows, threads: int = 1) -> tuple[Rows, Ints]:
    """The distinct moves in order of time, sub-step, origin and target, and the row of each flow, shape (flows,).

    A flow is a move before equal ones are merged: one end of a spell, or a row of one shard's table.
    """
    time, moves, row = distinct_moves(*flows.arrays, threads)
    return Rows(time, *moves), row


def _exits(spells: Spells) -> Rows:
    return Rows(spells.stop, spells.stop_step, spells.state, spells.target)


def _entries(spells: Spells) -> tuple[Rows, Ints]:
    """Entries into observation, and each spell's. Most are at issue, so a run of equal ones is kept once."""
    flow = np.empty(len(spells), np.int32)
    kept = _number_entries(spells.start, spells.start_step, spells.state, flow)
    nowhere = np.full(len(kept), NONE, np.int16)
    return Rows(spells.start[kept], spells.start_step[kept], nowhere, spells.state[kept]), flow


def _entry_rows(entry_flow: Ints, row: Ints) -> Ints:
    return np.append(row, np.int32(NONE))[entry_flow]


@compiled
def _number_entries(start: Floats, step: Ints, state: Ints, flow: Ints) -> Ints:
    kept = np.empty(len(start), np.int64)
    count = 0
    for i in range(len(start)):
        if 0 < step[i] < LAST:
            flow[i] = NONE
            continue
        last = kept[count - 1] if count else i
        if not count or start[i] != start[last] or step[i] != step[last] or state[i] != state[last]:
            kept[count] = i
            count += 1
        flow[i] = count - 1
    return kept[:count]


@compiled
def _find(rows: RowArrays, flows: RowArrays) -> Ints:
    """Look flows up in sorted rows. Equal buckets of time stand in for most of a binary search."""
    time, step, origin, target = rows
    at, at_step, leaves, enters = flows
    found = np.empty(len(at), np.int32)
    if not len(at):
        return found
    buckets = len(time) // 4 + 1
    scale = (buckets - 1) / max(time[-1], 1.0)
    edge = np.zeros(buckets + 1, np.int32)
    for t in time:
        edge[int(t * scale) + 1] += 1
    for bucket in range(buckets):
        edge[bucket + 1] += edge[bucket]
    for i in range(len(at)):  # two loops, so that the first one's cache misses overlap
        found[i] = edge[min(int(at[i] * scale), buckets - 1)]
    for i in range(len(at)):
        r, stride = found[i], 1
        while r + stride < len(time) and time[r + stride] < at[i]:
            r, stride = r + stride, 2 * stride
        while stride > 1:
            stride //= 2
            if r + stride < len(time) and time[r + stride] < at[i]:
                r += stride
        r += time[r] < at[i]
        while r + 1 < len(time) and time[r + 1] == at[i]:
            if step[r] == at_step[i] and origin[r] == leaves[i] and target[r] == enters[i]:
                break
            r += 1
        if r == len(time) or time[r] != at[i]:
            raise ValueError("A spell has no row in the transition table.")
        found[i] = r
    return found
