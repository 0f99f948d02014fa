from dataclasses import replace
from random import Random

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import terms
from support.arrays import Product, policy
from support.model_free import CONTRACT, FREE, PAYMENTS, holders, literal, literal_errors
from support.portfolios import COMPLETE, Habits, random_policies

from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.formulas.tree import DURATION, RESERVE, SOLVED, call, number
from scaledflow.estimators.methods.saj import SAJ
from scaledflow.estimators.model_free import paid, payer, view
from scaledflow.estimators.model_free.reserves import own_reserve
from scaledflow.estimators.model_free.view import ModelFreeView
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows
from scaledflow.estimators.reserves.jackknife import grid_errors
from scaledflow.estimators.reserves.valuer import Valuer
from scaledflow.estimators.terms.contract import OwnContract, OwnPayment, OwnTechnicalBasis

PRODUCT = Product(terms.settings())
GRID = np.array([0, 0.7, 1, 2, 3.5, 5])
CURVES = [Curve.of([0.6, 2, 5], [0.01, 0.05, 0.03]), UNDISCOUNTED]


@pytest.fixture(autouse=True, params=["piece by piece", "common pieces together"])
def weighed(request, monkeypatch):
    monkeypatch.setattr(view, "MANY", 1 if "common" in request.param else 10**9)


def as_formulas(contract):
    def own(p):
        amount = {"equivalence": SOLVED, "technical_reserve": RESERVE}.get(p.amount) or number(p.amount)
        times = map(number, (p.start, p.end, p.per_year or 0))
        kind = ("rate", "lump", "jump").index(p.kind)
        return OwnPayment(p.name, kind, amount, amount, p.states, p.jumps, *times, p.in_advance)

    force = call("**", 1.1, DURATION + 60.5) * 6e-5 + 0.002
    basis = OwnTechnicalBasis(number(0.025), force, number(14.5), contract.model.index("dead"))
    return OwnContract(contract.model, tuple(map(own, contract.payments)), "recorded", technical_basis=basis)


def random_holders(seed, count, habits):
    random = Random(seed)
    spells = PRODUCT.sample(random_policies(random, count, terms.model(), habits)).spells
    own, term = ([random.choice(values) for _ in range(count)] for values in ((1, 2.5, 4), (1, 2.5, 3.2, 6)))
    return holders(spells, CONTRACT, own=np.array(own, float), term=np.array(term, float))


def habits(seed):
    return Habits(same_time=0.3) if seed % 3 else Habits(ticks=None)


@pytest.mark.parametrize("seed", range(12))
def test_with_one_contract_it_is_the_plain_estimator(seed):
    settings = terms.settings(transitions=terms.WITH_ILLNESS)
    settings["payments"].append({"name": "first", "state": ["active", "free"], "amount": 17, "at": 0})
    product = Product(settings)
    sample = product.sample(random_policies(Random(seed), 3 + 2 * seed, settings["model"], habits(seed)))
    given = holders(sample.spells, as_formulas(product.contract))

    found, expected = (
        ModelFreeView(given, GRID, CURVES[::-1]),
        expected_flows(product.fit(sample), product.contract, CURVES[::-1], GRID),
    )
    assert_allclose(found.flows().accumulated, expected.accumulated, 1e-7, 1e-6)
    assert_allclose(found.errors(), grid_errors(sample, product.contract, GRID).accumulated, 1e-6, 1e-4)

    plain = Valuer(SAJ, product.options, product.contract, CURVES, 6.0, jackknife=True)
    for time, state in ((0, 0), (1, 0), (0, 2), (2, 2), (40, 0)):
        [one] = plain.landmarks(sample, state, np.array([float(time)]))
        own = own_reserve(given.landmark(time, state), replace(plain, contract=Contract(product.model, [])))
        assert (own.policies, own.flows.horizon, own.left) == (one.policies, one.flows.horizon, one.left)
        assert_allclose(
            [*own.flows.reserve, own.flows.due, own.se], [*one.flows.reserve, one.flows.due, one.se], 1e-6, 1e-4
        )


@pytest.mark.parametrize("seed", range(12))
def test_it_equals_the_literal_version(seed):
    whole = random_holders(seed, 2 + 2 * seed, habits(seed))
    for given in (whole, whole.landmark(1, 0), whole.landmark(1.5, FREE)):
        if len(given.own):
            grid = GRID[given.sample.start <= GRID]
            found, (accumulated, due) = (
                ModelFreeView(given, grid, [Curve.flat(0.04)]).flows(),
                literal(given, grid, 0.04),
            )
            assert_allclose(found.accumulated[:, 0], accumulated, 1e-6, 1e-7)
            assert found.due == pytest.approx(due)


