"""Reserves at landmarks, and the sweep that updates one table from each to the next."""

from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from support import terms
from support.arrays import Product, policy, portfolios
from support.portfolios import FROM_ISSUE, Habits, random_policies
from support.valuation import Reference, standard_error

from scaledflow.estimators.in_force.valuing import value_in_force
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.reserves import landmarks
from scaledflow.estimators.reserves.jackknife import reserve_error
from scaledflow.estimators.reserves.valuer import Valuer

SETTINGS = terms.settings(horizon=7, interest=0.03, tail="technical")
PRODUCT = Product(SETTINGS)
FREE = PRODUCT.model.index("free")


def valuer(estimator="saj", product=PRODUCT):
    terms = product.options, product.contract, [product.curve], product.horizon
    return Valuer(ESTIMATORS[estimator], *terms, jackknife=estimator == "saj")


def assert_sweep_equals_fresh_fits(whole, state, times, estimator="saj", product=PRODUCT):
    method = valuer(estimator, product)
    for time, swept in zip(times, method.landmarks(whole, state, times), strict=True):
        sample = whole.landmark(time, state)
        fresh = method.reserve(sample, product.fit(sample, estimator))
        assert (swept.policies, swept.flows.horizon) == (fresh.policies, fresh.flows.horizon)
        assert swept.flows.reserve == pytest.approx(fresh.flows.reserve, 1e-10, 1e-9)
        if estimator == "saj" and fresh.policies:
            error = reserve_error(sample, product.contract, product.curve, fresh.flows.horizon)
            assert swept.se == pytest.approx(error, 1e-6, 1e-3)


def test_the_sample_is_those_in_the_state_just_after_the_landmark():
    # policy  free on   factor  ends in
    #   A     (1, 2]     1/2    dead        out: it leaves at 2
    #   B     (1, 2]     1/2    censored    out: it is not observed after 2
    #   C     (2, 3]     1/4    dead        in, with a quarter of the H
    #   D     (1, 4]     3/4    censored    in
    #   E     (2.5, 4]    1     censored    out: it comes later
    stays = [(2.5, 1, 4, "censored"), (2, 0.25, 3, "dead"), (1, 0.5, 2, "dead"), (1, 0.75, 4, "censored")]
    stays.append((1, 0.5, 2, "censored"))
    whole = PRODUCT.sample([policy((0, "active"), (at, "free", h), (stop, end)) for at, h, stop, end in stays])
    reserve = valuer().landmarks(whole, FREE, np.array([1.0, 2.0]))[1]
    assert (reserve.policies, reserve.flows.horizon, reserve.left) == (2, 4, pytest.approx(3 / 4))


@settings(max_examples=12)
@given(portfolios(SETTINGS, Habits(), 12))
def test_a_fresh_fit_equals_the_reference(policies):
    reference = Reference(policies, SETTINGS)
    for start, state in ((0, "free"), (1, "active"), (1.5, "free"), (2.2, "active"), (7.5, "active")):
        PRODUCT.assert_equals(reference, policies, "saj", start, state)


@settings(max_examples=10)
@given(portfolios(SETTINGS, Habits(same_time=0.3, sizes=(1e-4, 1, 3e6)), 25))
def test_the_sweep_equals_fresh_fits(policies):
    for state in (0, FREE):
        assert_sweep_equals_fresh_fits(PRODUCT.sample(policies), state, np.array([0, 0.5, 0.7, 1, 2, 3.5, 8]))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_runs_on_the_sweep(estimator):
    keys = terms.settings(transitions=terms.CHAIN, factor="technical", horizon=7)
    policies = [policy(*one.events) for one in random_policies(Random(1), 150, keys["model"], FROM_ISSUE)]
    product = Product(keys)
    for state in ("active", "ill", "free"):
        where = product.sample(policies), product.model.index(state), np.array([0, 0.5, 1.25, 2, 9])
        assert_sweep_equals_fresh_fits(*where, estimator, product)


def test_hundreds_of_landmarks_leave_no_drift():
    habits = Habits(ticks=None, sizes=(1e-4, 0.1, 1 / 3, 3e6))
    whole = PRODUCT.sample(random_policies(Random(2), 300, SETTINGS["model"], habits))
    assert_sweep_equals_fresh_fits(whole, 0, np.arange(200) / 36)


@settings(max_examples=10)
@given(portfolios(SETTINGS, Habits(), 10))
def test_the_error_of_a_sum_of_reserves_equals_numerical_derivatives(policies):
    times, held = np.array([0, 0.5, 1, 2.25]), np.array([2, 1, 0.5, 3])
    reference = Reference(policies, SETTINGS, derivatives=True)
    for state in ("active", "free"):
        _, derivative = value_in_force(valuer(), PRODUCT.sample(policies), PRODUCT.model.index(state), times, held)
        total = sum(units * reference.value(time, state).reserve for time, units in zip(times, held, strict=True))
        assert np.linalg.norm(derivative) == pytest.approx(standard_error(total), 1e-8, 1e-6)


@pytest.mark.parametrize("few_rows", [0, 10**6])
def test_the_error_at_one_landmark_equals_numerical_derivatives_either_way(monkeypatch, few_rows):
    monkeypatch.setattr(landmarks, "FEW_ROWS", few_rows)
    policies = random_policies(Random(5), 12, SETTINGS["model"], Habits())
    reference = Reference(policies, SETTINGS, derivatives=True)
    for time in (0, 1):
        [found] = valuer().landmarks(PRODUCT.sample(policies), 0, np.array([float(time)]))
        assert 0 < found.se == pytest.approx(standard_error(reference.value(time, "active").reserve), 1e-8)


def test_an_empty_landmark_serves_only_the_samples_in_which_it_is_empty():
    method, times = valuer(), np.array([1.0, 2.0])
    late, early = (PRODUCT.sample([policy((0, "active"), (at, "free", 0.5), (4, "dead"))]) for at in (3, 1.5))
    found = [[(r.policies, r.flows.horizon) for r in method.landmarks(s, FREE, times)] for s in (late, early, late)]
    assert found == [[(0, 1), (0, 2)], [(0, 1), (1, 7)], [(0, 1), (0, 2)]]
