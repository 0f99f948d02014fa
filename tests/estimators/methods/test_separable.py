"""The separable estimator: classic weights on each policy's own H."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from support import terms
from support.arrays import Product, policy, portfolios
from support.portfolios import FROM_ISSUE
from support.valuation import Reference

from scaledflow.estimators.methods import separable
from scaledflow.estimators.reserves.cash_flows import expected_flows

SETTINGS = terms.settings(transitions=terms.WITH_ILLNESS, horizon=7, interest=0.03, tail="technical")
PRODUCT = Product(SETTINGS)
TECHNICAL = terms.settings(transitions=terms.WITH_ILLNESS, factor="technical", interest=0.03)


def test_a_jump_takes_the_classic_weight_times_its_own_factor():
    # policy  at 1         at 2       at 3
    #   A     free x 1/2              dead        w = p_free / 2 = 1/2, so it takes 1/4. In saj it takes 1/3.
    #   B     free x 1/4              censored
    #   C     free x 3/4   censored
    policies = [
        policy((0, "active"), (1, "free", 0.75), (2, "censored")),
        policy((0, "active"), (1, "free", 0.5), (3, "dead")),
        policy((0, "active"), (1, "free", 0.25), (3, "censored")),
    ]
    assert PRODUCT.occupation(policies, 3, "separable") == pytest.approx({"free": 1 / 4, "dead": 1 / 4})
    assert PRODUCT.occupation(policies, 3, "saj") == pytest.approx({"free": 1 / 6, "dead": 1 / 3})


@settings(max_examples=12)
@given(portfolios(SETTINGS, FROM_ISSUE, 12))
def test_it_equals_the_reference(policies):
    reference = Reference(policies, SETTINGS, "separable")
    for start, state in ((0, "active"), (1, "active"), (2, "free")):
        PRODUCT.assert_equals(reference, policies, "separable", start, state)


@given(portfolios(TECHNICAL, replace(FROM_ISSUE, same_time=0.3), 20))
def test_one_fit_serves_another_contract(policies):
    constant, technical = Product(TECHNICAL | {"model": terms.model(terms.WITH_ILLNESS, 0.3)}), Product(TECHNICAL)
    estimate = separable.atoms(constant.sample(policies), constant.options).estimate(technical.contract.factor_at)
    refit = technical.project(technical.sample(policies), "separable")
    reused = expected_flows(estimate, technical.contract, [technical.curve], refit.grid)
    np.testing.assert_allclose(reused.accumulated, refit.accumulated, 1e-8, 1e-7)