@pytest.mark.parametrize("seed", range(6))
def test_its_errors_equal_numerical_derivatives(seed):
    whole = random_holders(seed, 8, habits(seed))
    assert_allclose(ModelFreeView(whole, GRID, [UNDISCOUNTED]).errors(), literal_errors(whole, GRID), 1e-5, 1e-6)
    given = whole.landmark(seed % 2, 0)
    found = ModelFreeView(given, GRID[-1:], [Curve.flat(0.04)]).reserve()
    assert found.se == pytest.approx(literal_errors(given, GRID[-1:], 0.04)[0, -1], 1e-5, 1e-6)


def test_without_censoring_it_is_the_plain_average():
    given, count = random_holders(0, 60, COMPLETE), 60
    own = paid.paid(given.payer, given.spells, np.zeros(count), np.full(count, 7.0), 1.0, np.zeros(count, int))[0]
    found = ModelFreeView(given, np.arange(8.0), [UNDISCOUNTED]).flows().accumulated[:, 0]
    assert_allclose(np.diff(found, axis=0), own.T / given.sizes.sum(), 1e-7, 1e-9)


def test_parts_change_nothing(monkeypatch):
    def figures():
        given = random_holders(1, 60, Habits())
        reserve = ModelFreeView(given, GRID[-1:], CURVES).reserve()
        return [*ModelFreeView(given, GRID, CURVES).errors().ravel(), *reserve.accumulated.ravel(), reserve.se]

    whole = figures()
    monkeypatch.setattr(view, "DEFERRED_HELD", 1)
    monkeypatch.setattr(paid, "_SPELLS_A_TASK", 30)
    monkeypatch.setattr(payer, "_SPELLS_A_CHUNK", 4)
    assert_allclose(figures(), whole, 1e-9, 1e-9)


def by_hand(*policies, own, term):
    return holders(PRODUCT.sample(policies).spells, CONTRACT, own=np.array(own, float), term=np.array(term, float))


def accumulated(given, horizon):
    flows = ModelFreeView(given, np.array([float(horizon)]), [UNDISCOUNTED]).flows()
    return dict(zip((payment.name for payment in PAYMENTS), flows.accumulated[0, 0], strict=True)) | {"due": flows.due}


def test_where_a_term_a_death_and_an_entry_tie():
    # At 1 the first matures with a quarter of the mass, the second dies with a quarter, and the fourth enters.
    # The half that is left then falls 1 to 2 on the third and the fourth.
    given = by_hand(
        policy((0, "active"), (5, "dead")),
        policy((0, "active"), (1, "dead")),
        policy((0, "active"), (1.25, "free", 0.5), (1.5, "censored"), size=2),
        policy((1, "active"), (1.5, "censored"), size=4),
        own=[1, 2, 3, 6],
        term=[1, 1.25, 9, 9],
    )
    found = accumulated(given, 1.4)
    assert found["due"] == pytest.approx(-(1 + 2 + 2 * 3) / 4 + 2)
    assert found["premium"] == pytest.approx(-(1 + 2 + 2 * 3) / 4 - (2 * 3 + 4 * 6) / 6 / 2)
    assert (found["maturity"], found["death"]) == pytest.approx((9 / 4, (2 + 1) / 4))
    assert found["widow"] == pytest.approx(2 * np.log(1.25) / 4)
    assert found["pension"] == pytest.approx(1 / 2 * 2 / 6 * 0.5 * 3 * 0.15**2 / 2)
    # A third of the policies is left after 1, and the mean size is 2.
    assert found["expenses"] == pytest.approx(10 * (np.exp(0.1) - 1 + (np.exp(0.14) - np.exp(0.1)) / 3) / 2)


def test_mass_with_nobody_at_risk_gets_only_what_all_share():
    first, second = policy((0, "active"), (0.75, "censored")), policy((2.25, "active"), (3, "censored"))
    found = accumulated(by_hand(first, second, own=[1, 2], term=[9, 8]), 2.5)
    assert (found["premium"], found["gift"]) == pytest.approx((-1 - 2, 2 + 2))
    assert accumulated(by_hand(first, second, own=[1, 1], term=[9, 8]), 2.5)["premium"] == pytest.approx(-5)


def test_it_stops_short_while_mass_has_payments_to_come():
    given = by_hand(policy((0, "active"), (1, "dead")), policy((0, "active"), (3, "dead")), own=[1, 1], term=[4, 2])
    assert [given.stops_short(*at) for at in ((0.5, 1), (2, 0), (4, 0))] == [True, True, False]
