"""Scenarios on two policies under constant forces, in closed form."""

from math import exp, expm1, log

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

POLICIES = census(
    "policy, issue,      exit, status, term, kind,       on_death, at_term",
    "A,      2020-12-31,     , active, 10,   protection, 1,        0",
    "B,      2020-12-31,     , active, 10,   savings,    0,        1",
)
SETTINGS = changed(
    ONE_LIFE,
    model={"transitions": {"active": ["dead", "lapsed"]}},
    payments=[
        {"name": "death", "from": "active", "to": "dead", "amount": "on_death"},
        {"name": "maturity", "state": "active", "amount": "at_term", "at": "term"},
        {"name": "surrender", "from": "active", "to": "lapsed", "amount": "at_term / 2"},
    ],
    basis=[{"from": "active", "to": "dead", "force": 0.02}, {"from": "active", "to": "lapsed", "force": 0.1}],
    valuation={"segment_by": ["kind"], "interest": 0.03},
)


def reserves(dying=0.02, lapsing=0.1, interest=0.03, maturity=1, years=6):
    force = dying + lapsing + log(1 + interest)
    annuity = -expm1(-force * years) / force
    return dying * annuity, maturity * exp(-force * years) + lapsing * annuity / 2


def after_a_year_of(dying):
    first, left = reserves(dying, years=1, maturity=0), exp(-dying - 0.1) / 1.03
    return [now + left * later for now, later in zip(first, reserves(years=5), strict=True)]


SCENARIOS = {
    "nothing": ({}, reserves()),
    "force": ({"forces": [{"to": "dead", "times": 2, "plus": 0.01}]}, reserves(dying=0.05)),
    "two jumps": ({"forces": [{"to": ["dead", "lapsed"], "times": 0.5}]}, reserves(0.01, 0.05)),
    "probability": (
        {"forces": [{"to": "lapsed", "times": 3}], "on": "probability"},
        reserves(lapsing=-log(1 + 3 * expm1(-0.1))),
    ),
    "probability over 1": ({"forces": [{"to": "lapsed", "times": 20}], "on": "probability"}, (0, 0.5)),
    "for a year": ({"forces": [{"to": "dead", "plus": "0.1 * (elapsed < 1)"}]}, after_a_year_of(0.12)),
    "payment": ({"payments": [{"name": "maturity", "times": "1.1 ** elapsed"}]}, reserves(maturity=1.1**6)),
    "amounts": (
        {"payments": [{"name": ["death", "maturity"], "times": 3}, {"name": "death", "times": 0.5}]},
        (1.5 * reserves()[0], reserves(maturity=3)[1]),
    ),
    "amounts if worse": (
        {"payments": [{"name": "death", "times": 0}, {"name": "maturity", "times": 2}], "only_if_worse": True},
        (reserves()[0], reserves(maturity=2)[1]),
    ),
    "amount and shift": ({"payments": [{"name": "maturity", "times": 2}], "shift": 0.01}, reserves(0.02, 0.1, 0.04, 2)),
    "shift if worse": ({"shift": 0.01, "only_if_worse": True}, reserves()),
    "shift": ({"shift": -0.02}, reserves(interest=0.01)),
    "curve": ({}, reserves(interest=0.05)),
    "at once": ({"at_once": {"to": "lapsed", "share": 0.4}}, (0.6 * reserves()[0], 0.6 * reserves()[1] + 0.2)),
    "all at once": ({"at_once": {"to": "dead", "share": 1}}, (1, 0)),
    "only if worse": (
        {"forces": [{"to": "dead", "times": 2}], "only_if_worse": True},
        (reserves(0.04)[0], reserves()[1]),
    ),
}


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    (curve := tmp_path_factory.mktemp("curve") / "up.csv").write_text("maturity,rate\n1,0.05\n10,0.05\n")
    own = {"curve": {"curve": str(curve)}}
    scenarios = [{"name": name} | own.get(name, keys) for name, (keys, _) in SCENARIOS.items()]
    return tables(POLICIES, changed(SETTINGS, scenarios=scenarios), "scenarios", "sensitivity")


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario(valued, name):
    rows, wanted = valued.scenarios[valued.scenarios["scenario"] == name], SCENARIOS[name][1]
    assert list(rows["segment"]) == ["protection", "savings"]
    assert list(rows["reserve"]) == pytest.approx(wanted, abs=1e-4)
    assert list(rows["reserve"] - rows["change"]) == pytest.approx(reserves(), abs=1e-4)


def test_the_sensitivity_to_interest(valued):
    by_shift = valued.sensitivity.groupby("shift")["reserve"].sum()
    assert list(by_shift[[-0.01, 0.01]]) == pytest.approx([sum(reserves(interest=i)) for i in (0.02, 0.04)], abs=1e-4)


def test_a_scenario_keeps_to_the_jump_s_window_and_leaves_the_technical_basis():
    settings = changed(
        SETTINGS,
        technical_basis={"age": 40, "death_state": "dead", "mortality": {"a": 0.05, "b": 0, "c": 1}},
        payments=[SETTINGS["payments"][1], SETTINGS["payments"][2] | {"amount": "technical_reserve"}],
        basis=[SETTINGS["basis"][0], SETTINGS["basis"][1] | {"end": 4}],
        scenarios=[{"name": "shut", "forces": [{"to": "lapsed", "plus": 1}], "at_once": {"to": "lapsed", "share": 1}}],
    )
    assert list(tables(POLICIES, settings, "scenarios").scenarios["change"]) == pytest.approx([0, 0], abs=1e-6)
    stress = {"name": "open", "payments": [{"name": "maturity", "times": 2}], "at_once": {"to": "lapsed", "share": 1}}
    found = tables(POLICIES, changed(settings, basis=SETTINGS["basis"], scenarios=[stress]), "scenarios").scenarios
    assert found["reserve"][1] == pytest.approx(exp(-0.05 * 6), rel=2e-4)


def test_a_scenario_with_a_much_faster_jump_gets_shorter_steps():
    policies = census("policy, issue, exit, status, term", "A, 2022-12-31, , active, 3")
    settings = changed(
        ONE_LIFE,
        model={"transitions": {"active": ["ill"], "ill": ["dead"]}},
        payments=[{"name": "sick pay", "state": "ill", "rate": 1}],
        basis=[{"from": "active", "to": "ill", "force": 0.01}, {"from": "ill", "to": "dead", "force": 0}],
        scenarios=[{"name": "epidemic", "forces": [{"to": "ill", "times": 300}]}],
    )
    assert tables(policies, settings, "scenarios").scenarios["reserve"][0] == pytest.approx(1 + expm1(-3) / 3, rel=2e-4)


def test_a_new_scenario_refits_nothing_and_a_changed_one_is_not_stale(tmp_path):
    def run(**scenario):
        return tables(
            POLICIES, changed(SETTINGS, scenarios=[scenario]), "scenarios", warehouse=tmp_path / "kept.duckdb"
        )

    run(name="up", shift=0.01)
    dearer = run(name="dearer", payments=[{"name": "maturity", "times": 2}])
    assert "basis" in dearer.reused
    assert list(dearer.scenarios["reserve"]) == pytest.approx(reserves(maturity=2), abs=1e-4)
    run(name="fatal", forces=[{"to": "dead", "times": 2}])
    assert "projection" in run(name="fatal", forces=[{"to": "dead", "times": 3}]).reused
