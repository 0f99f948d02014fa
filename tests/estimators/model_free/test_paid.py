import math

import numpy as np
import pytest

from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.tree import DURATION, FACTOR, IN_STATE, ONE, ZERO, call, column, number
from scaledflow.estimators.model import Model
from scaledflow.estimators.model_free.paid import paid
from scaledflow.estimators.model_free.payer import Payer
from scaledflow.estimators.model_free.pieces import OwnSpells
from scaledflow.estimators.terms.contract import JUMP, LUMP, RATE, OwnContract, OwnPayment

MODEL = Model.of("active", {"active": ["free", "dead"], "free": ["dead"]}, ["free"])
COLUMNS = PolicyColumns(2, {"term": np.array([4.0, 10.0]), "premium": np.array([3.0, 5.0])}, {})
# The first policy is paid up at 1 and dies at 2.5. The second is observed up to 3.
SPELLS = OwnSpells._make(
    map(
        np.array,
        zip(
            (0, 0.0, 1.0, 0.0, 0, 1, 10.0, 1.0, 0.5),
            (0, 1.0, 2.5, 1.0, 1, 2, 10.0, 0.5, 0.5),
            (1, 0.0, 3.0, 0.0, 0, -1, 100.0, 1.0, 1.0),
            strict=True,
        ),
    )
)


def paid_by_policy(kind, amount, since=(0, 0), until=(6, 3), period=1.0, **keys):
    contract = OwnContract(MODEL, (OwnPayment("it", kind, amount, ZERO, **keys),), term=column("term"))
    payer = Payer(contract, COLUMNS, "AB".__getitem__)
    return paid(payer, SPELLS, np.array(since, float), np.array(until, float), period, np.arange(2))[:, 0]


@pytest.mark.parametrize(
    ("kind", "amount", "keys", "first", "second"),
    [
        (LUMP, column("premium"), {"states": (0,), "per_year": ONE, "in_advance": True}, [], [500, 500, 500]),
        (LUMP, column("premium"), {"states": (0,), "per_year": ONE}, [30], [500, 500, 500]),
        (LUMP, ONE, {"states": (1, 2), "per_year": ONE, "in_advance": True}, [5, 5, 5], []),
        (LUMP, ONE, {"states": (1, 2), "per_year": ONE}, [0, 5, 5, 5], []),
        (RATE, IN_STATE, {"states": (2,)}, [0, 0, 0.625, 5], []),
        (RATE, FACTOR, {"states": (0, 1), "scaled": False, "start": number(0.25)}, [0.75, 0.5, 0.25], [0.75, 1, 1]),
        (JUMP, DURATION, {"jumps": ((0, 1), (1, 2))}, [5, 0, 12.5], []),
    ],
)
def test_by_hand(kind, amount, keys, first, second):
    expected = [row + [0] * (6 - len(row)) for row in (first, second)]
    np.testing.assert_allclose(paid_by_policy(kind, amount, **keys), expected, atol=1e-6)


def test_periods_count_from_each_policys_own_start():
    found = paid_by_policy(RATE, ONE, (2.75, 0.5), (9, 1.75), 0.75, states=(0, 2))
    np.testing.assert_allclose(found[:, :3], [[3.75, 2.5, 0], [75, 50, 0]])


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (call("**", DURATION, 0.5), 2 * math.sqrt(3)),
        (call("exp", DURATION * -20), 0.05),
        (call("floor", DURATION * 7), 30),
    ],
)
def test_rough_rates(rate, integral):
    assert paid_by_policy(RATE, rate, period=math.inf, states=(0,))[1, 0] == pytest.approx(100 * integral, rel=1e-6)


def test_a_formula_without_a_value_names_its_policy():
    with pytest.raises(InputError, match="Policy B: the payment 'it' at 2 years has no value"):
        paid_by_policy(RATE, call("log", number(2) - DURATION), states=(0,))
