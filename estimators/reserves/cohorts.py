"""Actual against expected jumps by cohort, with duration held fixed month by month."""

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints


def actual_and_expected(
    cohort: Ints, month: Ints, change: Floats, part_months: Floats, jumps: Floats
) -> tuple[Ints, Floats, Floats]:
    """Each cohort, its jumps, and its jumps at the pooled monthly rates. Shapes are (cohorts,).

    With E[c, m] the policy-months at risk of cohort c in month m of duration, and N[c, m] its jumps,

        expected[c] = sum over m of E[c, m] * (sum of N[:, m]) / (sum of E[:, m])

    The arguments have an entry for each cohort and month in which the number at risk changes by `change`. That counts
    in full from the next month, and for `part_months` policy-months in this one.
    """
    cohorts, row = np.unique(cohort, return_inverse=True)
    changes, exposure, actual = np.zeros((3, len(cohorts), month.max(initial=0) + 1))
    changes[row, month], exposure[row, month], actual[row, month] = change, part_months, jumps
    exposure += np.cumsum(changes, axis=1) - changes
    pooled = exposure.sum(axis=0)
    rate = np.divide(actual.sum(axis=0), pooled, out=np.zeros_like(pooled), where=pooled > 1e-9)
    return cohorts, actual.sum(axis=1), exposure @ rate


def most_unusual(actual: Floats, expected: Floats) -> int | None:
    """The place of the cohort with the largest |actual - expected| / sqrt(expected), if that is 4 or more.

    Only cohorts count that expect 10 jumps or more, and are off by a tenth or more.
    """
    if expected.max(initial=0) < 10:
        return None
    gap = np.abs(actual - expected)
    score = np.where((expected >= 10) & (gap >= 0.1 * expected), gap / np.sqrt(np.maximum(expected, 1)), 0.0)
    return int(score.argmax()) if score.max(initial=0) >= 4 else None
