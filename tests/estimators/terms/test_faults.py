"""A policy whose terms have no value stops the run, or is set aside. It never drops out in silence."""

import re

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow import InputError

HEADER = "policy, issue, exit, status, age, term, sex, parts, loading, often"
SOUND = ["A, 2020-12-31, , active, 40, 10, F, 2, 1, 1", "B, 2015-12-31, 2018-05-01, dead, 45, 10, M, 1, 1, 1"]
# The column, its value, and what is said of it.
FAULTS = [
    ("term", None, "model.term needs 'term', which is blank"),
    ("term", "0", "the term is 0 years"),
    ("term", "-5", "the term is -5 years"),
    ("term", "20251231", "the term is 2.02512e+07 years"),
    ("term", "ten", "ten"),
    ("parts", "0", "payment 'maturity': amount divides by zero"),
    ("parts", "0.2", "payment 'fee': rate takes the log of a number that is not above 0"),
    ("loading", "-1", "times is -1"),
    ("loading", "0.5", "times is -"),  # only from the duration 5, in the future
    ("often", "0", "'premium' is due 0 times a year"),
    ("age", "17", "has none for age"),
    ("age", "1985", "the age at issue is 1985"),
    ("age", None, "which is blank"),
    ("sex", "X", "lacks the sex 'X'"),
    ("sex", None, "needs 'sex', which is blank"),
]


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    table = tmp_path_factory.mktemp("table") / "qx.csv"
    table.write_text("sex,age,qx\n" + "".join(f"{sex},{age},0.01\n" for sex in "FM" for age in range(30, 60)))
    entry = {"from": "active", "to": "dead", "table": str(table), "times": "loading - duration / 10.5"}
    payments = [
        {"name": "maturity", "state": "active", "amount": "1 / parts", "at": "term"},
        {"name": "fee", "state": "active", "rate": "log(parts - duration / 20)"},
        {"name": "premium", "state": "active", "amount": -0.1, "per_year": "often"},
    ]
    return changed(ONE_LIFE, payments=payments, basis=[entry | {"estimate_by": []}])


def with_faults(faults):
    frame = census(HEADER, *SOUND, *(SOUND[0].replace("A", f"X{n}") for n in range(len(faults))))
    for n, (column, value, _) in enumerate(faults, len(SOUND)):
        frame.loc[n, column] = value
    return frame


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: f"{fault[0]} {fault[1]}")
def test_it_stops_the_run_with_its_row_and_a_remedy(settings, fault):
    with pytest.raises(InputError) as raised:
        tables(with_faults([fault]), settings, "rejected")
    *_, place, remedy, way_on = str(raised.value).splitlines()
    assert re.search(rf"row \d, policy X0: .*{re.escape(fault[2])}", place)
    assert remedy.strip().startswith(("Correct", "Fill")) and "quarantine" in way_on


def test_quarantine_sets_each_aside_and_the_others_are_valued_as_if_alone(settings):
    settings = changed(settings, data={"on_invalid": "quarantine", "max_rejected": 1})
    mixed, alone = (tables(with_faults(f), settings, "rejected", "basis", "policy_reserves") for f in (FAULTS, []))
    reasons = mixed.rejected.set_index("policy")["reason"]
    assert [said for n, (*_, said) in enumerate(FAULTS) if said not in reasons[f"X{n}"]] == []
    assert mixed.reserve == pytest.approx(alone.reserve) and list(alone.reserve) == ["A"]
    assert mixed.basis["expected"][0] == pytest.approx(alone.basis["expected"][0])
    assert f"{len(FAULTS)} of {len(FAULTS) + 2} policies" in mixed.warning("no_policy_set_aside")


def test_a_column_has_one_value_for_each_policy():
    frame = census("policy, time, state, term", "A, 2020-12-31, active, 10", "A, 2022-12-31, dead, 12")
    with pytest.raises(InputError, match="policy A: its rows differ in 'term'"):
        tables(frame, changed(ONE_LIFE, data={"layout": "events"}), "rejected")


def test_the_time_in_a_state_needs_its_start():
    frame = census("policy, issue, time, state, term", "A, 2015-12-31, 2020-12-31, ill, 10")
    settings = changed(
        ONE_LIFE,
        data={"layout": "events"},
        model={"transitions": {"active": ["ill"], "ill": ["dead"]}},
        basis=[{"from": "active", "to": "ill", "force": 0}, {"from": "ill", "to": "dead", "force": "exp(-in_state)"}],
    )
    with pytest.raises(InputError, match=r"policy A: .* the entry into the state is not recorded"):
        tables(frame, settings, "rejected")
