"""Rules of the reserve that a small book shows by hand. There is no interest, and nobody dies on the basis."""

from datetime import date
from math import exp

import pandas as pd
import pytest
from support.compare import value

IMMORTAL = {"age": 30, "mortality": {"a": 0, "b": 0, "c": 1}}
ILLNESS = {"well": ["ill", "dead"], "ill": ["well", "dead"]}


def valued(stays, payments, transitions=ILLNESS, basis=IMMORTAL, **valuation):
    """Stays are (policy, issue, start, stop, from, to). Any that is open is in force on 2022-06-30."""
    frame = pd.DataFrame(stays, columns=["policy", "issue", "start", "stop", "from", "to"])
    settings = {
        "as_of": date(2022, 6, 30),
        "data": {"layout": "spells"},
        "model": {"initial": "well", "transitions": transitions},
        "technical_basis": basis,
        "payments": [{"name": f"payment {n}"} | payment for n, payment in enumerate(payments)],
        "valuation": {"in_force": True, "thin": 1} | valuation,
    }
    return value(frame, settings)


def life(policy, issue, *jumps):
    """A policy's stays, from its jumps as (date, state)."""
    days, states = [issue, *(day for day, _ in jumps), "2022-06-30"], ["well", *(state for _, state in jumps), None]
    stays = zip(days, days[1:], states, states[1:], strict=False)
    return [(policy, issue, *stay) for stay in stays if stay[2] != "dead"]


def said(results, check):
    return " ".join(results.findings.query("check == @check").message)


def by_policy(results, column="reserve"):
    return results.policy_reserves.set_index("policy")[column].to_dict()


ONE_ILL = life("well", "2018-06-30") + life("ill", "2018-06-30", ("2019-06-30", "ill"))
COVER = [{"state": "well", "rate": -20, "end": 12}, {"state": "ill", "rate": 300, "end": 12}]


def test_the_tail_is_each_states_own_and_names_the_jumps_that_it_lacks():
    results = valued(ONE_ILL, COVER, tail="technical", landmarks=[2], shifts=[0.25])
    assert by_policy(results, "tail") == pytest.approx({"well": -20 * 8, "ill": 300 * 8})
    assert results.reserves.query("time == 2")["tail"].tolist() == pytest.approx([-160, 2400])
    for check in ("tail_has_every_jump", "monthly_tail_has_every_jump"):
        assert "well to ill, ill to well;" in said(results, check)
        assert "[[basis]]" in said(results, check)
    shifted = results.sensitivity.query("time == 2 and state == 'ill' and shift > 0").iloc[0]
    assert shifted["tail"] == pytest.approx(2400 / 1.25**2)
    assert shifted["total_change"] == pytest.approx(shifted["reserve"] + shifted["tail"] - 3000)


def test_the_tail_holds_what_is_paid_after_a_later_death():
    basis = IMMORTAL | {"death_state": "dead", "mortality": {"a": 0.1, "b": 0, "c": 1}}
    stays = life("alive", "2018-06-30") + life("gone", "2018-06-30", ("2020-06-30", "dead"))
    results = valued(
        stays, [{"state": "dead", "rate": 50, "end": 12}], {"well": ["dead"]}, basis, tail="technical", horizon=4
    )
    assert by_policy(results, "tail") == pytest.approx({"alive": 50 * (8 - 10 * (1 - exp(-0.8))), "gone": 50 * 8})
    assert not said(results, "tail_has_every_jump")


def test_a_surrender_at_the_technical_reserve_is_not_missed_in_the_tail():
    payments = [{"state": "well", "amount": 70, "at": 9}, {"from": "well", "to": "out", "amount": "technical_reserve"}]
    terms = life("A", "2018-06-30"), payments, {"well": ["out", "dead"]}, IMMORTAL | {"death_state": "dead"}
    assert not said(valued(*terms, tail="technical"), "tail_has_every_jump")
    payments[1]["amount"] = 10
    assert "well to out;" in said(valued(*terms, tail="technical"), "tail_has_every_jump")


