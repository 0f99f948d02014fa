"""H that fades along each policy's own path, rewritten as H that stands still.

Each stay is cut where its force of interest changes, and each distinct force is a layer. Within a layer every
H fades at the same pace, so it is stored without that fading, and the transition table adds it up as usual.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled
from scaledflow.estimators.methods.estimator import Forces
from scaledflow.estimators.samples.spells import NONE, Spells


class Layers(NamedTuple):
    force: Floats  # (layers,)
    after: Floats  # (states, pieces + 1): years in the state at which each piece starts, padded with infinity
    layer: Ints  # (states, pieces + 1)

    @classmethod
    def of(cls, forces: Forces, states: int) -> "Layers":
        pieces = [forces.get(state, ((0.0, 0.0),)) for state in range(states)]
        distinct = sorted({force for listed in pieces for _, force in listed})
        after = np.full((states, 1 + max(map(len, pieces))), np.inf)
        layer = np.zeros(after.shape, np.int64)
        for state, listed in enumerate(pieces):
            for piece, (years, force) in enumerate(listed):
                after[state, piece], layer[state, piece] = years, distinct.index(force)
        return cls(np.array(distinct, float), after, layer)


def in_layers(spells: Spells, layers: Layers, origin: float) -> Spells:
    """The spells in the states `state * layers + layer`, with factors that carry the discount since issue.

    The true factor at t is the stored one times exp(-force * (t - origin)). Time unobserved counts as spent
    in the state where observation resumes.
    """
    most = int(np.isfinite(layers.after).sum(axis=1)[spells.state].sum())
    parent, small, real = np.empty(most, np.int64), np.empty((4, most), np.int16), np.empty((4, most))
    times = spells.start, spells.start_step, spells.stop, spells.stop_step
    weights = spells.factor, spells.factor_after
    count = _cut(spells.first, *times, spells.state, spells.target, *weights, layers, origin, parent, small, real)
    (start_step, stop_step, state, target), (start, stop, factor, factor_after) = small[:, :count], real[:, :count]
    policy, size = spells.policy[parent[:count]], spells.size[parent[:count]]
    return Spells(policy, start, start_step, stop, stop_step, state, target, size, factor, factor_after)


@compiled
def _cut(
    first: Flags,
    start: Floats,
    start_step: Ints,
    stop: Floats,
    stop_step: Ints,
    state: Ints,
    target: Ints,
    factor: Floats,
    factor_after: Floats,
    layers: Layers,
    origin: float,
    parent: Ints,
    small: Ints,
    real: Floats,
) -> int:
    force, after, layer = layers
    n = piece = 0
    now = entered = accrued = 0.0
    for i in range(len(start)):
        j = state[i]
        if first[i]:
            now = accrued = 0.0
        if first[i] or j != state[i - 1]:
            entered, piece = now, 0
        while entered + after[j, piece + 1] <= start[i]:
            accrued += force[layer[j, piece]] * (entered + after[j, piece + 1] - now)
            now, piece = entered + after[j, piece + 1], piece + 1
        since, since_step = start[i], start_step[i]
        while True:
            here = layer[j, piece]
            until = min(entered + after[j, piece + 1], stop[i])
            scale = math.exp(force[here] * (now - origin) - accrued)
            accrued += force[here] * (until - now)
            now = until
            parent[n], real[0, n], real[1, n], real[2, n], real[3, n] = i, since, until, factor[i] * scale, 0.0
            small[0, n], small[1, n], small[2, n], small[3, n] = since_step, 0, j * len(force) + here, NONE
            n += 1
            piece += entered + after[j, piece + 1] <= now
            if until == stop[i]:
                break
            since, since_step = until, 0
        small[1, n - 1] = stop_step[i]
        if target[i] != NONE:
            there = layer[j, piece] if target[i] == j else layer[target[i], 0]
            small[3, n - 1] = target[i] * len(force) + there
            real[3, n - 1] = factor_after[i] * math.exp(force[there] * (now - origin) - accrued)
    return n
