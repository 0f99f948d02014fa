"""Actual against expected jumps in groups that the basis may not tell apart."""

from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints

BEYOND_CHANCE = 4.0  # standard deviations: a basis has some hundred such groups
WORTH_A_WORD = 0.1


class GroupSums(NamedTuple):
    """Shapes are (groups,). Actual and expected are weighted, and expected is on the ratios used."""

    jumps: Floats
    actual: Floats
    expected: Floats
    variance: Floats  # of the actual, if the basis is true: the expected sum of squared weights

    @classmethod
    def of(cls, group: Ints, count: int, is_jump: Floats, weight: Floats, expected: Floats) -> "GroupSums":
        return cls._make(
            np.bincount(group, part, count) for part in (is_jump, is_jump * weight, expected, expected * weight)
        )

    @property
    def ratio(self) -> Floats:
        return np.asarray(self.actual / np.where(self.expected > 0, self.expected, np.nan))

    @property
    def deviations(self) -> Floats:
        """The gap in standard deviations, on the scale of square roots, where a count is near normal."""
        count = np.divide(self.expected**2, self.variance, out=np.zeros(len(self.actual)), where=self.variance > 0)
        return np.asarray(2 * np.sqrt(count) * (np.sqrt(np.nan_to_num(self.ratio, nan=1.0)) - 1))

    def with_error_of(self, fitted: "GroupSums") -> "GroupSums":
        """Where the expected comes from other, `fitted` experience, whose own chance then counts too."""
        share = np.divide(self.expected, fitted.expected, out=np.zeros(len(self.actual)), where=fitted.expected > 0)
        return self._replace(variance=self.variance + share**2 * fitted.variance)

    def most_unusual(self) -> int | None:
        """Of the groups that are off by a tenth or more, and beyond chance, the one that matters most."""
        is_off = np.abs(np.nan_to_num(self.ratio, nan=1.0) - 1) >= WORTH_A_WORD
        is_off &= ((self.ratio < 1) | (self.jumps >= 5)) & (np.abs(self.deviations) >= BEYOND_CHANCE)
        return max(np.flatnonzero(is_off).tolist(), key=self.weight_of, default=None)

    def weight_of(self, group: int) -> tuple[float, float]:
        """The gap in amounts, to three digits. Two groups that make up a whole tie in it, and then chance decides."""
        return float(f"{abs(self.actual[group] - self.expected[group]):.3g}"), abs(float(self.deviations[group]))


def observable(size: Floats, now: Floats, times: Floats) -> Floats:
    """For each period between rising times, the mean over it of the size that had reached that duration."""
    reached = np.array([(size * np.minimum(now, time)).sum() for time in times])
    return np.asarray(np.diff(reached) / np.diff(times))
