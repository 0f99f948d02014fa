"""The valuation file: what it means by default, and what it refuses."""

from math import inf, nan

import pandas as pd
import pytest
from support import terms
from support.arrays import Product

from scaledflow.assets.api import InputError, value
from scaledflow.assets.config import limits
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import parse

BASE = terms.settings(factor="technical")
IN_STATE, ON_JUMP = {"name": "it", "state": "active"}, {"name": "it", "from": "active", "to": "dead"}


def test_the_defaults():
    least = {"data": {"layout": "events"}, "model": {"initial": "a", "transitions": {"a": ["b"]}}}
    keys = least | {"payments": [{"name": "it", "state": "a", "amount": 1, "per_year": 1}]}
    section, product = parse(Settings, keys).valuation, Product(keys)
    payment = product.contract.payments[0]
    assert (section.estimators, section.step, section.landmarks, section.tail) == (["saj"], 1, [0], "none")
    assert (payment.start, payment.end, payment.in_advance, product.model.scaled_states) == (0, inf, False, ())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"valuation": {"horizen": 5}}, "horizen.*'horizon'"),
        ({"valuaton": {}}, "valuaton.*'valuation'"),
        ({"payments": [IN_STATE | {"rate": 1, "ende": 2}]}, "ende.*'end'"),
        ({"valuation": {"interest": 3.5}}, "0.035"),
        ({"valuation": {"interest": 0.02, "curve": "spot.csv"}}, "either interest or curve"),
        ({"valuation": {"horizon": nan}}, "horizon"),
        ({"valuation": {"step": 0}}, "step"),
        ({"valuation": {"landmarks": [-1]}}, "landmarks"),
        ({"valuation": {"estimators": ["saj", "saj"]}}, "twice"),
        ({"valuation": {"segment_by": ["age"], "bands": {"age": [50, 40]}}}, "must rise"),
        ({"segments": [{"where": {"age": 40}}]}, "segment_by"),
        ({"model": terms.model(factor=None)}, "factor"),
        ({"model": terms.model(factor=-0.1)}, "negative"),
        ({"model": terms.model() | {"scaled_states": ["active"]}}, "cannot be scaled"),
        ({"model": terms.model() | {"scaled_states": ["fre"]}}, "Did you mean 'free'"),
        ({"model": terms.model() | {"initial": "dead"}}, "has no transitions"),
        ({"technical_basis": None}, r"need a \[technical_basis\]"),
        ({"technical_basis": terms.BASIS | {"end_age": 60}}, "above age"),
        ({"technical_basis": terms.BASIS | {"death_state": None}}, "death_state is missing"),
        ({"technical_basis": terms.BASIS | {"mortality": {"a": 0.01}}}, "a, b and c"),
        ({"forward": {"force": {"free": [{"after": 1, "force": 0.01}]}}}, "after = 0"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_faulty_setting_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Product(BASE | changes)


@pytest.mark.parametrize(
    ("payment", "message"),
    [
        (IN_STATE | {"rate": 1, "amount": 1}, "either rate or amount"),
        (IN_STATE | {"amount": 1}, "either at"),
        (IN_STATE | {"amount": 1, "at": 1, "end": 2}, "made once"),
        (IN_STATE | {"rate": 1, "in_advance": True}, "belong to an amount"),
        (IN_STATE | {"rate": 1, "start": 2, "end": 2}, "end must be after start"),
        (IN_STATE | {"rate": inf}, "rate"),
        (IN_STATE | {"rate": True}, "rate"),
        (IN_STATE | {"amount": "technical_reserve", "at": 1}, "paid on a jump"),
        (IN_STATE | {"rate": 1, "name": "total"}, "'total' is taken"),
        (IN_STATE | {"rate": 1, "state": "activ"}, "Did you mean 'active'"),
        (ON_JUMP | {"rate": 1}, "give an amount"),
        (ON_JUMP | {"amount": 1, "from": "lapsed"}, "no such transition"),
        (ON_JUMP | {"amount": 1, "state": "active"}, "either state, or both"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_faulty_payment_is_refused(payment, message):
    with pytest.raises(InputError, match=message):
        Product(BASE | {"payments": [payment]})


def chain(states):
    return {"initial": "0", "transitions": {str(n): [str(n + 1)] for n in range(states - 1)}}


def daily(count):
    return [IN_STATE | {"name": str(n), "amount": 1, "per_year": 365} for n in range(count)]


@pytest.mark.parametrize(
    ("limit", "changes"),
    [
        (limits.STATES, {"model": chain(limits.STATES + 1), "payments": []}),
        (limits.PAYMENTS, {"payments": daily(limits.PAYMENTS + 1)}),
        (limits.PAYMENT_DATES, {"payments": daily(2)}),
        (limits.LANDMARKS, {"valuation": {"landmarks": [1] * (limits.LANDMARKS + 1)}}),
        (limits.YEARS, {"valuation": {"horizon": limits.YEARS + 1}}),
        (limits.REPLICATES, {"valuation": {"bootstrap": limits.REPLICATES + 1}}),
        (limits.FORCES, {"forward": {"force": {"free": [{"after": n, "force": n / 999} for n in range(21)]}}}),
    ],
    ids=["states", "payments", "payment dates", "landmarks", "years", "replicates", "forces"],
)
def test_past_a_limit_the_refusal_states_it(limit, changes):
    frame = pd.DataFrame({"policy": 1, "time": [0, 1], "state": ["active", "dead"]})
    with pytest.raises(InputError, match=f"{limit}|{limit:,}"):
        value(frame, BASE | changes)
