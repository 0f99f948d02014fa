"""The few policies on which the length of a projection's steps is tried."""

import numpy as np

from scaledflow.estimators.arrays import Ints, occurring
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.projection.kernel import Holdings

_TRIED = 24


def spread(policies: PolicyColumns, held: Holdings) -> Ints:
    """Places in `held`: for each state, some at even distances and the extremes."""
    return np.union1d(evenly(held.state), extremes(policies, held, held.state))


def evenly(kind: Ints, before: Ints | None = None, total: Ints | None = None) -> Ints:
    """Places at even distances within each kind. Of a shard, give each kind's count `before` it, and in `total`."""
    chosen = [np.empty(0, np.int64)]
    for n in occurring(kind):
        here = np.flatnonzero(kind == n)
        places = np.linspace(0, (len(here) if total is None else total[n]) - 1, _TRIED).astype(int)
        places -= 0 if before is None else before[n]
        chosen.append(here[places[(places >= 0) & (places < len(here))]])
    return np.concatenate(chosen)


def extremes(policies: PolicyColumns, held: Holdings, kind: Ints) -> Ints:
    """For each kind, the first places with the least and the most of each number, and with some of the labels."""
    chosen = [np.empty(0, np.int64)]
    for n in occurring(kind):
        here = np.flatnonzero(kind == n)
        numbers = [
            *(values[held.policy[here]] for values in policies.numbers.values()),
            (held.now - held.entered)[here],
        ]
        chosen += [
            here[[np.nanargmin(values), np.nanargmax(values)]] for values in numbers if not np.isnan(values).all()
        ]
        chosen += [
            here[np.unique(codes[held.policy[here]], return_index=True)[1][:_TRIED]]
            for codes, _ in policies.labels.values()
        ]
    return np.concatenate(chosen)
