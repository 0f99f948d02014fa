"""The movement of a book on a basis over one year, worked by hand."""

from datetime import date
from math import exp, expm1

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow.assets.engine.run import Previous

# Sizes times years, and jumps:  to 2023: 4 + 4 + 4 + 8 = 20, a death of 4, a lapse of 8
#                                2024:    1 + 2 + 4 = 7,      a death of 4
POLICIES = census(
    "policy, issue,      exit,       status, size, term",
    "stays,  2019-12-31,           , active, 1,    10",
    "dies,   2022-12-31, 2024-06-30, dead,   4,    10",
    "died,   2015-12-31, 2016-12-31, dead,   4,    10",
    "lapsed, 2015-12-31, 2016-12-31, lapsed, 8,    10",
    "new,    2024-09-30,           , active, 16,   10",
)
NEW_YEARS = (3 + 1 / 31) / 12
SETTINGS = changed(
    ONE_LIFE,
    model={"transitions": {"active": ["dead", "lapsed"]}},
    basis=[{"from": "active", "to": to, "estimate_by": []} for to in ("dead", "lapsed")],
    payments=[*ONE_LIFE["payments"], {"name": "claim", "from": "active", "to": "dead", "amount": 3, "end": 2}],
)
OLD = date(2023, 12, 31)


def reserve(size, duration, dying=0.2, lapsing=0.4):
    force = dying + lapsing
    return size * (exp(-force * (10 - duration)) - 3 * dying / force * expm1(-force * max(2 - duration, 0)))


@pytest.fixture(scope="module")
def valued():
    return tables(POLICIES, SETTINGS, "movement", "experience_by_jump", "actual_expected", previous=Previous(OLD))


def test_the_steps_and_the_experience_by_jump(valued):
    years = 23 + 16 * NEW_YEARS
    chain = [
        reserve(1, 5, *forces) + reserve(16, NEW_YEARS, *forces)
        for forces in ((0.2, 0.4), (8 / years, 0.4), (8 / years, 8 / years))
    ]
    opening = reserve(1, 4) + reserve(4, 1)
    steps = {
        "opening": opening,
        "time passing": reserve(1, 5) + reserve(4, 2) - opening,
        "exits": -reserve(4, 2),
        "changes of state": 0,
        "new business": reserve(16, NEW_YEARS),
        "experience": chain[2] - chain[0],
        "interest": 0,
        "closing": chain[2],
    }
    assert valued.movement.set_index("step")["reserve"].to_dict() == pytest.approx(steps, rel=2e-4, abs=1e-9)
    by_jump = {"dead": chain[1] - chain[0], "lapsed": chain[2] - chain[1]}
    assert valued.experience_by_jump.set_index("to")["reserve"].to_dict() == pytest.approx(by_jump, rel=2e-4)


def test_what_was_paid_against_what_was_expected(valued):
    claim = valued.actual_expected.set_index("payment").loc["claim"]
    assert (claim["actual"], claim["expected"]) == pytest.approx((12, -4 * expm1(-0.6)), rel=2e-4)


def test_a_scenarios_curve_need_not_exist_for_the_previous_date(valued, tmp_path):
    (tmp_path / "up 2024-12-31.csv").write_text("maturity,rate\n1,0.01\n50,0.01\n")
    settings = changed(SETTINGS, scenarios=[{"name": "up", "curve": str(tmp_path / "up {date}.csv")}])
    assert tables(POLICIES, settings, "movement", previous=Previous(OLD)).movement.equals(valued.movement)
