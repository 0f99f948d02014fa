"""What each estimator refuses, and the limits that depend on the data."""

import pandas as pd
import pytest
from support import terms
from support.arrays import policy
from support.compare import value
from support.portfolios import events_frame

from scaledflow.assets.api import InputError
from scaledflow.assets.config import limits

ISSUED = (0, "active")
PLAIN = policy(ISSUED, (1, "free", 0.5), (3, "dead"))
LATE = policy((1, "active"), (2, "dead"))
GAP = policy(ISSUED, (1, "censored"), (2, "active"), (3, "dead"))
REINSTATED = policy(ISSUED, (1, "free", 0.5), (2, "active"), (3, "dead"), size=2)


def frame_with(other):
    return pd.concat([events_frame([PLAIN]).assign(policy="A"), events_frame([other]).assign(policy="B")])


def refusal(other, settings):
    with pytest.raises(InputError) as refused:
        value(frame_with(other), settings)
    return str(refused.value)


def test_2daj_gives_every_reason_at_once():
    message = refusal(REINSTATED, terms.settings(estimators=["saj", "2daj"]))
    for reason in ("the factor is recorded", "the policies differ in size", "policy B has a reinstatement"):
        assert f"2daj cannot be used, since {reason}" in message


@pytest.mark.parametrize("other", [LATE, GAP], ids=["late entry", "gap"])
def test_time_unobserved_rules_out_all_but_saj_and_cmaj(other):
    message = refusal(other, terms.settings(factor=0.5, estimators=["saj", "cmaj", "2daj", "separable", "forward"]))
    assert message.count("cannot be used") == 3
    for estimator in ("2daj", "separable", "forward"):
        assert f"{estimator} cannot be used, since policy B has a late entry or a gap" in message


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"valuation": {"estimators": ["seperable"]}}, "Did you mean 'separable'?"),
        ({"valuation": {"estimators": ["forward"]}, "forward": {}}, "needs a force of interest"),
        ({"valuation": {"in_force": True}}, "in_force needs as_of"),
        ({"valuation": {"step": 0.0001}}, f"limit of {limits.GRID_POINTS:,}"),
        (
            {"payments": [*terms.payments(False), {"name": "fine", "state": "active", "rate": -900}]},
            "policy A: it is -",
        ),
    ],
    ids=["unknown estimator", "no forces", "no date", "grid points", "negative technical factor"],
)
def test_other_refusals(changes, message):
    assert message in refusal(PLAIN, terms.settings(factor="technical") | changes)


def test_too_many_segments_are_refused():
    frame = pd.DataFrame({"book": range(limits.SEGMENTS + 1), "duration": 1, "status": "dead"})
    with pytest.raises(InputError, match=f"limit of {limits.SEGMENTS:,}"):
        value(frame, terms.settings("census", factor=1, segment_by=["book"]))
