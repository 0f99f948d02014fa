"""A scenario changes the formulas that a projection runs, never the fit or the technical basis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.formulas.columns import NOW, PolicyColumns
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import DURATION, ONE, ZERO, Node, call

INSTANT = 1e-7
"""The years that a jump at once takes."""


class ForceChange(NamedTuple):
    jumps: frozenset[tuple[int, int]]
    times: Node
    plus: Node
    on_probability: bool


class Scenario(NamedTuple):
    forces: Sequence[ForceChange] = ()
    payments: Sequence[tuple[str, Node]] = ()  # a name, and what multiplies its amount
    at_once: frozenset[tuple[int, int]] = frozenset()
    share: float = 0.0  # of the policies that make those jumps at once

    def force(self, jump: tuple[int, int], force: Node) -> Node:
        """force x times + plus, but not below 0. A jump that is certain stays so."""
        for jumps, times, plus, on_probability in self.forces:
            if jump in jumps:
                changed = call("max", (ONE - call("exp", ZERO - force) if on_probability else force) * times + plus, 0)
                force = call(
                    "certain", force, call("probability", call("min", changed, 1)) if on_probability else changed
                )
        if jump in self.at_once:
            hazard = -math.log1p(-self.share) if self.share < 1 else math.inf
            force += call("when", call("<", DURATION - NOW, INSTANT), hazard / INSTANT)
        return force

    def amount(self, name: str, amount: Node) -> Node:
        for stressed, times in self.payments:
            amount = amount * times if stressed == name else amount
        return amount

    def multiples(self, names: Sequence[str]) -> Floats:
        """What multiplies each of these payments, where that is a plain number."""
        nobody, ones = PolicyColumns(1, {}, {}), (self.amount(name, ONE) for name in names)
        return np.array([value_of(amount, nobody)[0] for amount in ones])
