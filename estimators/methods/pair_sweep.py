"""For `2daj`: the mass of a jump together with the exercise before it, whose factor will scale it.

That takes the bivariate Aalen-Johansen recursion over pairs of times (u, v). Here it is one sweep, in m log m time
for m atoms and in linear memory.

P[a,c](u, v) is the chance of being in a at u and in c at v, and I[a,c](u, v) counts the policies seen so. The
bivariate hazard has an atom wherever one policy jumps from a to b at u and from c to d at v, of mass

    P[a,c](u-, v-) / I[a,c](u-, v-)

which at all later (u, v) goes to P[b,d] and P[a,c], and leaves P[b,c] and P[a,d]. With z the initial unit vector
and p the classic estimate, P(u, v) = p(u) z' + z p(v)' - z z' + the atoms so far.

The sweep runs upwards in u, and holds I and the atoms' part of P as functions of v, in a Fenwick tree for each
(a, c). Two things keep it small. No scaled state leads back to an unscaled one, so the rows of unscaled a need
no others. And column c is only read where somebody leaves c, so its tree has a slot for those moments alone.

The recursion feeds on its own errors: with mass 1 at the start, rounding alone moves the occupation of a million
uncensored policies by 0.001. So mass is counted in policies. Until somebody is censored P is then I, exactly.
"""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.model import Model
from scaledflow.estimators.samples.rows import Placement, Rows
from scaledflow.estimators.samples.spells import NONE, Spells

# The sweep visits policies in order of time, which is at random in memory: one record is one cache miss.
_STAY = np.dtype(
    [
        ("classic", np.float64),  # p in its state, just before its stop
        ("copies", np.float64),
        ("first", np.int32),  # its policy's stays are first to end - 1
        ("end", np.int32),
        ("low", np.int32),  # it covers the slots low to high - 1 of its state's column
        ("high", np.int32),
        ("state", np.int16),
        ("jumps", np.bool_),
    ],
    align=True,
)


class ClassicFit(NamedTuple):
    """The one-dimensional estimate p that P is built on, in policies."""

    initial: int  # the state that it starts in,
    policies: float  # with this much mass
    before_jump: Floats  # (spells,): p in each spell's state, just before its jump


class _Queue(NamedTuple):
    """Stays in the order in which the sweep meets one of their ends."""

    stay: Ints
    moment: Ints  # the number of that end's moment, rising

    @classmethod
    def of(cls, chosen: Flags, moment: Ints) -> "_Queue":
        index = np.flatnonzero(chosen)
        stay = index[np.argsort(moment[index])]
        return cls(stay, moment[stay])


class _Trees(NamedTuple):
    sums: Floats  # (unscaled transient states, slots, 2): the atoms' part of P, and I
    row: Ints  # (states,): each state's place on the first axis, or NONE
    edge: Ints  # (states + 1,): column c has the slots edge[c] to edge[c + 1] - 1


def paired_mass(
    model: Model, spells: Spells, layout: tuple[Rows, Placement], copies: Floats, classic: ClassicFit, floor: float
) -> Floats:
    """For each spell that jumps out of a scaled state, the mass of the atom that pairs that jump with its exercise.

    For an exercise from a at u and a jump from c at v, that is

        copies * P[a,c](u-, v-) / max(I[a,c](u-, v-), floor)

    `copies` is how often each spell counts. It and the result have shape (spells,), and the result is 0 for every other
    spell. The result and `floor` are in policies: divide by `classic.policies` for a probability.
    """
    rows, placement = layout
    moment = np.cumsum((np.diff(rows.time, prepend=-1.0) != 0) | (np.diff(rows.step, prepend=0) != 0), dtype=np.int32)
    stop = moment[placement.exit]
    start = np.where(placement.entry == NONE, np.roll(stop, 1), moment[placement.entry])
    stays, edge = _stays(spells, start, stop, len(model.states))
    stays["classic"], stays["copies"] = classic.before_jump, copies

    swept = model.transient & ~model.scaled
    trees = _Trees(np.zeros((swept.sum(), edge[-1], 2)), np.where(swept, np.cumsum(swept) - 1, NONE), edge)
    unscaled = swept[spells.state]
    jumped_in = np.roll(stays["jumps"], 1) & ~spells.first
    entries, exits = _Queue.of(unscaled & ~jumped_in, start), _Queue.of(unscaled, stop)
    mass = np.zeros(len(spells))
    _sweep(stays, trees, entries, exits, classic, floor, mass)
    return mass


