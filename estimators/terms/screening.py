"""Try a contract's formulas on its policies before anything is estimated, so that those at fault can be set aside."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, Map
from scaledflow.estimators.formulas.causes import causes
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.machine import FUZZ
from scaledflow.estimators.formulas.program import is_fixed, value_of
from scaledflow.estimators.formulas.tree import (
    DURATION,
    IN_STATE,
    INPUTS,
    NEVER,
    RESERVE,
    SOLVED,
    ZERO,
    Node,
    call,
    can_fail,
    inputs_of,
    substitute,
    walk,
)
from scaledflow.estimators.terms.along import Stretches, integrals, values_at
from scaledflow.estimators.terms.contract import LUMP, OwnContract, OwnPayment
from scaledflow.estimators.terms.knots import AFTER, AT_JUMP, BEFORE
from scaledflow.estimators.terms.technical import technical_amounts

_DATES_AT_ONCE = 2**22


class Screen:
    """`faults` has the first fault of each policy as "kind: detail", or None. Shape (policies,)."""

    def __init__(self, contract: OwnContract, policies: PolicyColumns, faults: Any, map: Map = map) -> None:
        self.contract, self.policies, self.faults, self._map = contract, policies, faults, map
        self._is_sound = np.equal(faults, np.array(None))

    def is_sound(self, policy: Ints) -> Any:
        return self._is_sound[policy]

    def blame(self, policy: Ints, found: Any) -> None:
        """Of several faults of one policy, the first stands."""
        new = np.flatnonzero(self.is_sound(policy))[::-1]
        self.faults[policy[new]] = np.array(found, object)[new]
        self._is_sound[policy] = False

    def fixed_parts(self, tree: Node, policy: Ints) -> None:
        """Every part of a formula that reads no clock must have a value."""
        for part in dict.fromkeys(_fixed_parts(tree, "a formula")):
            failing = policy[np.isnan(value_of(part, self.policies[policy]))]
            self.blame(failing, causes(part, self.policies[failing]))

    def in_range(self, tree: Node, policy: Ints, low: float, high: float, fault: str) -> None:
        """A formula that reads no clock must be above `low` and at most `high`. `fault` has {} for its value."""
        self.fixed_parts(tree, policy)
        values = value_of(tree, self.policies[policy])
        wrong = (values <= low) | (values > high)
        self.blame(policy[wrong], [fault.replace("{}", f"{value:.6g}") for value in values[wrong].tolist()])

    def terms(self, policy: Ints, longest: float) -> None:
        """All that is fixed for a policy in its contract."""
        contract, basis = self.contract, self.contract.technical_basis
        if contract.term != NEVER:
            self.in_range(contract.term, policy, 0, longest, "absurd term: the term is {} years")
        for payment in contract.payments:
            for tree in (payment.amount, payment.technical, payment.start, payment.end):
                self.fixed_parts(tree, policy)
            if payment.per_year != ZERO:
                self.in_range(
                    payment.per_year, policy, 0, 366, f"absurd term: '{payment.name}' is due {{}} times a year"
                )
        if isinstance(contract.factor, Node):
            self.fixed_parts(contract.factor, policy)
        self.fixed_parts(contract.last_duration, policy)
        if basis:
            self.in_range(basis.interest, policy, -0.5, 0.5 - FUZZ, "absurd term: the technical interest is {} a year")
            self.fixed_parts(basis.force, policy)
            self.in_range(basis.end, policy, 0, longest, "absurd term: the technical basis ends {} years after issue")

    def along(self, tree: Node, over: Stretches) -> None:
        """A formula must have a value throughout some stretches."""
        over = over.some(self.is_sound(over.policy) & (over.stop > over.start))
        if not can_fail(tree):
            over = over.some(np.isnan(over.entered) & (IN_STATE in inputs_of(tree)))
        if len(over.policy):
            fault = integrals(tree, self.contract, self.policies, over, self._map, refine=False).fault
            self._explain(tree, over._replace(start=fault).some(~np.isnan(fault)), AFTER)

    def at(self, tree: Node, points: Stretches, side: float = AT_JUMP) -> Floats:
        """A formula must have a value at the start of each stretch. Returns those values."""
        values, sound = np.full(len(points.policy), np.nan), self.is_sound(points.policy)
        values[sound] = values_at([tree], self.contract, self.policies, points.some(sound), side, self._map)[0]
        self._explain(tree, points.some(sound & np.isnan(values)), side)
        return values

    def payment(self, payment: OwnPayment, amount: Node, over: Stretches) -> None:
        if payment.kind != LUMP:
            return self.along(amount, over)
        if not can_fail(amount):
            over = over.some(np.isnan(over.entered) & (IN_STATE in inputs_of(amount)))
        for dates in self._dates(payment, over.some(self.is_sound(over.policy))):
            self.at(amount, dates, AT_JUMP if payment.in_advance else BEFORE)
        return None

    def technical_basis(self, since: Stretches) -> Floats:
        """The reserves must have a value from each start on. Returns the amounts that equivalence gives."""
        basis, sound = self.contract.technical_basis, self.is_sound(since.policy)
        assert basis is not None
        found = np.full((3, len(sound)), np.nan)
        found[:, sound] = values_at(
            [SOLVED, *INPUTS[2:4]], self.contract, self.policies, since.some(sound), AT_JUMP, self._map
        )
        policy = since.policy[sound & np.isnan(found).any(axis=0)]
        whole = Stretches(policy, 0.0 * policy, value_of(basis.end, self.policies[policy]), 0.0 * policy)
        self.along(basis.force, whole)
        for payment, amount in technical_amounts(self.contract):
            self.payment(payment, substitute(substitute(amount, SOLVED, ZERO), RESERVE, ZERO), whole)
        unsolved = "no equivalence: the payment to solve for has no technical value, so no amount balances the contract"
        self.blame(policy, [unsolved] * len(policy))
        return np.asarray(found[0])

    def _explain(self, tree: Node, points: Stretches, side: float) -> None:
        points = points.some(np.unique(points.policy, return_index=True)[1])
        if len(points.policy):
            self.blame(points.policy, why(tree, self.contract, self.policies, points, side))

    def _dates(self, payment: OwnPayment, over: Stretches) -> Iterator[Stretches]:
        """A lump sum's dates within the stretches, as in `knots.due_dates`."""
        own, sign = self.policies[over.policy], -FUZZ if payment.in_advance else FUZZ
        start, end, often, term = (
            value_of(t, own) for t in (payment.start, payment.end, payment.per_year, self.contract.term)
        )
        last = np.minimum(over.stop + FUZZ, np.minimum(term, end) + sign)
        if payment.per_year == ZERO:
            yield over._replace(start=start).some((over.start < start) & (start <= last))
            return
        low = np.maximum(np.floor((over.start + FUZZ - start) * often) + 1, not payment.in_advance)
        count = np.maximum(np.floor((last - start) * often) + 1 - low, 0).astype(int)
        for part in np.array_split(np.arange(len(count)), 1 + count.sum() // _DATES_AT_ONCE):
            row = np.repeat(part, count[part])
            number = low[row] + np.arange(len(row)) - np.searchsorted(row, row)
            yield over.some(row)._replace(start=(often[row] * start[row] + number) / often[row])


def why(tree: Node, contract: OwnContract, policies: PolicyColumns, points: Stretches, side: float = AFTER) -> Any:
    """Why a formula has no value at the start of each stretch. Shape (stretches,)."""
    read = [part if part in inputs_of(tree) or part == DURATION else ZERO for part in INPUTS]
    inputs = values_at([*read, SOLVED if SOLVED in walk(tree) else ZERO], contract, policies, points, side)
    return causes(tree, policies[points.policy], inputs)


def _fixed_parts(tree: Node, place: str) -> Iterator[Node]:
    place = tree.value if tree.op == "place" else place
    if not is_fixed(tree):
        for arg in tree.args:
            yield from _fixed_parts(arg, place)
    elif tree.op != "number":
        yield call("place", tree if _is_force(tree) else call("finite", tree), value=place)


def _is_force(tree: Node) -> bool:
    """A force may be infinite."""
    return tree.op in ("probability", "scale", "take") or (tree.op in ("place", "when") and _is_force(tree.args[-1]))
