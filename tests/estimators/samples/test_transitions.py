"""The transition table on arrays."""

from dataclasses import astuple
from random import Random
from unittest.mock import patch

import numpy as np
from hypothesis import given
from support import terms
from support.arrays import Product, policy, portfolios
from support.portfolios import Habits

from scaledflow.estimators.samples import threads
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.samples.spells import LAST, NONE
from scaledflow.estimators.samples.transitions import Tally

SETTINGS = terms.settings()
PRODUCT = Product(SETTINGS)
ACTIVE, FREE, LAPSED, DEAD = map(PRODUCT.model.index, ("active", "free", "lapsed", "dead"))
WIDE = Habits(sizes=(1e-4, 0.1, 1 / 3, 7e5, 3e6), factors=(0, 0.1, 0.3, 1.7))


def as_rows(table):
    moves, *sums = astuple(table)
    return np.column_stack([*moves, *sums])


def test_a_row_for_each_moment_and_move():
    # policy  size  observed  does
    #   A      2    (0, 1]    free x 1/2 at 1, then dies at 1
    #   B      3    (0, 1]    censored
    #   C      4    (1, 2]    lapses
    policies = [
        policy((1, "active"), (2, "lapsed"), size=4),
        policy((0, "active"), (1, "free", 0.5), (1, "dead"), size=2),
        policy((0, "active"), (1, "censored"), size=3),
    ]
    assert as_rows(PRODUCT.sample(policies).table).tolist() == [
        # time, sub-step, from, to, policies, H before, H after, at risk, H at risk
        [0, 0, NONE, ACTIVE, 2, 5, 5, 0, 0],
        [1, 1, ACTIVE, FREE, 1, 2, 1, 2, 5],
        [1, 2, FREE, DEAD, 1, 1, 1, 1, 1],
        [1, LAST, NONE, ACTIVE, 1, 4, 4, 0, 0],
        [1, LAST, ACTIVE, NONE, 1, 3, 3, 1, 3],
        [2, 1, ACTIVE, LAPSED, 1, 4, 4, 1, 4],
    ]


def test_large_policies_leave_no_remainder_in_the_risk_set():
    random = Random(1)
    large = [policy((0, "active"), (random.random(), "censored"), size=1e7 * random.random()) for _ in range(300)]
    small = [policy((0, "active"), (2, "dead"), size=1e-4), policy((0, "active"), (3, "censored"), size=3e-4)]
    table = PRODUCT.sample(small + large).table
    np.testing.assert_allclose(table.scaled_at_risk[table.rows.time > 1], [4e-4, 3e-4], rtol=1e-14)


def test_a_risk_set_of_zero_factors_is_exactly_zero():
    gone = [policy((0, "active"), (1, "free", 0.1 * n), (1 + n / 10, "dead"), size=10.0**n) for n in range(1, 10)]
    table = PRODUCT.sample([policy((0, "active"), (1, "free", 0), (5, "dead")), *gone]).table
    assert (table.at_risk[-1], table.scaled_at_risk[-1]) == (1, 0)


@given(portfolios(SETTINGS, WIDE, 30))
def test_the_order_of_policies_changes_no_digit(policies):
    np.testing.assert_array_equal(*(as_rows(PRODUCT.sample(order).table) for order in (policies, policies[::-1])))


@given(portfolios(SETTINGS, WIDE, 15), portfolios(SETTINGS, WIDE, 15))
def test_the_tallies_of_two_parts_add_up_to_the_whole(first, second):
    merged = Tally.merge([PRODUCT.sample(part).tally() for part in (first, second)]).table(len(PRODUCT.model.states))
    np.testing.assert_allclose(as_rows(merged), as_rows(PRODUCT.sample(first + second).table), rtol=1e-13)


@given(portfolios(SETTINGS, WIDE, 30))
def test_threads_change_no_digit(policies):
    alone = PRODUCT.sample(policies)
    with patch.object(threads, "ITEMS_A_THREAD", 1):
        shared = Shard(PRODUCT.model, alone.spells, threads=3).table
    np.testing.assert_array_equal(as_rows(shared), as_rows(alone.table))
