"""A model point gives every figure that its policies give, written out one by one."""

from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from support.compare import TABLES, assert_same, value
from support.extracts import AS_OF, LIFE, ON_DEATH, PREMIUM, understood

from scaledflow.estimators.errors import InputError

POINTS = pd.DataFrame(
    {
        "policy": ["A", "B", "C", "D", "E"],
        "issue": [date(2015, 1, 1), date(2016, 7, 1), date(2020, 1, 1), date(2021, 3, 1), date(2022, 1, 1)],
        "exit": [date(2018, 5, 1), None, date(2022, 2, 1), None, None],
        "status": ["dead", "active", "dead", "active", "active"],
        "size": [1.0, 2.0, 5.0, 3.0, 4.0],
        "policies": [4, 7, 2, 5, 0],
    }
)
BASIS = {"basis": [{"from": "active", "to": "dead", "force": 0.01, "estimate_by": [], "full_credibility": 24}]}


@pytest.mark.parametrize(("more", "tables"), [({}, ()), (BASIS, ("basis", "totals"))], ids=["landmarks", "basis"])
def test_counts_credibility_and_standard_errors(more, tables):
    settings = more | {"as_of": AS_OF, "data": {"layout": "census"}, "model": LIFE, "payments": [PREMIUM, ON_DEATH]}
    settings["valuation"] = {"horizon": 10, "in_force": True}
    written_out = POINTS.loc[POINTS.index.repeat(POINTS["policies"])].drop(columns=["policy", "policies"])
    points, policies = value(POINTS, settings), value(written_out, settings)
    assert_same(points, policies, (*TABLES, "portfolio", *tables))
    assert points.reserves["policies"][0] == 18
    rows, each = points.policy_reserves, policies.policy_reserves
    assert rows[["policy", "policies", "size"]].to_numpy().tolist() == [["B", 7, 14], ["D", 5, 15]]
    assert list(rows["reserve"]) == pytest.approx(list(each.groupby("size")["reserve"].sum()))


@pytest.mark.parametrize(
    "basis", ["", "[[basis]]\nfrom = 'active'\nto = 'dead'\nforce = 0.01"], ids=["landmarks", "basis"]
)
def test_a_model_point_is_published_and_explained_as_one_row(scaledflow, basis):
    POINTS.to_csv("points.csv", index=False)
    Path("v.toml").write_text(
        f"as_of = {AS_OF}\n[data]\npath = 'points.csv'\nlayout = 'census'\n"
        "[model]\ninitial = 'active'\ntransitions = { active = ['dead'] }\n"
        "[[payments]]\nname = 'annuity'\nstate = 'active'\nrate = 1\nend = 10\n"
        f"[valuation]\nin_force = true\nhorizon = 10\n{basis}"
    )
    assert "12 policies in force" in scaledflow("run v.toml")
    said = scaledflow("explain out D")
    assert (
        f"{pd.read_csv('out/policy_reserves.csv')['reserve'][1]:.10g}" in said and "not what was published" not in said
    )
    assert scaledflow("explain out D#2").partition("Source rows")[2] == said.partition("Source rows")[2]


def test_the_count_may_stand_in_one_of_a_policy_s_rows():
    found = understood("policy,time,state,policies A,0,active,3 A,2,dead,", layout="events", as_of=None)
    assert found.spells == [(policy, "active", 0, 2, "dead") for policy in ("A", "A#2", "A#3")]


@pytest.mark.parametrize(("count", "words"), [(2.5, "Count not whole"), ("", "is blank"), (10**9, "the limit")])
def test_a_count_that_cannot_be_one(count, words):
    with pytest.raises(InputError, match=words):
        understood(f"duration,status,n 1,dead,{count} 2,dead,1", as_of=None, columns={"policies": "n"})


@pytest.mark.parametrize("cell", ["0.25", "joint", "2 2,dead,"])
def test_a_column_that_is_only_headed_policies_gets_a_notice(cell):
    found = understood(f"duration,status,policies 1,dead,{cell}", as_of=None)
    assert (len(found.spells), list(found.doubts)) == (1 + cell.count("dead"), ["no_column_passed_over"])
