"""The scaled Aalen-Johansen estimator.

p_j(t) is the expected H in state j at t, for each unit of H at the start. With I_j the sum of H at risk in j, a jump
from j to k at t, with weight h before and h' after, moves some of that mass:

    p_j -= p_j(t-) h / I_j        p_k += p_j(t-) h' / I_j
"""

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.methods.estimate import Estimate, Moves, less, start_mass
from scaledflow.estimators.methods.estimator import Estimator, Options
from scaledflow.estimators.samples.rows import RowArrays
from scaledflow.estimators.samples.sample import Sample
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.samples.transitions import RowWeights, TransitionTable, moment_end


def shares(table: TransitionTable, state: int, states: int, initial: float = 1.0) -> Floats:
    """For each jump out of j at t, p_j(t-) / I_j: the mass that one unit of H carries. Shape (rows,).

    From p = `initial` in `state`, a jump with weight h before and h' after takes share * h from its origin
    and gives share * h' to its target. The share is 0 for other rows, and where the risk set is empty.
    The table keeps the array for the next caller, so it must not be changed.
    """
    if (key := (state, states, initial)) not in table.shares:
        share = np.zeros(len(table.rows))
        take_shares(table.rows.arrays, table.weights, start_mass(states, state, initial), share)
        table.shares[key] = share
    return table.shares[key]


def moves(table: TransitionTable, state: int, states: int) -> Moves:
    """The mass that each row moves, from p = 1 in `state`: share * h leaves, and share * h' arrives.

    The scaled hazard gains h' / I_j, or (h' - h) / I_j where H changes within a state.
    """
    share, rows = shares(table, state, states), table.rows
    hazard = _hazards(rows.origin, rows.target, table.weight, table.weight_after, table.scaled_at_risk)
    return Moves(rows, share * table.weight, share * table.weight_after, hazard)


def estimate(sample: Sample, table: TransitionTable) -> Estimate:
    """The estimate from one of the sample's tables. From its classic table, the classic estimate."""
    layer = moves(table, sample.state, len(sample.model.states))
    return Estimate(sample.start, sample.state, sample.last_observed, (layer,))


def fit(sample: Sample, options: Options) -> Estimate:
    """The estimate with each policy's own H, and the floor `options.epsilon` under the risk sets."""
    return estimate(sample, sample.table.floored(options.epsilon))


@compiled
def take_shares(rows: RowArrays, weights: RowWeights, mass: Floats, share: Floats) -> None:
    time, step, origin, target = rows
    weight, weight_after, at_risk = weights
    start = 0
    while start < len(time):
        end = moment_end(time, step, start)
        for r in range(start, end):  # ties share one risk set, so read all before moving any
            if target[r] != NONE and at_risk[r] > 0:
                share[r] = mass[origin[r]] / at_risk[r]
        for r in range(start, end):
            mass[origin[r]] = less(mass[origin[r]], share[r] * weight[r])
            mass[target[r]] += share[r] * weight_after[r]
        start = end


@compiled
def _hazards(origin: Ints, target: Ints, weight: Floats, weight_after: Floats, at_risk: Floats) -> Floats:
    hazard = np.zeros(len(origin))
    for r in range(len(origin)):
        if target[r] != NONE and at_risk[r] > 0:
            hazard[r] = (weight_after[r] - weight[r] * (origin[r] == target[r])) / at_risk[r]
    return hazard


SAJ = Estimator("saj", "Scaled Aalen-Johansen", fit, jackknife=True)
