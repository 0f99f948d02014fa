"""From an estimate to cash flows: who is paid on a date, the horizon, discounting and the grid."""

from math import log

import numpy as np
import pytest
from support import terms
from support.arrays import Product, policy

from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.contracts.payment_grid import as_fraction, time_grid
from scaledflow.estimators.contracts.payments import Payment
from scaledflow.estimators.reserves.cash_flows import expected_flows

ISSUED = (0, "active")
# policy  at 0     at 1   at 2     at 3
#   A     lapsed                             active holds 3/4 after 0, 1/2 after 1 and 1/4 after 2
#   B              dead
#   C                     lapsed
#   D                              censored
FOUR = [
    policy(ISSUED, (2, "lapsed")),
    policy(ISSUED, (3, "censored")),
    policy(ISSUED, (0, "lapsed")),
    policy(ISSUED, (1, "dead")),
]


def paying(payment, **valuation):
    keys = {"data": {"layout": "events"}, "model": terms.model(), "valuation": valuation}
    return Product(keys | {"payments": [{"name": "it", **payment}]})


@pytest.mark.parametrize(
    ("payment", "due", "reserve"),
    [
        ({"state": "active", "rate": 4}, 0, 3 + 2 + 1),
        ({"state": "active", "rate": 4, "start": 0.5, "end": 1.5}, 0, 3 / 2 + 1),
        ({"state": "dead", "rate": 4}, 0, 2),
        ({"state": "active", "amount": 4, "at": 1}, 0, 3),
        ({"state": "active", "amount": 4, "at": 1, "in_advance": True}, 0, 2),
        ({"state": "active", "amount": 4, "per_year": 1, "end": 2}, 0, 3 + 2),
        ({"state": "active", "amount": 4, "per_year": 1, "end": 2, "in_advance": True}, 3, 2),
        ({"state": "active", "amount": 4, "per_year": 1, "in_advance": True}, 3, 2 + 1 + 1),
        ({"state": "active", "amount": 4, "per_year": 12, "end": 2}, 0, 12 * 3 + 12 * 2),
        ({"from": "active", "to": "lapsed", "amount": 4}, 0, 1 + 1),
        ({"from": "active", "to": "lapsed", "amount": 4, "end": 2}, 0, 1),
        ({"from": "active", "to": ["lapsed", "dead"], "amount": 4, "start": 1}, 0, 1 + 1),
    ],
    ids=str,
)
def test_who_is_paid(payment, due, reserve):
    product = paying(payment)
    projection = product.project(product.sample(FOUR))
    assert (projection.due, projection.reserve[0]) == pytest.approx((due, reserve), rel=1e-14)


def test_a_rate_is_discounted_in_closed_form_whatever_the_grid():
    product = paying({"state": "active", "rate": 4}, interest=0.25)
    expected = (3 * (1 - 0.8) + 2 * (0.8 - 0.8**2) + (0.8**2 - 0.8**3)) / log(1.25)
    for grid in ([3], time_grid(3, 0.7)):
        assert product.project(product.sample(FOUR), grid=grid).reserve[0] == pytest.approx(expected, rel=1e-14)


def test_a_curve_is_log_linear_and_continues_its_last_forward_rate():
    # The discount factors are 1/2 at 1 and 1/32 at 3, so each later year takes a quarter.
    curve = Curve.of([1, 3], [1.0, 32 ** (1 / 3) - 1])
    assert np.exp(curve.log_discount(np.array([0, 0.5, 2, 4]))) == pytest.approx([1, 0.5**0.5, 1 / 8, 1 / 128])


def test_maturities_count_from_the_landmark():
    # C and D are active after 1. Half lapses a year later, and the other half is paid two years later.
    product = paying({"state": "active", "amount": 8, "at": 3})
    estimate = product.fit(product.sample(FOUR).landmark(1, 0))
    projection = expected_flows(estimate, product.contract, [Curve.of([1, 2, 3], [0.3, 1.0, 0.1])], np.array([3.0]))
    assert projection.reserve[0] == pytest.approx(8 / 2 / 4)


@pytest.mark.parametrize(
    ("policies", "configured", "horizon"),
    [(FOUR, 2.5, 2.5), (FOUR, 10, 3), (FOUR, None, 3), (FOUR[2:], 10, 10), (FOUR[2:], None, 1)],
    ids=["configured", "last observed", "none configured", "no mass left", "no mass left and none configured"],
)
def test_the_horizon(policies, configured, horizon):
    product = paying({"state": "active", "rate": 1}, horizon=configured)
    assert product.project(product.sample(policies)).horizon == horizon


def test_an_empty_landmark_has_no_reserve_and_its_own_time_as_horizon():
    product = paying({"state": "free", "rate": 1}, horizon=10)
    projection = product.project(product.sample(FOUR).landmark(1.5, product.model.index("free")))
    assert (projection.horizon, projection.reserve[0]) == (1.5, 0)


@pytest.mark.parametrize("per_year", [3, 7, 12, 52, 365])
def test_payment_dates_meet_every_anniversary_exactly(per_year):
    dates = Payment("it", "lump", 1, start=2, end=40, per_year=per_year).dates(100)
    assert dates[per_year - 1 :: per_year].tolist() == list(range(3, 41))


def test_a_monthly_grid_meets_monthly_events_exactly():
    assert time_grid(2.01, 0.08333333).tolist() == [*(month / 12 for month in range(25)), 2.01]


def test_a_time_written_in_full_is_not_moved():
    times = np.random.default_rng(1).uniform(0, 40, 200).tolist()
    assert [float(as_fraction(time)) for time in times] == times
