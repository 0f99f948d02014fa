"""Against the plain loops, in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from scaledflow.estimators.recurrences import dot, roll_back, roll_forward


@pytest.mark.parametrize("steps", [0, 1, 2, 3, 8, 41])
def test_each_equals_its_plain_loop(steps):
    random = np.random.default_rng(steps)
    kept, added = random.random(steps), random.normal(size=steps + 1)
    exact = [Fraction(added[0])]
    for share, more in zip(kept, added[1:], strict=True):
        exact.append(exact[-1] * Fraction(share) + Fraction(more))
    forward, back = added.copy(), added[::-1].copy()
    roll_forward(kept, forward)
    roll_back(kept[::-1].copy(), back)
    assert list(forward) == pytest.approx(list(map(float, exact)), abs=1e-14)
    assert list(back[::-1]) == pytest.approx(list(map(float, exact)), abs=1e-14)
    products = (Fraction(x) * Fraction(y) for x, y in zip(kept, added, strict=False))
    assert dot(kept, added) == pytest.approx(float(sum(products)), abs=1e-14)
