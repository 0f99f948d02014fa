"""What policies were actually paid, by the same valuation as what they were expected to be."""

import numpy as np

from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.methods.estimate import Estimate, Moves
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.samples.rows import Rows
from scaledflow.estimators.samples.spells import LAST, NONE, Spells


def own_cash_flows(spells: Spells, since: Floats, until: Floats, contract: Contract) -> Floats:
    """The sum of each payment over the spells' policies, each on its own (since, until]. Shape (payments,).

    Each policy moves its own H as mass. It comes and goes an instant late, after what is due at that time.
    """
    weight, weight_after = spells.weights
    jumps = spells.target != NONE
    enters = (spells.start <= since) | (spells.start_step == 0) | (spells.start_step == LAST)
    absorbed = jumps & ~contract.model.transient[spells.target]
    nowhere, zero = np.full(len(spells), NONE, np.int16), np.zeros(len(spells))

    def late(time: Floats) -> Floats:
        return np.nextafter(time, np.inf)

    moves = [
        (enters, late(np.maximum(spells.start, since)), nowhere, spells.state, zero, weight),
        (
            slice(None),
            np.where(jumps, spells.stop, late(spells.stop)),
            spells.state,
            spells.target,
            weight,
            weight_after,
        ),
        (absorbed, late(until), spells.target, nowhere, weight_after, zero),
    ]
    time, origin, target, left, arrived = (
        np.concatenate(parts)
        for parts in zip(*([column[chosen] for column in columns] for chosen, *columns in moves), strict=True)
    )
    order = np.argsort(time, kind="stable")
    rows = Rows(time, np.zeros(len(time), np.int16), origin, target)[order]
    end = float(time.max(initial=0.0))
    estimate = Estimate(0.0, 0, end, (Moves(rows, left[order], arrived[order], 0 * time, initial=0.0),))
    return np.asarray(expected_flows(estimate, contract, [UNDISCOUNTED], np.array([end])).accumulated[0, 0])
