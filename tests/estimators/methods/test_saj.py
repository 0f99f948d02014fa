"""The scaled Aalen-Johansen estimator: small cases worked out as fractions, then against the reference."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from support import terms
from support.arrays import Product, policy, portfolios
from support.portfolios import COMPLETE, FROM_ISSUE, Habits
from support.valuation import Reference

from scaledflow.estimators.reserves import at_risk as coverage

SETTINGS = terms.settings(transitions=terms.WITH_ILLNESS, horizon=7, interest=0.03, tail="technical")
PRODUCT = Product(SETTINGS)
ISSUED = (0, "active")


def exactly(**masses):
    return pytest.approx(masses, rel=1e-14)


def test_risk_sets_are_weighted_by_the_factor():
    # policy  at 1         at 2      at 3
    #   A     free x 1/2   lapsed              I_free(2) = 1/2 + 1/4, so 2/3 of the mass 3/16 lapses
    #   B     free x 1/4             censored
    #   C                  censored
    #   D                            dead      alone in active, so all of the mass 1/2 dies
    policies = [
        policy(ISSUED, (2, "censored")),
        policy(ISSUED, (1, "free", 0.25), (3, "censored")),
        policy(ISSUED, (3, "dead")),
        policy(ISSUED, (1, "free", 0.5), (2, "lapsed")),
    ]
    assert PRODUCT.occupation(policies, 1) == exactly(active=1 / 2, free=3 / 16)
    assert PRODUCT.occupation(policies, 3) == exactly(free=1 / 16, lapsed=1 / 8, dead=1 / 2)


def test_a_jump_comes_before_censoring_and_before_a_late_entry():
    # policy  observed  ends in
    #   A      (0, 1]   dead
    #   B      (0, 1]   censored     at risk at 1
    #   C      (0, 2]   dead
    #   D      (1, 2]   censored     not at risk at 1, so the hazards are 1/3 and 1/2
    policies = [
        policy((1, "active"), (2, "censored")),
        policy(ISSUED, (2, "dead")),
        policy(ISSUED, (1, "dead")),
        policy(ISSUED, (1, "censored")),
    ]
    assert PRODUCT.occupation(policies, 1) == exactly(active=2 / 3, dead=1 / 3)
    assert PRODUCT.occupation(policies, 2) == exactly(active=1 / 3, dead=2 / 3)


def test_second_jumps_at_one_time_have_their_own_risk_set():
    # policy  at 1        at 2
    #   A     ill         censored
    #   B                 ill, then dead     sub-step 1: one of B, C falls ill. Sub-step 2: one of A, B dies
    #   C                 censored
    #   D     censored                       so ill holds 1/4, then 1/4 + 3/8, then half of that
    policies = [
        policy(ISSUED, (2, "ill"), (2, "dead")),
        policy(ISSUED, (1, "censored")),
        policy(ISSUED, (1, "ill"), (2, "censored")),
        policy(ISSUED, (2, "censored")),
    ]
    assert PRODUCT.occupation(policies, 2) == exactly(active=3 / 8, ill=5 / 16, dead=5 / 16)


def test_a_policy_is_not_at_risk_in_its_gap():
    # policy  observed          ends in
    #   A     (0, 1], (2, 4]    censored
    #   B     (0, 2]            dead        1 of B, C
    #   C     (0, 3]            dead        1 of A, C
    policies = [
        policy(ISSUED, (3, "dead")),
        policy(ISSUED, (1, "censored"), (2, "active"), (4, "censored")),
        policy(ISSUED, (2, "dead")),
    ]
    assert PRODUCT.occupation(policies, 4) == exactly(active=1 / 4, dead=3 / 4)


def test_a_bonus_and_a_reinstatement_move_mass_by_the_change_in_weight():
    # policy  size  at 1          at 2
    #   A      3    active x 2               H goes from 3 to 6, of 4 in all
    #   B      1    free x 1/2    active     H goes from 1 to 1/2 and back
    policies = [
        policy(ISSUED, (1, "free", 0.5), (2, "active"), (3, "censored")),
        policy(ISSUED, (1, "active", 2), (3, "censored"), size=3),
    ]
    assert PRODUCT.occupation(policies, 1) == exactly(active=6 / 4, free=1 / 8)
    assert PRODUCT.occupation(policies, 2) == exactly(active=7 / 4)


def test_mass_with_nobody_at_risk_stays_and_is_reported():
    policies = [policy(ISSUED, (1, "ill"), (2, "censored")), policy(ISSUED, (5, "dead"))]
    assert PRODUCT.occupation(policies, 5) == exactly(ill=1 / 2, dead=1 / 2)
    blind, ill = coverage.unobserved(PRODUCT.sample(policies), 5), PRODUCT.model.index("ill")
    assert (blind.since[ill], blind.years[ill], blind.most[ill], blind.years.sum()) == (2, 3, 1 / 2, 3)


def test_weight_that_rises_from_an_empty_risk_set_is_lost_and_reported():
    policies = [policy(ISSUED, (1, "free", 0), (2, "active"), (3, "censored")), policy(ISSUED, (3, "censored"))]
    assert PRODUCT.occupation(policies, 3) == exactly(active=1 / 2)
    assert coverage.first_lost_rise(PRODUCT.sample(policies), 3) == 2


def test_the_floor_is_a_share_of_the_whole_sample():
    policies = [policy(ISSUED, (2, "dead")), *[policy(ISSUED, (1, "censored"))] * 3]
    floored = Product(terms.settings(epsilon=0.5))
    assert floored.occupation(policies, 2) == exactly(active=1 / 2, dead=1 / 2)


@given(portfolios(SETTINGS, Habits(same_time=0.4)) | portfolios(SETTINGS, Habits(ticks=None, sizes=(1e-4, 0.1, 3e6))))
def test_it_equals_the_reference(policies):
    PRODUCT.assert_equals(Reference(policies, SETTINGS), policies)


@given(portfolios(SETTINGS, FROM_ISSUE))
def test_with_a_floor_it_equals_the_reference(policies):
    settings = terms.settings(transitions=terms.WITH_ILLNESS, epsilon=0.3, tail="technical")
    Product(settings).assert_equals(Reference(policies, settings), policies)


@given(portfolios(SETTINGS, replace(COMPLETE, bonuses=0, factors=(1,))))
def test_unscaled_mass_adds_up_to_one(policies):
    occupation = PRODUCT.project(PRODUCT.sample(policies), grid=[0, 1, 2.5, 7]).occupation
    np.testing.assert_allclose(occupation.sum(axis=1), 1)
