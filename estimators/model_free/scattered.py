"""`Holders` whose policies stay in shards elsewhere. Only sums come back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from scaledflow.estimators.arrays import lazy
from scaledflow.estimators.formulas.joining import joined
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.model_free.holders import Holders, shared_lines
from scaledflow.estimators.model_free.payer import Payer
from scaledflow.estimators.samples.sample import Sample

T = TypeVar("T")


class StandIn(NamedTuple):
    """Of some policies: the one with the most time, its term, and the lines that they all share."""

    payer: Payer
    term: float
    shared_lines: list[int]

    @classmethod
    def of(cls, holders: Holders) -> "StandIn":
        payer, row = holders.payer, holders.longest
        one = Payer(payer.contract, payer.policies[np.array([row])], [payer.name_of(row)].__getitem__)
        return cls(one, float(value_of(one.contract.term, one.policies)[0]), holders.shared_lines)


@dataclass(frozen=True)
class Scattered:
    sample: Sample
    visit: Callable[[Callable[[Holders], Any]], list[Any]]  # each shard's holders from issue, where it has some
    payer: Payer  # of the one policy with the most time
    shared_lines: list[int]
    longest: int = 0

    @classmethod
    def of(
        cls, sample: Sample, visit: Callable[[Callable[[Holders], Any]], list[Any]], found: Sequence[StandIn]
    ) -> "Scattered":
        """With one stand-in for each shard."""
        longest = max(found, key=lambda one: one.term)
        between = shared_lines(longest.payer.contract, joined([one.payer.policies for one in found]))
        shared = [line for line in between if all(line in one.shared_lines for one in found)]
        return cls(sample, visit, longest.payer, shared)

    def each(self, function: Callable[[Holders], T]) -> list[T]:
        """For each shard that has a member."""
        found = self.visit(partial(_of_members, function, self.sample.start, self.sample.state))
        return [result for some in found for result in some]

    def landmark(self, time: float, state: int) -> "Scattered":
        return self if time == 0 and state == 0 else replace(self, sample=self.sample.landmark(time, state))

    @lazy
    def totals(self) -> tuple[int, float]:
        found = self.each(_totals)
        return sum(count for count, _ in found), sum(size for _, size in found)

    def stops_short(self, horizon: float, left: float) -> bool:
        if self.totals[0]:
            return any(self.each(partial(Holders.stops_short, horizon=horizon, left=left)))
        return left > 1e-12 and any(self.visit(partial(Holders.pays_after, horizon=horizon)))


def _of_members(function: Callable[[Holders], T], time: float, state: int, everybody: Holders) -> list[T]:
    members = everybody.landmark(time, state)
    return [function(members)] if len(members.own) else []


def _totals(holders: Holders) -> tuple[int, float]:
    return holders.totals
