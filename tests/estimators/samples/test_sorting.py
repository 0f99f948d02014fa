"""Each way to sort flows gives what NumPy's own does."""

import numpy as np
import pytest

from scaledflow.estimators.samples import threads
from scaledflow.estimators.samples.sorting import MANY_FLOWS, distinct_moves

TIMES = {
    "few": lambda random, n: random.integers(0, 300, n) / 12,
    "too many for the table": lambda random, n: random.integers(0, n // 10, n) / 365,
    "continuous": lambda random, n: 40 * random.random(n),
    "pairs an ulp apart": lambda random, n: random.integers(0, n, n) / 7 * (1 + 2.0**-52 * random.integers(0, 2, n)),
    "heaps an ulp apart": lambda random, n: 1 + 2.0**-52 * random.integers(0, 50, n),
}


@pytest.mark.parametrize("flows", [0, 1, 1000, 2 * MANY_FLOWS])
@pytest.mark.parametrize("times", TIMES)
def test_distinct_moves_in_order(monkeypatch, times, flows):
    monkeypatch.setattr(threads, "ITEMS_A_THREAD", 100)
    random = np.random.default_rng(1)
    time = TIMES[times](random, max(flows, 10))[:flows]
    step, origin, target = (random.choice(values, flows).astype(np.int16) for values in ([1, 32767], [-1, 0], [-1, 2]))
    expected, row = np.unique(np.column_stack([time, step, origin, target]), axis=0, return_inverse=True)
    found_time, moves, found_row = distinct_moves(time, step, origin, target, 3)
    np.testing.assert_array_equal(np.column_stack([found_time, *moves]), expected)
    np.testing.assert_array_equal(found_row, row.ravel())
