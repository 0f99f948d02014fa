"""The estimator forward, whose H carries each policy's own discount."""

from dataclasses import replace
from math import exp, log

import numpy as np
import pytest
from hypothesis import given, settings
from support import terms
from support.arrays import Product, policy, portfolios
from support.portfolios import FROM_ISSUE, Habits
from support.valuation import Reference

from scaledflow.estimators.methods.forward import cumulative_interest

SETTINGS = terms.settings(transitions=terms.WITH_ILLNESS, horizon=6, tail="technical")
PRODUCT = Product(SETTINGS)


def test_forward_interest_and_rates_by_hand():
    # H loses a fifth each year from the second in free, and stands still otherwise.
    # policy  free from  H at 2  H at 3  at 3
    #   A         1        1      4/5    dead        so free keeps 9/10 over (2, 3], and 4/9 of that dies
    #   B         2        1       1     censored
    forces = [{"after": 0, "force": 0}, {"after": 1, "force": log(5 / 4)}]
    product = Product(terms.settings() | {"forward": {"force": {"free": forces}}})
    policies = [
        policy((0, "active"), (2, "free", 1), (3, "censored")),
        policy((0, "active"), (1, "free", 1), (3, "dead")),
    ]
    estimate, grid = product.fit(product.sample(policies), "forward"), np.array([2.0, 3.0])
    free, dead, states = product.model.index("free"), product.model.index("dead"), len(product.model.states)
    assert product.occupation(policies, 3, "forward") == pytest.approx({"free": 1 / 2, "dead": 2 / 5})
    assert cumulative_interest(estimate, grid, states)[:, free] == pytest.approx([0, -log(9 / 10)])
    assert estimate.hazards(grid, states)[:, free, dead] == pytest.approx([0, 4 / 9])


@settings(max_examples=12)
@given(portfolios(SETTINGS, FROM_ISSUE) | portfolios(SETTINGS, replace(FROM_ISSUE, ticks=None)))
def test_it_equals_the_reference(policies):
    reference = Reference(policies, SETTINGS, "forward")
    for start, state in ((0, "active"), (1.5, "active"), (2, "free")):
        PRODUCT.assert_equals(reference, policies, "forward", start, state)


@given(portfolios(SETTINGS, Habits(same_time=0.3), 15))
def test_with_one_force_it_is_discounted_saj(policies):
    keys = terms.settings(transitions=terms.WITH_ILLNESS, horizon=6, interest=exp(0.04) - 1)
    product = Product(keys | {"forward": {"force": dict.fromkeys(PRODUCT.model.states, 0.04)}})
    for start, state in ((0, 0), (1, 0), (1.5, product.model.index("free"))):
        sample = product.sample(policies).landmark(start, state)
        forward, saj = product.project(sample, "forward"), product.project(sample, "saj")
        np.testing.assert_allclose(forward.accumulated, saj.accumulated, 1e-9, 1e-9)
        np.testing.assert_allclose([forward.horizon, *forward.tail], [saj.horizon, *saj.tail], 1e-9, 1e-9)
