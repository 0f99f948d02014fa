"""Segments are estimated apart, each on its own terms."""

from random import Random

import pytest
from support import layouts, terms
from support.compare import value
from support.portfolios import Habits, events_frame, random_policies
from support.valuation import Reference

from scaledflow.assets.api import InputError

BASE = terms.settings(factor="technical", horizon=5, segment_by=["product", "age"], bands={"age": [40, 60]})
OLDER, LARGER = {"age": 65, "interest": 0.01}, {"name": "maturity", "amount": 2000}
EXTRA = {"name": "extra", "state": "active", "rate": 3}
SETTINGS = BASE | {
    "segments": [
        {"where": {"age": "60 and over"}, "technical_basis": OLDER},
        {"where": {"product": "B"}, "payments": [LARGER, EXTRA]},
        {"where": {"product": "A", "age": ["under 40"]}, "factor": 0.4},
        {"where": {"product": "C"}, "factor": 0.1},
    ]
}
BANDS = {39.9: "under 40", 40: "40 to 60", 59: "40 to 60", 60: "60 and over"}


@pytest.fixture(scope="module")
def frame():
    random = Random(1)
    policies = random_policies(random, 160, BASE["model"], Habits())
    for policy in policies:
        policy.columns = {"product": random.choice("AB"), "age": random.choice(list(BANDS))}
    return events_frame(policies)


@pytest.fixture(scope="module")
def results(frame):
    return value(frame, SETTINGS)


@pytest.mark.parametrize("product", "AB")
@pytest.mark.parametrize("band", dict.fromkeys(BANDS.values()))
def test_a_segment_equals_its_policies_alone_on_its_terms(frame, results, product, band):
    own = dict(BASE)
    if band == "60 and over":
        own["technical_basis"] = terms.BASIS | OLDER
    if product == "B":
        own["payments"] = [*(p | LARGER if p["name"] == "maturity" else p for p in BASE["payments"]), EXTRA]
    elif band == "under 40":
        own["model"] = terms.model(factor=0.4)
    members = frame[(frame["product"] == product) & (frame["age"].map(BANDS) == band)]
    expected = Reference(layouts.read(members, own), own).value()
    row = results.reserves.set_index(["segment", "state"]).loc[f"{product}/{band}", "active"]
    assert (row["policies"], row["reserve"], row["due"]) == pytest.approx(
        (expected.policies, expected.reserve, expected.due), rel=1e-8
    )


def test_terms_that_match_no_segment_are_reported(results):
    assert results.findings.query("check == 'segment_terms_apply'")["message"].str.contains("'C'").tolist() == [True]


def test_two_segments_cannot_share_a_name(frame):
    odd = frame["product"] == "A"
    clashing = frame.assign(left=odd.map({True: "x/y", False: "x"}), right=odd.map({True: "z", False: "y/z"}))
    with pytest.raises(InputError, match="both be called 'x/y/z'"):
        value(clashing, terms.settings(factor=1, segment_by=["left", "right"]))
