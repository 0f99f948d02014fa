"""Random numbers that belong to a policy, so that neither row order nor sharding changes a draw."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Floats, Ints, compiled


class Purpose(IntEnum):
    THINNING = 1
    BOOTSTRAP = 2


def uniforms(policy: Ints, seed: int, purpose: Purpose, draw: int) -> Floats:
    """One number in (0, 1) for each entry, equal for equal policies."""
    key = np.random.SeedSequence([seed, purpose, draw]).generate_state(1, np.uint64)[0]
    return _mix(policy, key)


@compiled
def policy_keys(text: NDArray[np.uint8], offsets: Ints) -> Ints:
    """A number for each policy, from its name: the bytes text[offsets[i]:offsets[i + 1]].

    Seeded results rest on it, so it must never change. It equals `hash(name) >> 1` in DuckDB 2.0.
    """
    keys, odd, half = np.empty(len(offsets) - 1, np.int64), np.uint64(0xD6E8FEB86659FD93), np.uint64(32)
    for i in range(len(keys)):
        start, end = offsets[i], offsets[i + 1]
        key = np.uint64(0xE17A1465) ^ (np.uint64(end - start) * np.uint64(0xC6A4A7935BD1E995))
        for word in range(start, end, 8):
            for at in range(word, min(word + 8, end)):
                key ^= np.uint64(text[at]) << np.uint64(8 * (at - word))
            key *= odd
        for _ in range(2):
            key = (key ^ (key >> half)) * odd
        keys[i] = (key ^ (key >> half)) >> np.uint64(1)
    return keys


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
