"""How many steps a year a projection takes. It is settled for the whole book, so that no shard has its own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scaledflow.assets.engine.each import is_split
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.projections import in_force_now, projectors
from scaledflow.estimators.arrays import Flags, Ints
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.joining import joined
from scaledflow.estimators.projection.book import BookProjector
from scaledflow.estimators.projection.kernel import Holdings
from scaledflow.estimators.projection.spread import evenly, extremes

Selecting = Callable[[Run], tuple[PolicyColumns, Holdings]]
"""What is to be projected of a shard."""


class Trial(NamedTuple):
    policies: PolicyColumns
    held: Holdings
    contract: Ints  # (policies,)

    def steps(self, run: Run, first: Sequence[int] | None = (), **changes: Any) -> tuple[list[int], float]:
        """For each contract, with these changes to its `Projector`, and the largest error that is left.

        It starts from the steps `first`, as `projectors` takes them.
        """
        method = BookProjector(projectors(run, first), self.contract).with_(**changes)
        method, error = method.refined(self.policies, self.held, is_spread=is_split(run))
        return [one.per_year for one in method.projectors], error


def trial(run: Run, select: Selecting) -> Trial:
    """Of shards, just the policies that would be tried of the whole."""
    if not is_split(run):
        return Trial(*select(run), run.load(book.own_terms).contract)
    counts = np.array(book.each(run, partial(_counts, select)))
    found = book.each(run, partial(_candidates, select, counts.sum(axis=0)), given=list(counts.cumsum(axis=0) - counts))
    parts, is_even = zip(*found, strict=True)
    policies, contract = joined([part.policies for part in parts]), np.concatenate([part.contract for part in parts])
    held = Holdings._make(map(np.concatenate, zip(*(part.held for part in parts), strict=True)))
    held = held._replace(policy=np.arange(len(policies)))
    chosen = np.union1d(np.flatnonzero(np.concatenate(is_even)), extremes(policies, held, _kinds(run, contract, held)))
    return Trial(policies, held.some(chosen), contract)


def trial_in_force(run: Run) -> Trial:
    """A loader, since the projection and its scenarios try the same policies."""
    return trial(run, in_force_now)


def _kinds(run: Run, contract: Ints, held: Holdings) -> Ints:
    return np.asarray(contract[held.policy] * len(run.model.states) + held.state)


def _counts(select: Selecting, shard: Run) -> Ints:
    terms = shard.load(book.own_terms)
    kinds = _kinds(shard, terms.contract, select(shard)[1])
    return np.bincount(kinds, minlength=len(terms.contracts) * len(shard.model.states))


def _candidates(select: Selecting, total: Ints, shard: Run, before: Ints) -> tuple[Trial, Flags]:
    (policies, held), contract = select(shard), shard.load(book.own_terms).contract
    kinds = _kinds(shard, contract, held)
    even = evenly(kinds, before, total)
    chosen = np.union1d(even, extremes(policies, held, kinds))
    held = held.some(chosen)
    return Trial(policies[held.policy], held, contract[held.policy]), np.isin(chosen, even)
