"""Variants of the contract, all valued from one fit."""

from dataclasses import replace
from random import Random

import pytest
from support import terms
from support.arrays import Product
from support.compare import value
from support.portfolios import FROM_ISSUE, events_frame, random_policies

from scaledflow.assets.api import InputError

ESTIMATORS = ["separable", "2daj"]
BASE = terms.settings("events", terms.CHAIN, "technical", estimators=ESTIMATORS, horizon=4, interest=0.02)
BASE["valuation"]["tail"] = "technical"
POLICIES = random_policies(Random(1), 200, BASE["model"], replace(FROM_ISSUE, sizes=(1,), censoring=0.1))
PENSION = {"name": "pension", "rate": 200, "start": 4}
VARIANTS = {
    "same": ({}, {}),
    "older": ({"technical_basis": {"age": 68}}, {"technical_basis": terms.BASIS | {"age": 68}}),
    "flat": ({"factor": 0.3}, {"model": terms.model(terms.CHAIN, 0.3)}),
    "later": (
        {"payments": [PENSION]},
        {"payments": [p | PENSION if p["name"] == "pension" else p for p in BASE["payments"]]},
    ),
}


def test_each_variant_equals_a_refit_on_its_contract():
    listed = [{"name": name} | change for name, (change, _) in VARIANTS.items()]
    found = value(events_frame(POLICIES), BASE | {"variants": listed}).variants.set_index(["variant", "estimator"])
    for name, (_, keys) in VARIANTS.items():
        product = Product(BASE | keys)
        for estimator in ESTIMATORS:
            refit = product.project(product.sample(POLICIES), estimator)
            figures = found.loc[(name, estimator), ["reserve", "due", "tail"]].tolist()
            assert figures == pytest.approx([*refit.reserve, refit.due, *refit.tail], rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variants": [{"name": "a"}], "valuation": {}}, "Add 2daj or separable"),
        ({"variants": [{"name": "a"}, {"name": "a"}]}, "two variants have this name"),
        ({"variants": [{"name": "a", "payments": [{"name": "premium", "amount": -900}]}]}, "variant 'a'.*negative"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        value(events_frame(POLICIES), BASE | changes)
