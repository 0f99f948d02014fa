"""What policies were actually paid, by the same valuation as what they were expected to be."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.methods.estimate import Estimate, Moves
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.samples.rows import Rows
from scaledflow.estimators.samples.spells import LAST, NONE, Spells


class _Transfers(NamedTuple):
    """H that leaves one state and arrives in another, either of which may be NONE. Shapes are (spells,)."""

    time: Floats
    origin: Ints
    target: Ints
    left: Floats
    arrived: Floats

    def only(self, chosen: Flags | slice) -> list[NDArray[Any]]:
        """The columns, at the chosen spells."""
        return [column[chosen] for column in self]


def own_cash_flows(spells: Spells, since: Floats, until: Floats, contract: Contract) -> Floats:
    """The money paid under each payment of the contract in a period, undiscounted. Shape (payments,).

    It is the sum over the policies of the integral of H(t) B(dt) on (since, until], where B adds up the contract's
    payments along the policy's own path. `since` and `until` have shape (spells,), since each policy has the period
    at its own years since issue. The spells are those that reach into the period, and end by `until`.

    An estimate's mass is an expected H. So one whose mass is the policies' own H has their own cash flows, and
    `expected_flows` values it by the very rules of the expected ones.
    """
    weight, weight_after = spells.weights
    jumps = spells.target != NONE
    nowhere, zero = np.full(len(spells), NONE, np.int16), np.zeros(len(spells))

    # H comes in where the period or observation begins, unless a jump in the period brings it.
    enters = (spells.start <= since) | (spells.start_step == 0) | (spells.start_step == LAST)
    entries = _Transfers(_just_after(np.maximum(spells.start, since)), nowhere, spells.state, zero, weight)
    # It jumps with its policy, or goes out where observation ends.
    ends = np.where(jumps, spells.stop, _just_after(spells.stop))
    exits = _Transfers(ends, spells.state, spells.target, weight, weight_after)
    # An absorbing state has no spell, and may pay until the period ends.
    absorbed = jumps & ~contract.model.transient[spells.target]
    closings = _Transfers(_just_after(until), spells.target, nowhere, weight_after, zero)

    parts = entries.only(enters), exits.only(slice(None)), closings.only(absorbed)
    time, origin, target, left, arrived = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(time, kind="stable")
    rows = Rows(time, np.zeros(len(time), np.int16), origin, target)[order]
    end = float(time.max(initial=0.0))
    estimate = Estimate(0.0, 0, end, (Moves(rows, left[order], arrived[order], 0 * time, initial=0.0),))
    return np.asarray(expected_flows(estimate, contract, [UNDISCOUNTED], np.array([end])).accumulated[0, 0])


def _just_after(time: Floats) -> Floats:
    """H that comes then misses what is due at the time itself, and H that goes then still gets it."""
    return np.nextafter(time, np.inf)
