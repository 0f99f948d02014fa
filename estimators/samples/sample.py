"""The policies that one estimate rests on."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from operator import attrgetter, methodcaller
from typing import NamedTuple, TypeVar

import numpy as np

from scaledflow.estimators.arrays import Floats, lazy
from scaledflow.estimators.draws import Purpose, uniforms
from scaledflow.estimators.model import Model
from scaledflow.estimators.samples.rows import Placement, Rows, lay_out, place
from scaledflow.estimators.samples.spells import Spells
from scaledflow.estimators.samples.transitions import Tally, TransitionTable

T = TypeVar("T")


class Replicate(NamedTuple):
    """One draw of the bootstrap. With a policy's number, it decides that policy's weight."""

    seed: int
    number: int


class Sample(ABC):
    """Everybody from issue, or a landmark's policies from then on.

    Estimators reach the policies through `table` and `each` alone, so they run unchanged on shards.
    """

    threads = 1  # that may share the making of its table

    def __init__(self, model: Model, start: float = 0.0, state: int = 0) -> None:
        """Estimates on it begin with mass 1 in `state`, at `start` years since issue."""
        self.model, self.start, self.state = model, start, state

    @abstractmethod
    def each(self, function: Callable[["Shard"], T]) -> list[T]:
        """Apply a function to every shard of the sample."""

    @abstractmethod
    def landmark(self, time: float, state: int, table: TransitionTable | None = None) -> "Sample":
        """The policies observed in a state just after a time, with their table if it is known.

        At issue in the initial state, everybody.
        """

    @abstractmethod
    def resampled(self, replicate: Replicate) -> "Sample":
        """The same policies with random weights."""

    @property
    def from_issue(self) -> bool:
        return self.start == 0 and self.state == 0

    @lazy
    def table(self) -> TransitionTable:
        """The transition table of all shards together, from the sample's start."""
        return self.tabulate(methodcaller("tally"))

    def tabulate(self, tally: Callable[["Shard"], Tally]) -> TransitionTable:
        """The transition table from one tally of each shard, such as a tally with other factors."""
        return Tally.merge(self.each(tally)).table(len(self.model.states), self.threads)

    @property
    def policies(self) -> int:
        """How many policies the sample has, whatever their sizes."""
        if self.from_issue:  # late entrants count too, and one policy can enter twice
            return sum(self.each(attrgetter("spells.policies")))
        return int(self.table.entering()[0])

    @property
    def last_observed(self) -> float:
        """The last time at which anybody is at risk, in years since issue. Of an empty sample, its start."""
        time = self.table.rows.time
        return float(time[-1]) if len(time) else self.start


class Shard(Sample):
    """A sample whose spells are in this process. On one machine it is the only shard."""

    def __init__(
        self,
        model: Model,
        histories: Spells | Callable[[], Spells],
        start: float = 0.0,
        state: int = 0,
        *,
        table: TransitionTable | None = None,
        replicate: Replicate | None = None,
        threads: int = 1,
    ) -> None:
        """`histories` may be a function, called only if a known `table` is not enough."""
        super().__init__(model, start, state)
        self._histories, self._given, self.replicate, self.threads = histories, table, replicate, threads
        if table is not None:
            vars(self).update(table=table)

    @lazy
    def histories(self) -> Spells:
        """The members' spells from issue."""
        return self._histories() if callable(self._histories) else self._histories

    @lazy
    def spells(self) -> Spells:
        """The members' spells from the sample's start."""
        return self.histories if self.from_issue else self.histories.after(self.start)

    @lazy
    def layout(self) -> tuple[Rows, Placement]:
        """The rows of the shard's own transition table, and where its spells fall in them."""
        if self._given is None:
            return lay_out(self.spells, self.threads)
        return self._given.rows, place(self.spells, self._given.rows)

    def placement(self, rows: Rows) -> Placement:
        """Where the spells fall in the rows of this sample, or of a larger one that it is a shard of."""
        own = vars(self).get("table")
        return self.layout[1] if own is not None and own.rows is rows else place(self.spells, rows)

    def copies(self, spells: Spells) -> Floats:
        """How often each spell counts, shape (spells,): once, or in a replicate -log U, for its policy's uniform U."""
        if self.replicate is None:
            return np.ones(len(spells))
        seed, number = self.replicate
        weight = -np.log(uniforms(spells.policy, seed, Purpose.BOOTSTRAP, number))
        return np.ceil(weight * 2.0**20) / 2.0**20  # few digits, so that counts add exactly

    def tally(self, reweighted: Spells | None = None) -> Tally:
        """The sums of the sample's spells, or of the same spells with other factors."""
        spells = self.spells if reweighted is None else reweighted
        return Tally.of(spells, *self.layout, self.copies(spells), self.threads)

    def each(self, function: Callable[["Shard"], T]) -> list[T]:
        return [function(self)]

    def landmark(self, time: float, state: int, table: TransitionTable | None = None) -> "Shard":
        if time == 0 and state == 0:
            return self
        members = partial(self.histories.members, time, state)
        return Shard(self.model, members, time, state, table=table, replicate=self.replicate)

    def resampled(self, replicate: Replicate) -> "Shard":
        twin = Shard(self.model, self.histories, self.start, self.state, replicate=replicate)
        vars(twin).update(spells=self.spells, layout=self.layout)  # weights change no order, so no second sort
        return twin
