"""Standard errors, against numerical derivatives of the reference in each policy's weight."""

from concurrent.futures import ThreadPoolExecutor
from math import sqrt
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from support import terms
from support.arrays import Product, policy, portfolios
from support.portfolios import Habits, random_policies
from support.valuation import Reference, standard_error

from scaledflow.estimators.reserves import jackknife

SETTINGS = terms.settings(transitions=terms.WITH_ILLNESS, horizon=6, interest=0.03)
PRODUCT = Product(SETTINGS)
PORTFOLIOS = portfolios(SETTINGS, Habits(same_time=0.3), 10) | portfolios(SETTINGS, Habits(ticks=None), 10)


def test_for_survival_alone_it_is_greenwoods_formula():
    # time  at risk  die     S(3) = 4/5 * 1/3
    #  1       5      1      one is censored at 2
    #  3       3      2
    ends = [(3, "dead"), (2, "censored"), (4, "censored"), (1, "dead"), (3, "dead")]
    sample = PRODUCT.sample([policy((0, "active"), end) for end in ends])
    errors = jackknife.grid_errors(sample, PRODUCT.contract, np.array([0.0, 1, 3]))
    assert errors.occupation[:, 0] == pytest.approx([0, 4 / 5 * sqrt(1 / 20), 4 / 15 * sqrt(1 / 20 + 2 / 3)])


@settings(max_examples=12)
@given(PORTFOLIOS)
def test_on_a_grid_it_equals_numerical_derivatives(policies):
    reference = Reference(policies, SETTINGS, derivatives=True)
    valued = reference.value(grid=(0, 0.7, 1, 2, 4.5))
    errors = jackknife.grid_errors(PRODUCT.sample(policies), PRODUCT.contract, np.array(list(valued.at), float))
    for occupation, accumulated, now in zip(errors.occupation, errors.accumulated, valued.at.values(), strict=True):
        paid = [now.accumulated.get(payment.name, 0) for payment in PRODUCT.contract.payments]
        assert occupation == pytest.approx([standard_error(now.p[j]) for j in PRODUCT.model.states], 1e-8, 1e-7)
        assert accumulated == pytest.approx([standard_error(figure) for figure in (*paid, sum(paid))], 1e-8, 1e-4)


@settings(max_examples=10)
@given(PORTFOLIOS)
def test_for_a_reserve_it_equals_numerical_derivatives(policies):
    reference, whole = Reference(policies, SETTINGS, derivatives=True), PRODUCT.sample(policies)
    for start, state in ((0, "active"), (1, "active"), (2, "free")):
        if (valued := reference.value(start, state)).policies:
            sample = whole.landmark(start, PRODUCT.model.index(state))
            error = jackknife.reserve_error(sample, PRODUCT.contract, PRODUCT.curve, valued.horizon)
            assert error == pytest.approx(standard_error(valued.reserve), 1e-8, 1e-4)


def test_a_sample_taken_in_parts_gives_the_same_errors(monkeypatch):
    sample, grid = PRODUCT.sample(random_policies(Random(1), 80, SETTINGS["model"], Habits())), np.arange(6.0)
    whole = jackknife.grid_errors(sample, PRODUCT.contract, grid)
    monkeypatch.setattr(jackknife, "TERMS_HELD", 500)
    parts = jackknife.grid_errors(sample, PRODUCT.contract, grid)
    np.testing.assert_allclose(parts.accumulated, whole.accumulated, 1e-9, 1e-6)


def test_grid_intervals_in_tasks_of_their_own_give_the_same_errors(monkeypatch):
    sample, grid = PRODUCT.sample(random_policies(Random(1), 80, SETTINGS["model"], Habits())), np.arange(0, 6, 0.75)
    whole = jackknife.grid_errors(sample, PRODUCT.contract, grid)
    monkeypatch.setattr(jackknife, "SPELLS_A_TASK", 10)
    with ThreadPoolExecutor(3) as pool:
        parts = jackknife.grid_errors(sample, PRODUCT.contract, grid, pool.map)
    np.testing.assert_allclose(parts.accumulated, whole.accumulated, 1e-9, 1e-6)
    np.testing.assert_allclose(parts.occupation, whole.occupation, 1e-9, 1e-9)
