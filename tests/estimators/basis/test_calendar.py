"""Sums by calendar year, against a loop over each year and stretch."""

import numpy as np
import pytest
from support.model_free import CONTRACT

from scaledflow.estimators.basis.calendar import YearEnds, by_year
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.tree import DURATION, call
from scaledflow.estimators.terms.along import Stretches, integrals_between

INTEGRALS = [
    (call("exp", DURATION * 0.3), lambda t: np.exp(0.3 * t) / 0.3),
    (call(">", DURATION, 2.2) * 3, lambda t: 3 * np.maximum(t - 2.2, 0)),
]


@pytest.mark.parametrize("seed", range(4))
def test_jumps_time_and_integrals_fall_in_their_years(seed):
    random, count, years = np.random.default_rng(seed), 40, 7
    ends = YearEnds(np.arange(years + 1) - random.uniform(0, 3, (5, 1)), random.integers(0, 5, count))
    own, weights = ends.durations[ends.date], random.random((2, count))
    start, stop = np.sort(random.uniform(0, 6, (2, count)), axis=0)
    start[:10], stop[:10] = own[:10, 4] - random.integers(0, 2, 10), own[:10, 4]  # on a year's last day
    inside = own.clip(start[:, None], stop[:, None])

    jumped, spent = by_year(ends, start, stop, weights, weights[::-1].copy())
    assert jumped == pytest.approx(weights @ ((own[:, :-1] < stop[:, None]) & (stop[:, None] <= own[:, 1:])))
    assert spent == pytest.approx(weights[::-1] @ np.diff(inside))
    over, policies = Stretches(np.arange(count), start, stop, start), PolicyColumns(count, {}, {})
    for formula, integral in INTEGRALS:
        found = integrals_between(formula, CONTRACT, policies, over, ends, weights)
        assert found == pytest.approx(weights @ np.diff(integral(inside)), rel=1e-8)