@pytest.mark.parametrize(("horizon", "reserve"), [({}, 40 * 4 + 9), ({"horizon": 3}, 40)])
def test_an_absorbed_policy_is_in_force_until_its_last_payment(horizon, reserve):
    stays = life("owed", "2020-06-30", ("2021-01-31", "dead")) + life("done", "2016-06-30", ("2017-01-31", "dead"))
    results = valued(
        stays, [{"state": "dead", "rate": 40, "end": 6}, {"state": "dead", "amount": 9, "at": 6}], **horizon
    )
    assert by_policy(results) == pytest.approx({"owed": reserve})
    totals = results.portfolio[["state", "policies", "se", "empty_policies", "short_policies"]]
    assert totals.to_numpy().tolist() == [["dead", 1, 0, 0, len(horizon)]]


@pytest.mark.parametrize("in_advance", [False, True])
@pytest.mark.parametrize("older", [True, False], ids=["in the reserve", "in the tail"])
def test_no_lump_sum_due_by_the_valuation_date_is_in_a_reserve(in_advance, older):
    # All three have completed 12 months. The sum falls due half a month later, which is today for one of them.
    stays = life("before", "2021-06-20") + life("today", "2021-06-15") + life("after", "2021-06-10")
    payments = [{"state": "well", "amount": 8, "at": 25 / 24, "in_advance": in_advance}]
    payments.append({"state": "well", "amount": 100, "at": 2})
    horizon = {} if older else {"horizon": 1}
    results = valued(stays + life("old", "2015-06-30"), payments, tail="technical", **horizon)
    owed = {"before": 108, "today": 100, "after": 100, "old": 0}
    assert by_policy(results, "reserve" if older else "tail") == pytest.approx(owed)
    assert results.portfolio[["reserve", "tail"]].sum(axis=None) == pytest.approx(308)
    assert results.sensitivity.query("scope == 'in force' and shift == 0")["total"].tolist() == pytest.approx([308])


@pytest.mark.parametrize("jumps", [[("2015-12-31", "dead")], []], ids=["it dies", "it lives"])
def test_the_last_one_at_risk_decides_no_reserve_unflagged(jumps):
    # Twelve are at risk at one year, so that sample is not thin. A week later only X is.
    stays = [stay for n in range(11) for stay in life(f"new {n}", "2021-06-23")] + life("X", "2012-06-30", *jumps)
    results = valued(stays, [{"state": "well", "rate": 1, "end": 8}], thin=10, landmarks=[1], horizon=8)
    assert results.portfolio["thin_policies"].tolist() == [11]
    assert "11 of the policies in force" in said(results, "samples_not_thin")
    assert "1 policy at risk in 'well' carries 100%" in said(results, "landmark_risk_sets_not_thin")


def test_the_last_few_of_many_are_not_thin():
    deaths = pd.date_range("2010-02-01", periods=200, freq="W").strftime("%Y-%m-%d")
    stays = [stay for n, day in enumerate(deaths) for stay in life(str(n), "2010-01-01", (day, "dead"))]
    assert not said(valued(stays, [{"state": "well", "rate": 1}], thin=10), "landmark_risk_sets_not_thin")


def test_every_policy_with_a_reserve_of_0_is_counted():
    stays = [stay for n in range(6) for stay in life(str(n), "2019-06-20")] + life("oldest", "2019-03-31")
    results = valued(stays, [{"state": "well", "amount": 100, "at": 5}])
    assert set(by_policy(results).values()) == {0}
    assert said(results, "every_policy_valued").startswith("7 of the policies in force")


@pytest.mark.parametrize(("start", "warned"), [(0, True), (2, False)])
def test_a_negative_surrender_value_is_said(start, warned):
    payments = [{"state": "well", "rate": -10, "end": 10}, {"state": "well", "amount": 60, "at": 10}]
    payments.append({"from": "well", "to": "dead", "amount": "technical_reserve", "start": start})
    stays = life("early", "2015-06-30", ("2016-06-30", "dead")) + life("late", "2015-06-30", ("2021-06-30", "dead"))
    message = said(valued(stays, payments), "payouts_not_negative")
    assert ("negative technical reserve, down to -30 at 1 years" in message) == bool(message) == warned
