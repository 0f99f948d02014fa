"""A policy's own term and technical basis, against closed forms under constant forces."""

from collections import ChainMap
from math import exp, expm1, log

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

MU = 0.02
ALIVE = ["active", "free"]
ENDOWMENT = changed(
    ONE_LIFE,
    data={"entered": {"free": "free"}},
    model={
        "transitions": {"active": ["free", "dead"], "free": ["dead"]},
        "scaled_states": "free",
        "factor": "technical",
    },
    technical_basis={"interest": "guarantee", "death_state": "dead", "mortality": {"a": MU, "b": 0, "c": 1}},
    payments=[
        {"name": "premium", "state": "active", "rate": "equivalence"},
        {"name": "death", "from": ALIVE, "to": "dead", "amount": 1},
        {"name": "maturity", "state": ALIVE, "amount": 1, "at": "term"},
    ],
    basis=[{"from": ALIVE, "to": "dead", "force": MU}, {"from": "active", "to": "free", "force": 0}],
)
POLICIES = census(
    "policy, issue,      free,       exit, status, age, term, guarantee, size",
    "A,      2020-12-31,           ,     , active, 30,  10,   0.03,      100",
    "B,      2018-12-31, 2020-12-31,     , free,   50,  20,   0.01,      200",
)


def annuity(years, interest):
    force = MU + log(1 + interest)
    return -expm1(-force * years) / force


def assurance(years, interest):
    return 1 - log(1 + interest) * annuity(years, interest)


def premium(term, interest):
    return assurance(term, interest) / annuity(term, interest)


def test_the_premium_the_factor_and_the_technical_reserve_are_each_policy_s_own():
    valued = tables(POLICIES, ENDOWMENT, "policy_reserves", "policy_terms")
    assert list(valued.policy_terms["equivalence"]) == pytest.approx([-premium(10, 0.03), -premium(20, 0.01)], rel=1e-6)
    factor = (1 - annuity(18, 0.01) / annuity(20, 0.01)) / assurance(18, 0.01)
    assert list(valued.policy_reserves["factor"]) == pytest.approx([1, factor], rel=1e-6)
    technical = [100 * (1 - annuity(6, 0.03) / annuity(10, 0.03)), 200 * factor * assurance(14, 0.01)]
    assert list(valued.policy_reserves["technical_reserve"]) == pytest.approx(technical, rel=1e-6)
    assert valued.reserve == pytest.approx(
        {"A": 100 * (1 - premium(10, 0.03) * annuity(6, 0)), "B": 200 * factor}, 2e-4
    )


def test_a_gross_premium_and_expenses_leave_the_technical_reserve_alone():
    gross = {"name": "premium", "state": "active", "rate": -0.2, "technical": "equivalence"}
    expenses = {"name": "expenses", "state": ALIVE, "rate": 7, "scaled": False}
    settings = changed(ENDOWMENT, payments=[gross, expenses, *ENDOWMENT["payments"][1:]])
    valued = tables(POLICIES, settings, "policy_reserves", "totals")
    assert valued.policy_reserves["technical_reserve"][0] == pytest.approx(
        100 - 100 * annuity(6, 0.03) / annuity(10, 0.03)
    )
    values = [-20 * annuity(6, 0), 7 * (annuity(6, 0) + annuity(14, 0))]
    assert list(valued.totals["present_value"][:2]) == pytest.approx(values, rel=2e-4)


def test_with_the_reserve_paid_on_death_it_is_a_savings_account():
    paid, death, maturity = ENDOWMENT["payments"]
    settings = changed(ENDOWMENT, payments=[paid, death | {"amount": "technical_reserve"}, maturity])
    technical = tables(POLICIES, settings, "policy_reserves").policy_reserves["technical_reserve"]
    saved = [100 * (1.03**4 - 1) / (1.03**10 - 1), 200 * (1.01**2 - 1) / (1.01**20 - 1) * 1.01**4]
    assert list(technical) == pytest.approx(saved, rel=1e-6)


