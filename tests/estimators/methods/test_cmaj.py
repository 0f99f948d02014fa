"""The change-of-measure estimator, which thins policies at random instead of scaling them."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given
from support import terms
from support.arrays import Product, policy, portfolios
from support.portfolios import FROM_ISSUE, Habits, random_policies

SETTINGS = terms.settings(transitions=terms.ONE_WAY)
PRODUCT = Product(SETTINGS)
FREE = PRODUCT.model.index("free")
HABITS = replace(FROM_ISSUE, bonuses=0, censoring=0.1, sizes=(1,), factors=(0.2, 0.4, 0.7))


def free_at_two(sample, estimator, **valuation):
    product = Product(terms.settings(transitions=terms.ONE_WAY, **valuation))
    return product.project(sample, estimator, [2]).occupation[0, FREE]


def draw(seed, count, habits=HABITS):
    return PRODUCT.sample(random_policies(Random(seed), count, SETTINGS["model"], habits))


@given(portfolios(SETTINGS, Habits(factors=(0, 1)), 15))
def test_with_factors_of_zero_and_one_nothing_is_left_to_chance(policies):
    sample = PRODUCT.sample(policies)
    np.testing.assert_allclose(*(PRODUCT.project(sample, name).accumulated for name in ("cmaj", "saj")), 1e-12, 1e-10)


@pytest.mark.parametrize("factors", [(0.2, 0.4, 0.7), (0.5, 1, 2.5)], ids=["below one", "above one"])
def test_many_draws_average_to_saj(factors):
    sample = draw(1, 500, replace(HABITS, factors=factors))
    assert free_at_two(sample, "cmaj", draws=500) == pytest.approx(free_at_two(sample, "saj"), rel=0.02)


def test_one_draw_is_noisier_than_saj():
    samples = [draw(seed, 60) for seed in range(60)]
    cmaj, saj = (np.std([free_at_two(s, name, seed=n) for n, s in enumerate(samples)]) for name in ("cmaj", "saj"))
    assert cmaj > 1.2 * saj


def test_the_seed_decides_the_draw():
    first, again, other = (free_at_two(draw(1, 200), "cmaj", seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("draws", [1, 50])
def test_a_draw_that_leaves_nobody_is_not_averaged_in(draws):
    """The one paid-up policy dies at 3, so whichever draw keeps it moves all the mass."""
    product = Product(terms.settings(transitions=terms.ONE_WAY, draws=draws))
    whole = product.sample([policy((0, "active"), (1, "free", 0.05), (3, "dead"))])
    found = product.project(whole.landmark(2, FREE), "cmaj", [3]).occupation[0]
    assert found[product.model.index("dead")] == pytest.approx(1)


def test_where_no_draw_leaves_anybody_it_says_so():
    whole = PRODUCT.sample([policy((0, "active"), (1, "free", 1e-12), (3, "dead"))])
    assert "No draw" in PRODUCT.fit(whole.landmark(2, FREE), "cmaj").warning
