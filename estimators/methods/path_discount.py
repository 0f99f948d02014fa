"""For `forward`: H that fades along each policy's own path, rewritten as H that stands still.

With D(t) the integral of the force of interest along a policy's path from issue, H(t) = size * factor * exp(-D(t)).
A transition table needs weights that are constant in a spell. So each spell is cut into pieces where its force
changes, and each distinct force is a layer. In a layer of force f,

    H(t) = size * stored factor * exp(-f (t - origin))        stored factor = factor * exp(f (t - origin) - D(t))

The stored factor is constant in a piece, so the table adds it up as usual. The fading is the same for the whole layer,
and is applied afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled
from scaledflow.estimators.methods.estimator import Forces
from scaledflow.estimators.samples.spells import NONE, SpellArrays, Spells


class Layers(NamedTuple):
    """The distinct forces of interest, and which of them holds in each state after how long."""

    force: Floats  # (layers,): a year
    after: Floats  # (states, pieces + 1): years in the state at which each piece starts, padded with infinity
    layer: Ints  # (states, pieces + 1): each piece's place in `force`

    @classmethod
    def of(cls, forces: Forces, states: int) -> "Layers":
        """From each state's forces. A state without any has the force 0."""
        pieces = [forces.get(state, ((0.0, 0.0),)) for state in range(states)]
        distinct = sorted({force for listed in pieces for _, force in listed})
        after = np.full((states, 1 + max(map(len, pieces))), np.inf)
        layer = np.zeros(after.shape, np.int64)
        for state, listed in enumerate(pieces):
            for piece, (years, force) in enumerate(listed):
                after[state, piece], layer[state, piece] = years, distinct.index(force)
        return cls(np.array(distinct, float), after, layer)


class _Pieces(NamedTuple):
    """Room for the pieces: the spell that each is cut from, and its own values of the other fields of `Spells`."""

    spell: Ints
    start: Floats
    start_step: Ints
    stop: Floats
    stop_step: Ints
    state: Ints
    target: Ints
    factor: Floats
    factor_after: Floats

    @classmethod
    def empty(cls, count: int) -> "_Pieces":
        start, stop, factor, factor_after = np.empty((4, count))
        start_step, stop_step, state, target = np.empty((4, count), np.int16)
        return cls(np.empty(count, np.int64), start, start_step, stop, stop_step, state, target, factor, factor_after)


def in_layers(spells: Spells, layers: Layers, origin: float) -> Spells:
    """Whole histories cut into pieces, in the states `state * layers + layer` and with the stored factors.

    `origin` is the time, in years since issue, from which the layers fade. A piece that ends at a change of force
    is censored, and the next enters observation at that moment. Time unobserved counts as spent in the state where
    observation resumes.
    """
    pieces = _Pieces.empty(int(np.isfinite(layers.after).sum(axis=1)[spells.state].sum()))
    count = _cut(spells.arrays, layers, origin, pieces)
    own = {name: column[:count] for name, column in pieces._asdict().items()}
    spell = own.pop("spell")
    return Spells(policy=spells.policy[spell], size=spells.size[spell], **own)


@compiled
def _cut(spells: SpellArrays, layers: Layers, origin: float, pieces: _Pieces) -> int:
    """Fill in the pieces, and return their number."""
    first, start, start_step, stop, stop_step, state, target, _, factor, factor_after = spells
    force, after, layer = layers
    n = piece = 0
    now = entered = accrued = 0.0  # accrued is D(now), and the policy has been in its state since `entered`
    for i in range(len(start)):
        j = state[i]
        if first[i]:
            now = accrued = 0.0
        if first[i] or j != state[i - 1]:
            entered, piece = now, 0
        while entered + after[j, piece + 1] <= start[i]:  # the pieces that passed unobserved
            accrued += force[layer[j, piece]] * (entered + after[j, piece + 1] - now)
            now, piece = entered + after[j, piece + 1], piece + 1
        since, since_step = start[i], start_step[i]
        while True:
            here = layer[j, piece]
            until = min(entered + after[j, piece + 1], stop[i])
            scale = math.exp(force[here] * (now - origin) - accrued)
            accrued += force[here] * (until - now)
            now = until
            pieces.spell[n] = i
            pieces.start[n], pieces.start_step[n] = since, since_step
            pieces.stop[n], pieces.stop_step[n] = until, 0
            pieces.state[n], pieces.target[n] = j * len(force) + here, NONE
            pieces.factor[n], pieces.factor_after[n] = factor[i] * scale, 0.0
            n += 1
            piece += entered + after[j, piece + 1] <= now
            if until == stop[i]:
                break
            since, since_step = until, 0
        pieces.stop_step[n - 1] = stop_step[i]  # the last piece ends as its spell does
        if target[i] != NONE:
            there = layer[j, piece] if target[i] == j else layer[target[i], 0]
            pieces.target[n - 1] = target[i] * len(force) + there
            pieces.factor_after[n - 1] = factor_after[i] * math.exp(force[there] * (now - origin) - accrued)
    return n