def test_a_negative_factor_to_come_is_0_with_a_warning():
    payments = [
        {"name": "premium", "state": "active", "rate": -1},
        {"name": "maturity", "state": ALIVE, "amount": 0.001, "at": "term + 0"},
        {"name": "last premium", "state": "active", "amount": -5, "at": "term"},
    ]
    basis = [ENDOWMENT["basis"][0], {"from": "active", "to": "free", "force": 0.1}]
    valued = tables(POLICIES[:1], changed(ENDOWMENT, payments=payments, basis=basis), "totals")
    assert valued.totals["present_value"][1] == pytest.approx(0.1 * exp(-6 * (MU + 0.1)), rel=2e-4)
    assert "1 policy" in valued.warning("projected_factor_not_negative")


def test_what_is_due_on_the_valuation_date_and_at_the_term():
    yearly = {"state": "active", "amount": 1, "per_year": 1}
    payments = [
        {"name": "in advance", "in_advance": True} | yearly,  # at 5 to 9
        {"name": "in arrears"} | yearly,  # at 5 to 10
        {"name": "today", "state": "active", "amount": 1, "at": 4, "in_advance": True},
        {"name": "too late", "state": "active", "amount": 1, "at": "term + 0.01"},
        {"name": "rate", "state": "active", "rate": 1, "start": 8.5, "end": 12},
    ]
    valued = tables(POLICIES[:1].drop(columns="size"), changed(ONE_LIFE, payments=payments), "totals")
    assert list(valued.totals["present_value"]) == pytest.approx([5, 6, 0, 0, 1.5, 12.5])


def test_a_policy_leaves_at_its_term():
    policies = census(
        "policy,     issue,      exit,       status, term",
        "left open,  2010-12-31,           , active, 5",
        "died later, 2010-12-31, 2017-03-01, dead,   5",
        "died then,  2010-12-31, 2015-12-31, dead,   5",
        "day before, 2010-12-31, 2015-12-30, active, 5",
        "died,       2010-12-31, 2012-12-31, dead,   5",
        "ends today, 2019-12-31,           , active, 5",
        "in force,   2020-12-31,           , active, 5",
    )
    settings = changed(ONE_LIFE, basis=[{"from": "active", "to": "dead", "estimate_by": []}])
    valued = tables(policies, settings, "basis", "policy_reserves")
    assert valued.basis[["exposure", "jumps"]].values.tolist() == [[pytest.approx(31), 1]]
    assert valued.reserve == pytest.approx({"in force": exp(-1 / 31)})
    assert set(valued.findings["check"]) == {"cells_not_thin"}


def test_without_a_term_a_life_ends_at_130():
    settings = changed(ONE_LIFE, payments=[{"name": "pension", "state": "active", "rate": 1}], model={"term": None})
    found = tables(POLICIES[:1], settings, "policy_reserves").policy_reserves
    assert found[["horizon", "reserve"]].values.tolist() == [pytest.approx([100, 100 * 96])]


def test_policies_share_a_technical_basis_only_where_every_term_is_the_same():
    usual = {"age": 30, "term": 10, "guarantee": 0.03, "cover": 1, "years": 8, "often": 1, "bonus": 3, "size": 100}
    books = [usual, usual, *(usual | {name: 2 * value} for name, value in usual.items()), usual]
    rows = [f"P{n}, 2020-12-31, , , active, {', '.join(map(str, terms.values()))}" for n, terms in enumerate(books)]
    header = f"policy, issue, free, exit, status, {', '.join(usual)}"
    premium = {"name": "premium", "state": "active", "amount": "equivalence", "per_year": "often", "end": "years"}
    death = {"name": "death", "from": ALIVE, "to": "dead", "amount": "cover + (duration > bonus)"}
    surrender = {"name": "paid out", "state": ALIVE, "rate": "0.01 * technical_reserve"}
    settings = changed(
        ENDOWMENT,
        payments=[premium, death, surrender, ENDOWMENT["payments"][2]],
        technical_basis={"mortality": {"a": 0.001, "b": 1e-4, "c": 1.1}},
    )
    together = tables(census(header, *rows), settings, "policy_reserves").reserve
    apart = [tables(census(header, row), settings, "policy_reserves").reserve for row in rows[1:-1]]
    assert together == pytest.approx({"P0": together["P1"], "P10": together["P1"]} | dict(ChainMap(*apart)), rel=1e-12)
    assert len(set(together.values())) == len(usual) + 1
