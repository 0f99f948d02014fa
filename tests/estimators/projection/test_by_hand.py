"""What the random books leave out, in closed form under constant forces."""

from datetime import date
from math import exp, expm1

import pytest
from support.book.running import ONE_LIFE, census, changed, tables


def test_an_income_after_death_keeps_the_dead_in_force():
    policies = census(
        "policy, issue,      exit,       status, term",
        "alive,  2020-12-31,           , active, 10",
        "dead,   2020-12-31, 2022-03-01, dead,   10",
        "paid,   2010-12-31, 2012-03-01, dead,   10",
    )
    settings = changed(
        ONE_LIFE,
        payments=[{"name": "family income", "state": "dead", "rate": 1}],
        basis=[{"from": "active", "to": "dead", "force": 0.1}],
    )
    valued = tables(policies, settings, "policy_reserves")
    assert valued.reserve == pytest.approx({"alive": 6 + expm1(-0.6) / 0.1, "dead": 6}, rel=2e-4)


@pytest.mark.parametrize("recovery", [0.5, 12])
def test_a_waiting_period_that_is_no_whole_number_of_months(recovery):
    policies = census(
        "policy, issue,      ill,        exit, status, term",
        "well,   2022-12-31,           ,     , active, 5",
        "ill,    2022-12-31, 2024-11-30,     , ill,    5",
    )
    wait, years, onset = 0.13, 3, 0.2
    settings = changed(
        ONE_LIFE,
        data={"entered": {"ill": "ill"}},
        model={"transitions": {"active": ["ill"], "ill": ["recovered"]}},
        payments=[{"name": "sick pay", "state": "ill", "rate": f"in_state > {wait}"}],
        basis=[{"from": "active", "to": "ill", "force": onset}, {"from": "ill", "to": "recovered", "force": recovery}],
    )

    def annuity(force, years):
        return -expm1(-force * years) / force

    well = onset * (annuity(onset, years - wait) - annuity(recovery, years - wait)) / (recovery - onset)
    ill = exp(-recovery * (wait - 1 / 12)) * annuity(recovery, years - wait + 1 / 12)
    reserves = {"well": exp(-recovery * wait) * well, "ill": ill}
    assert tables(policies, settings, "policy_reserves").reserve == pytest.approx(reserves, rel=2e-4)


def test_a_segment_has_its_own_contract_and_all_share_the_basis():
    policies = census(
        "policy, issue,      exit,       status, term, product",
        "A,      2020-12-31,           , active, 5,    plain",
        "B,      2020-12-31,           , active, 5,    double",
        "C,      2020-12-31, 2022-12-31, dead,   5,    plain",
    )
    own = [{"name": "maturity", "amount": 2}, {"name": "gift", "state": "active", "amount": 10, "at": 4.5}]
    settings = changed(
        ONE_LIFE,
        basis=[{"from": "active", "to": "dead", "estimate_by": []}],
        segments=[{"where": {"product": "double"}, "payments": own}],
        valuation={"segment_by": ["product"], "horizon": 1},
    )
    valued = tables(policies, settings, "policy_reserves", "totals")
    assert valued.reserve == pytest.approx({"A": exp(-0.1), "B": 2 * exp(-0.1) + 10 * exp(-0.05)})
    totals = {"maturity": 3 * exp(-0.1), "gift": 10 * exp(-0.05), "total": sum(valued.reserve.values())}
    assert valued.totals.set_index("payment")["present_value"].to_dict() == pytest.approx(totals)


def test_a_book_with_nobody_in_force_has_a_reserve_of_0():
    policies = census("policy, issue, exit, status, term", "A, 2010-12-31, 2012-03-01, dead, 10")
    valued = tables(policies, ONE_LIFE, "policy_reserves", "totals", "future_reserves", "run_off")
    assert not valued.reserve and list(valued.totals["present_value"]) == [0, 0]
    assert not valued.future_reserves["reserve"].any() and not valued.run_off["policies"].any()


AT_SIXTY = census(
    "policy, issue,      retired,    exit, status,  age, term",
    "young,  2021-06-30,           ,     , active,  60,  8",
    "old,    2018-12-31, 2023-12-31,     , retired, 60,  8",
)
YEARLY = {"per_year": 1, "in_advance": True}
RETIRING = changed(
    ONE_LIFE,
    data={"entered": {"retired": "retired"}},
    model={"transitions": {"active": ["retired"], "retired": ["dead"]}},
    payments=[
        {"name": "premium", "state": "active", "amount": -1000, **YEARLY},
        {"name": "pension", "state": "retired", "amount": 10000, **YEARLY},
        {"name": "bonus", "state": "active", "amount": 1, "per_year": 1},
    ],
    basis=[
        {"from": "active", "to": "retired", "probability": "attained_age >= 65"},
        {"from": "retired", "to": "dead", "force": 0},
    ],
)


