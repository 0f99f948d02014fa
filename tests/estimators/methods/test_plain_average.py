"""Without censoring or late entry, every estimator but cmaj is the plain average of the policies' own cash flows."""

from dataclasses import replace

import pytest
from hypothesis import given, settings, strategies
from support import terms
from support.arrays import Product, portfolios
from support.portfolios import COMPLETE
from support.valuation import Reference

OPTIONS = {"horizon": 6.5, "interest": 0.03, "tail": "technical"}
DEAD = [{"after": 0, "force": 0.03}, {"after": 1, "force": 0.1}]
RECORDED = terms.settings(transitions=terms.WITH_ILLNESS, **OPTIONS)
RECORDED["forward"] = {"force": terms.FORCES | {"dead": DEAD}}
TECHNICAL = terms.settings(transitions=terms.CHAIN, factor="technical", **OPTIONS)


@pytest.mark.parametrize(
    ("estimator", "keys", "habits"),
    [
        ("saj", RECORDED, COMPLETE),
        ("separable", RECORDED, COMPLETE),
        ("forward", RECORDED, COMPLETE),
        ("2daj", TECHNICAL, replace(COMPLETE, sizes=(1,))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@settings(max_examples=12)
@given(data=strategies.data())
def test_it_equals_the_plain_average(estimator, keys, habits, data):
    policies = data.draw(portfolios(keys, habits, 6) | portfolios(keys, replace(habits, ticks=None), 6))
    average, product = Reference(policies, keys, "average", own_discount=estimator == "forward"), Product(keys)
    for start, state in ((0, "active"), (1, "active"), (2, "free")):
        product.assert_equals(average, policies, estimator, start, state)
