"""The months that one compiled pass values, against the literal reference and against the same months one by one."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from support import terms
from support.arrays import Product, portfolios
from support.portfolios import Habits, random_policies
from support.valuation import Reference

from scaledflow.estimators.in_force import valuing
from scaledflow.estimators.in_force.outlook import Outlook
from scaledflow.estimators.in_force.valuing import value_in_force
from scaledflow.estimators.methods.saj import SAJ
from scaledflow.estimators.reserves import landmarks
from scaledflow.estimators.reserves.landmark_members import Landmarks, TallyChanges, tally_changes
from scaledflow.estimators.reserves.valuer import Valuer
from scaledflow.estimators.samples.sample import Shard

SETTINGS = terms.settings(horizon=7, interest=0.03, tail="technical")
PRODUCT = Product(SETTINGS)
# The month from 0 is issue's own in "active", two durations share a month, and the last is beyond every horizon.
YEARS = np.array([2.26, 0.01, 0.5, 0.52, 1.0, 1.55, 1.75, 3.4, 5.99, 6.5, 40.0])


def valued(product, sample, state, horizon, step, estimator, jackknife=True):
    curves, held = [product.curve, product.curve.shifted(0.01)], np.linspace(0, 3, len(YEARS))
    valuer = Valuer(estimator, product.options, product.contract, curves, horizon, jackknife, thin=3)
    outlook = Outlook(valuer, step, YEARS, np.arange(len(YEARS)) + 1, held)
    months, derivative = value_in_force(valuer, sample, product.model.index(state), YEARS, held, outlook)
    return (
        *months.landmarks,
        months.reserve,
        months.tail,
        outlook.flows,
        outlook.run_off,
        derivative if jackknife else 0,
    )


def assert_both_ways_agree(product, policies, horizon, step=1.0, jackknife=True):
    for state in ("active", "free"):
        given = product, product.sample(policies), state, horizon, step
        for found, expected in zip(
            valued(*given, SAJ, jackknife), valued(*given, replace(SAJ), jackknife), strict=True
        ):
            assert np.shape(found) == np.shape(expected)
            np.testing.assert_allclose(np.asarray(found, float), np.asarray(expected, float), 1e-10, 1e-9)


@settings(max_examples=10)
@given(portfolios(SETTINGS, Habits(), 12))
def test_each_month_equals_the_reference(policies):
    reference, times = Reference(policies, SETTINGS), np.array([0.25, 0.5, 1, 1.5, 2.25, 7.5])
    valuer = Valuer(SAJ, PRODUCT.options, PRODUCT.contract, [PRODUCT.curve], PRODUCT.horizon)
    for state in ("active", "free"):
        months, _ = value_in_force(valuer, PRODUCT.sample(policies), PRODUCT.model.index(state), times, times)
        for n, expected in enumerate(reference.value(time, state) for time in times):
            found = months.landmarks
            assert (found.policies[n], found.horizon[n]) == (expected.policies, expected.horizon)
            if expected.defined and expected.policies:
                figures = months.reserve[n, 0], months.tail[n, 0], found.due[n]
                assert figures == pytest.approx((expected.reserve, expected.tail, expected.due), 1e-8, 1e-7)


@pytest.mark.parametrize(("horizon", "step"), [(7, 1.0), (None, 0.25), (2, 1 / 12), (60, 7.0)])
@settings(max_examples=10)
@given(portfolios(SETTINGS, Habits(sizes=(1e-4, 1, 30)), 25))
def test_the_pass_equals_the_months_one_by_one(horizon, step, policies):
    assert_both_ways_agree(PRODUCT, policies, horizon, step)


@pytest.mark.parametrize("jackknife", [True, False])
def test_months_with_a_lump_sum_behind_them_go_one_by_one_and_the_rest_in_parts(monkeypatch, jackknife):
    monkeypatch.setattr(landmarks, "TERMS_HELD", 1500)
    passes, whole_pass = [], valuing.value_plain_months
    monkeypatch.setattr(valuing, "value_plain_months", lambda *a: passes.append(a[2].times) or whole_pass(*a))
    odd = {"name": "odd", "state": ["active", "free"], "amount": 70, "at": 0.51}
    keys = {"data": SETTINGS["data"], "model": SETTINGS["model"], "payments": [*terms.payments(technical=False), odd]}
    policies = random_policies(Random(3), 100, keys["model"], Habits(ticks=None))
    assert_both_ways_agree(Product(keys | {"valuation": {"interest": 0.02}}), policies, 7, jackknife=jackknife)
    months = [12, 18, 21, 27, 40, 71, 78, 480]
    assert [np.round(12 * times).tolist() for times in passes] == [months, [0, *months]]


def test_the_changes_of_two_shards_add_up_to_those_of_the_whole():
    whole = PRODUCT.sample(random_policies(Random(4), 60, SETTINGS["model"], Habits()))
    where = Landmarks.of(whole, 0, np.arange(1, 9) / 2)
    halves = [Shard(whole.model, whole.spells[whole.spells.policy % 2 == n]) for n in range(2)]

    def by_landmark(changes):
        sums = np.zeros((len(where.times), len(where.rows) + 1, 5))
        np.add.at(sums, (np.repeat(np.arange(len(where.times)), np.diff(changes.first)), changes.row), changes.sums)
        return sums

    merged = TallyChanges.merge([tally_changes(where, half) for half in halves])
    np.testing.assert_array_equal(by_landmark(merged), by_landmark(tally_changes(where, whole)))
