"""The values and the payments of the tail, against quadrature and against each other."""

import numpy as np
import pytest
from support import terms
from support.arrays import Product
from support.contracts import Contract

from scaledflow.estimators.contracts.mortality import LifeTable
from scaledflow.estimators.contracts.single_life import value_after

QX = [0.07] * 10 + [1.0] * 6
PAYMENTS = [
    *(payment for payment in terms.payments() if payment["name"] != "death"),
    {"name": "sick pay", "state": ["ill", "free_ill"], "amount": 30, "per_year": 4, "end": 11},
    {"name": "grant", "state": "dead", "amount": 25, "at": 7.3},
    {"name": "refund", "from": ["ill", "free"], "to": "dead", "amount": "technical_reserve", "end": 8},
    {"name": "funeral", "from": ["active", "free_ill"], "to": "dead", "amount": 70},
]


@pytest.fixture(params=["law", "table"])
def settings(request, tmp_path):
    """The table ends every life at 70, while payments go on."""
    (table := tmp_path / "qx.csv").write_text("age,qx\n" + "".join(f"{a},{q}\n" for a, q in enumerate(QX, 60)))
    basis = terms.BASIS | ({"mortality": {"table": str(table)}} if request.param == "table" else {})
    return terms.settings(transitions=terms.WITH_ILLNESS) | {"payments": PAYMENTS, "technical_basis": basis}


def product_of(settings):
    table = settings["technical_basis"]["mortality"].get("table")
    return Product(settings, {table: LifeTable(60, np.array(QX))})


def test_each_states_value_equals_quadrature(settings):
    product, reference = product_of(settings), Contract.of(settings)
    for time in (0, 1.7, 3, 7.3, 9.2, 10, 20):
        expected = [reference.tail(time, state) for state in product.model.states]
        found = [value_after(product.contract.tail_values, unit, float(time)) for unit in np.eye(len(expected))]
        assert found == pytest.approx(expected, rel=1e-8, abs=1e-7)


def test_without_interest_the_payments_add_up_to_the_value(settings):
    product = product_of(settings | {"technical_basis": settings["technical_basis"] | {"interest": 0}})
    life, mass = product.contract.single_life, np.arange(1.0, len(product.model.states) + 1)
    before, all_of_them = life.flows(mass, 1.7, np.array([1.0, 30.0]))
    assert not before.any()
    assert all_of_them.sum() == pytest.approx(value_after(life.values, mass, 1.7), rel=1e-6)