def _stays(spells: Spells, start: Ints, stop: Ints, states: int) -> tuple[np.ndarray, Ints]:
    """The spells as records, and the edges of the columns. `start` and `stop` number the moments."""
    stays, edge = np.zeros(len(spells), _STAY), np.zeros(states + 1, np.int64)
    stays["state"], stays["jumps"] = spells.state, (spells.target != NONE) & (spells.target != spells.state)
    bounds, owner = np.append(np.flatnonzero(spells.first), len(spells)), spells.owner
    stays["first"], stays["end"] = bounds[owner], bounds[owner + 1]
    for state in range(states):
        here = np.flatnonzero(spells.state == state)
        read = np.zeros(stop.max() + 1, bool)
        read[stop[here[stays["jumps"][here]]]] = True
        slots = np.cumsum(read, dtype=np.int32)
        stays["low"][here], stays["high"][here] = slots[start[here]], slots[stop[here]]
        edge[state + 1] = edge[state] + slots[-1]
    return stays, edge


@compiled
def _sweep(
    stays: np.ndarray, trees: _Trees, entries: _Queue, exits: _Queue, classic: ClassicFit, floor: float, paired: Floats
) -> None:
    """Fill in `paired`. Take the unscaled stays as they end, and open those that enter observation on the way."""
    (entering, entry), (leaving, exit), (initial, count, _) = entries, exits, classic
    atoms = np.zeros(len(stays))  # at this u, by the stay that ends at v: a policy has one jump at a moment
    entered = start = 0
    while start < len(leaving):
        while entered < len(entering) and entry[entered] < exit[start]:
            _enter(stays, trees, entering[entered], atoms, False, 1.0)
            entered += 1
        end = start
        while end < len(leaving) and exit[end] == exit[start]:  # ties share P and I, so read all before moving any
            if stays[leaving[end]].jumps:
                _weigh(stays, trees, leaving[end], initial, count, floor, atoms)
            end += 1
        for i in leaving[start:end]:
            stay = stays[i]
            _enter(stays, trees, i, atoms, stay.jumps, -1.0)
            if stay.jumps and i + 1 < stay.end:
                if trees.row[stays[i + 1].state] != NONE:
                    _enter(stays, trees, i + 1, atoms, True, 1.0)
                else:  # an exercise
                    for later in range(i + 1, stay.end):
                        paired[later] = atoms[later]
        start = end


@compiled
def _weigh(stays: np.ndarray, trees: _Trees, i: int, initial: int, count: float, floor: float, atoms: Floats) -> None:
    """The mass of each atom that pairs the jump of stay i with a jump of the same policy, itself included."""
    one = stays[i]
    row, began = trees.row[one.state], one.state == initial
    for j in range(one.first, one.end):
        other = stays[j]
        if other.jumps:
            probability = began * other.classic + (other.state == initial) * (one.classic - began * count)
            at_risk, slot, edge = 0.0, other.high, trees.edge[other.state]
            while slot > 0:
                probability += trees.sums[row, edge + slot - 1, 0]
                at_risk += trees.sums[row, edge + slot - 1, 1]
                slot &= slot - 1
            atoms[j] = one.copies * (probability / max(at_risk, floor))


@compiled
def _enter(stays: np.ndarray, trees: _Trees, i: int, atoms: Floats, by_jump: bool, sign: float) -> None:
    """Put a policy into the row of stay i's state, or with a sign of -1 take it out.

    Along v each of its stays adds to I. A jump in u also carries its atoms: a stay's column gains the atom of
    the jump that began the stay, and loses that of the jump that ended it.
    """
    one = stays[i]
    row, copies, gained = trees.row[one.state], sign * one.copies, 0.0
    for j in range(one.first, one.end):
        other = stays[j]
        lost = sign * atoms[j] if by_jump and other.jumps else 0.0
        edge, slots = trees.edge[other.state], trees.edge[other.state + 1] - trees.edge[other.state]
        for slot, mass, policies in ((other.low + 1, gained, copies), (other.high + 1, -lost, -copies)):
            while slot <= slots:
                trees.sums[row, edge + slot - 1, 0] += mass
                trees.sums[row, edge + slot - 1, 1] += policies
                slot += slot & -slot
        gained = lost
