"""A whole book, whose policies may have different contracts, projected as one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.projection.kernel import Holdings
from scaledflow.estimators.projection.projector import Projection, Projector
from scaledflow.estimators.terms.contract import payment_names


class BookProjector(NamedTuple):
    projectors: Sequence[Projector]  # one for each contract
    contract: Ints  # (policies,): each policy's

    @property
    def payments(self) -> list[str]:
        return payment_names([one.contract for one in self.projectors])

    def with_(self, **changes: Any) -> "BookProjector":
        return self.each(lambda one: replace(one, **changes))

    def each(self, change: Callable[[Projector], Projector]) -> "BookProjector":
        return self._replace(projectors=[change(one) for one in self.projectors])

    def refined(
        self, policies: PolicyColumns, held: Holdings, is_spread: bool = False
    ) -> tuple["BookProjector", float]:
        """As `Projector.refined`, for each contract."""
        found = [one.refined(policies, held.some(rows), is_spread) for one, rows in self._parts(held)]
        return self._replace(projectors=[one for one, _ in found]), max(error for _, error in found)

    def project(self, policies: PolicyColumns, held: Holdings, groups: int = 1) -> Projection:
        """As `Projector.project`, with a place for each of `payments`."""
        parts = [(one, rows, one.project(policies, held.some(rows), groups)) for one, rows in self._parts(held)]
        if len(parts) == 1:
            return parts[0][2]
        longest = max((part for _, _, part in parts), key=lambda part: len(part.times))
        order = np.argsort(np.concatenate([rows for _, rows, _ in parts]))
        wide = [part._replace(values=part.values @ self._places(one)) for one, _, part in parts]
        by_policy = [np.concatenate([part[n] for part in wide])[order] for n in range(1, 6)]
        flows: Floats = np.zeros((groups, len(self.payments), len(longest.times), 2))
        run_off, faults = np.zeros_like(longest.run_off), dict[int, str]()
        for one, rows, part in parts:
            flows[:, [self.payments.index(p.name) for p in one.contract.payments], : len(part.times)] += part.flows
            run_off[:, :, : len(part.times) + 1] += part.run_off
            faults |= {int(rows[place]): fault for place, fault in part.faults.items()}
        derivatives = np.sum([part.derivatives for _, _, part in parts], axis=0)
        return Projection._make((longest.times, *by_policy, flows, run_off, derivatives, faults))

    def _places(self, one: Projector) -> Floats:
        """Shape (its payments, `payments`): 1 where they are the same."""
        return np.eye(len(self.payments))[[self.payments.index(p.name) for p in one.contract.payments]]

    def _parts(self, held: Holdings) -> Iterator[tuple[Projector, Ints]]:
        numbers = self.contract[held.policy]
        return ((one, np.flatnonzero(numbers == n)) for n, one in enumerate(self.projectors))
