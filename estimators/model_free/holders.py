"""The policies that the model-free view rests on, and what can be told of their terms without a fit."""

from dataclasses import dataclass

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, lazy
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import FACTOR, IN_STATE, Node, call, inputs_of, walk
from scaledflow.estimators.model_free.payer import Payer
from scaledflow.estimators.model_free.pieces import OwnSpells
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.terms.contract import JUMP, OwnContract, latest
from scaledflow.estimators.terms.technical import reads_technical_basis, technical_amounts


@dataclass(frozen=True)
class Holders:
    """A sample whose policies each have their own terms. `own` and `entered` are as in `OwnSpells`."""

    payer: Payer
    sample: Shard
    own: Ints
    entered: Floats
    whole: "Holders | None" = None  # everybody from issue, where these are a landmark's

    @lazy
    def spells(self) -> OwnSpells:
        s = self.sample.spells
        return OwnSpells(self.own, s.start, s.stop, self.entered, s.state, s.target, s.size, s.factor, s.factor_after)

    @lazy
    def kept(self) -> Floats:
        """What one pass over the spells saves the next."""
        return self.payer.room_to_keep(len(self.own))

    def landmark(self, time: float, state: int) -> "Holders":
        """Those of everybody who are observed in a state just after a time, from then on."""
        if time == 0 and state == 0:
            return self
        spells = self.sample.spells
        member = np.zeros(len(spells), bool)
        member[spells.owner[spells.covers(time, state)]] = True
        later = np.flatnonzero(member[spells.owner] & (spells.stop > time))
        sample = Shard(self.sample.model, spells[later], time, state)
        members = Holders(self.payer, sample, self.own[later], self.entered[later], self)
        members.kept[:] = self.kept[later]
        return members

    @lazy
    def sizes(self) -> Floats:
        """Of each policy, or its H at a landmark: figures are for one unit of these. Shape (policies,)."""
        spells = self.sample.spells
        return (spells.size if self.sample.from_issue else spells.weights[0])[spells.first]

    @property
    def totals(self) -> tuple[int, float]:
        """The number of policies, and the sum of their sizes."""
        return len(self.sizes), float(self.sizes.sum())

    @lazy
    def shared_lines(self) -> list[int]:
        """The lines that pay every policy in their state the same, whatever its past."""
        if self.whole:
            return self.whole.shared_lines
        policies = self.payer.policies[self.own[self.sample.spells.first]]
        return shared_lines(self.payer.contract, policies) if len(policies) else []

    @lazy
    def longest(self) -> int:
        """The row of the policy with the longest term."""
        if self.whole:
            return self.whole.longest
        return int(self.own[self._value(self.payer.contract.term, slice(None)).argmax()])

    def stops_short(self, horizon: float, left: float) -> bool:
        """Whether a contract would still pay the transient mass `left` at the horizon, or any absorbed by then."""
        contract, spells = self.payer.contract, self.spells
        if left > 1e-12 and (self if len(self.own) else self.whole or self).pays_after(horizon):
            return True
        for line in contract.lines:
            if not contract.model.transient[line.state]:
                absorbed = (spells.target == line.state) & (spells.stop <= horizon)
                absorbed &= (spells.factor_after > 0) | (not line.scaled)
                if (self._value(contract.end_in(line.state), absorbed) > horizon).any():
                    return True
        return False

    def pays_after(self, horizon: float) -> bool:
        contract = self.payer.contract
        end = call("min", contract.end, latest([payment.last_time for payment in contract.payments]))
        return bool((self._value(end, slice(None)) > horizon).any())

    def _value(self, tree: Node, spells: Flags | slice) -> Floats:
        return value_of(tree, self.payer.policies[self.own[spells]])


def shared_lines(contract: OwnContract, policies: PolicyColumns) -> list[int]:
    technical, found = [contract.term], []
    if basis := contract.technical_basis:
        technical += [basis.interest, basis.force, basis.end]
        technical += [t for p, amount in technical_amounts(contract) for t in (amount, p.start, p.end, p.per_year)]
    for number, line in enumerate(contract.lines):
        trees = [line.amount, line.payment.start, line.payment.end, line.payment.per_year]
        trees += technical if reads_technical_basis(line.amount) else []
        leaves = {part for tree in trees for part in walk(tree) if part.op in ("column", "equals", "label")}
        alike = all((values == values[:1]).all() for values in map(policies.read, leaves))
        if alike and line.payment.kind != JUMP and not inputs_of(line.amount) & {IN_STATE, FACTOR}:
            found.append(number)
    return found
