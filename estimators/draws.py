"""Random numbers that belong to a policy, so that neither row order nor sharding changes a draw."""

from enum import IntEnum

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, compiled


class Purpose(IntEnum):
    THINNING = 1
    BOOTSTRAP = 2


def uniforms(policy: Ints, seed: int, purpose: Purpose, draw: int) -> Floats:
    """One number in (0, 1) for each entry, equal for equal policies."""
    key = np.random.SeedSequence([seed, purpose, draw]).generate_state(1, np.uint64)[0]
    return _mix(policy, key)


@compiled
def _mix(policy: Ints, key: np.uint64) -> Floats:
    """The SplitMix64 generator, read at each policy's own position."""
    out = np.empty(len(policy))
    for i in range(len(policy)):
        z = key + np.uint64(policy[i]) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        out[i] = (((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
    return out