def test_a_jump_at_once_comes_after_the_sums_in_arrears_and_before_those_in_advance():
    valued = tables(AT_SIXTY, changed(RETIRING, valuation={"step": 0.5}), "policy_reserves", "run_off")
    assert valued.reserve == pytest.approx({"young": -1000 + 3 * 10000 + 2, "old": 10000})
    active = valued.run_off[valued.run_off["state"] == "active"].set_index("time")["policies"]
    assert [active[1], active[1.5]] == pytest.approx([1, 0])


@pytest.mark.parametrize("as_of", [date(2023, 12, 31), date(2024, 12, 31)])
def test_a_book_that_retires_as_its_basis_says_passes_its_back_test_in_each_period(as_of):
    settings = changed(RETIRING, as_of=as_of, valuation={"backtest": date(2021, 12, 31)})
    found = tables(AT_SIXTY, settings, "backtest").backtest
    assert found["actual"][found["payment"] == "pension"].iloc[1] == 10000
    assert list(found["expected"]) == pytest.approx(list(found["actual"]), abs=1e-3)


def test_going_paid_up_at_once_on_a_premium_s_date_leaves_the_technical_reserve():
    settings = changed(
        ONE_LIFE,
        model={"transitions": {"active": ["paid_up"], "paid_up": ["dead"]}, "scaled_states": ["paid_up"]}
        | {"factor": "technical"},
        technical_basis={"mortality": {"a": 0, "b": 0, "c": 1}},
        payments=[
            {"name": "premium", "state": "active", "amount": -1, **YEARLY},
            {"name": "maturity", "state": ["active", "paid_up"], "amount": 8, "at": "term"},
        ],
        basis=[
            {"from": "active", "to": "paid_up", "probability": "duration >= 5"},
            {"from": "paid_up", "to": "dead", "force": 0},
        ],
    )
    totals = tables(AT_SIXTY[:1], settings, "totals").totals.set_index("payment")["present_value"]
    assert totals.to_dict() == pytest.approx({"premium": -1, "maturity": 5, "total": 4})


def test_a_life_that_reaches_a_table_s_last_age_is_paid_there(tmp_path):
    (tmp_path / "table.csv").write_text("age,qx\n" + "".join(f"{age},0\n" for age in range(60, 65)) + "65,1\n")
    settings = changed(
        ONE_LIFE,
        payments=[{"name": "annuity", "state": "active", "amount": 1, **YEARLY}],
        basis=[{"from": "active", "to": "dead", "table": str(tmp_path / "table.csv")}],
    )
    assert tables(AT_SIXTY[:1], settings, "policy_reserves").reserve == pytest.approx({"young": 2})


def test_those_who_jump_at_once_reach_an_edge_of_in_state_on_its_date():
    pension = {"name": "pension", "state": "retired", "amount": "2 ** floor(in_state)", "per_year": 1}
    valued = tables(AT_SIXTY, changed(RETIRING, payments=[pension]), "policy_reserves")
    assert valued.reserve == pytest.approx({"young": 2 + 4 + 8, "old": 4 + 8})


@pytest.mark.parametrize(("back_at", "then"), [(1, 1), (0.6, 0.5 * 0.6 / 0.2)])
def test_a_recorded_return_gives_the_size_back_if_every_one_seen_did(back_at, then):
    events = census(
        "policy, time,       state,    factor, term",
        "seen,   2020-12-31, active,   1,      3",
        "seen,   2021-12-31, paid_up,  0.2,    3",
        f"seen,  2022-12-31, active,   {back_at}, 3",
        "seen,   2023-12-31, censored,  ,      3",
        "held,   2020-12-31, active,   1,      5",
        "held,   2021-12-31, paid_up,  0.5,    5",
        "held,   2024-12-31, censored,  ,      5",
    )
    graph = {"active": ["paid_up"], "paid_up": ["active"]}
    settings = changed(
        ONE_LIFE,
        data={"layout": "events"},
        model={"transitions": graph, "scaled_states": ["paid_up"], "factor": "recorded"},
        basis=[
            {"from": "active", "to": "paid_up", "estimate_by": [], "end": 2},
            {"from": "paid_up", "to": "active", "estimate_by": [], "weight": "policies"},
        ],
    )
    assert tables(events, settings, "policy_reserves").reserve == pytest.approx({"held": -expm1(-1 / 4) * then})
