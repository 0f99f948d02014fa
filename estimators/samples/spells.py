"""Policy histories as arrays: one entry for each stay under observation."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, lazy

NONE = -1
"""In place of a state: a spell that ends without a jump has this target."""

LAST = 32767
"""The sub-step after every jump at a time. Censoring and late entry happen here."""


class SpellArrays(NamedTuple):
    """`Spells` as a compiled loop takes them, with `first` in place of the policy."""

    first: Flags
    start: Floats
    start_step: Ints
    stop: Floats
    stop_step: Ints
    state: Ints
    target: Ints
    size: Floats
    factor: Floats
    factor_after: Floats


@dataclass(frozen=True)
class Spells:
    """Stays in transient states, each policy's together and in order. All arrays have shape (spells,).

    A moment is a time and a sub-step, and a spell is at risk on the moments (start, stop]. A policy's first
    jump at a time has sub-step 1, its second 2. Observation from issue starts at (0, 0); a stay cut in two
    for no reason is cut at sub-step 0. A jump to a transient state is always followed by a spell there.
    """

    policy: Ints  # int64; the same for one policy in any sample, since it seeds that policy's random draws
    start: Floats  # years since issue, as is `stop`
    start_step: Ints  # int16
    stop: Floats
    stop_step: Ints  # int16
    state: Ints  # int16
    target: Ints  # int16; the state itself where only the factor changes
    size: Floats  # H is size * factor
    factor: Floats
    factor_after: Floats  # just after the jump that ends the spell

    def __len__(self) -> int:
        return len(self.policy)

    def __getitem__(self, chosen: Flags | Ints | slice) -> "Spells":
        return Spells(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def arrays(self) -> SpellArrays:
        return SpellArrays(*(getattr(self, name) for name in SpellArrays._fields))

    @lazy
    def first(self) -> Flags:
        """Marks each policy's first spell."""
        first = np.ones(len(self), bool)
        np.not_equal(self.policy[1:], self.policy[:-1], out=first[1:])
        return first

    @lazy
    def owner(self) -> Ints:
        """Each spell's policy, counted from 0."""
        return np.cumsum(self.first, dtype=np.int32) - np.int32(1)

    @property
    def policies(self) -> int:
        return int(np.count_nonzero(self.first))

    @lazy
    def weights(self) -> tuple[Floats, Floats]:
        """H in each spell and after its jump: h = size * factor, and h' = size * factor_after."""
        return self.size * self.factor, self.size * self.factor_after

    def covers(self, time: float, state: int) -> Flags:
        """Marks the spells in a state just after a time: start <= time < stop, in years since issue."""
        return np.asarray((self.state == state) & (self.start <= time) & (time < self.stop))

    def members(self, time: float, state: int) -> "Spells":
        """The whole histories of the policies observed in a state just after a time."""
        covering = np.flatnonzero(self.covers(time, state))
        if not len(covering):
            return self[:0]
        owner, member = self.owner, np.zeros(len(self), bool)
        member[owner[covering]] = True
        return self[member[owner]]

    def after(self, time: float) -> "Spells":
        """What is observed after every jump at a time. A spell that covers the time starts there, as a late entry."""
        later = self[self.stop > time]
        cut = later.start <= time
        return replace(
            later, start=np.where(cut, time, later.start), start_step=np.where(cut, np.int16(LAST), later.start_step)
        )
