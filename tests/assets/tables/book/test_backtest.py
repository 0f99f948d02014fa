"""A back-test over two years, worked by hand."""

from datetime import date
from math import exp, expm1

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

# By 2022-12-31 there is one death in 1 + 2 + 2 + 2 + 3 years. After it:
#   stays    is there on 2024-12-31        lost     is not observed after half a year
#   dies     dies after 1.5 years          matures  reaches its term after a year
POLICIES = census(
    "policy,  issue,      exit,       status, term",
    "earlier, 2018-12-31, 2019-12-31, dead,   10",
    "stays,   2020-12-31,           , active, 10",
    "dies,    2020-12-31, 2024-06-30, dead,   10",
    "lost,    2020-12-31, 2023-06-30, active, 10",
    "matures, 2019-12-31,           , active, 4",
    "later,   2023-03-31, 2023-09-30, dead,   10",
)
SETTINGS = changed(
    ONE_LIFE,
    payments=[
        {"name": "fee", "state": "active", "rate": "1 + (elapsed > 1)"},
        {"name": "death", "from": "active", "to": "dead", "amount": 10},
        *ONE_LIFE["payments"],
    ],
    basis=[{"from": "active", "to": "dead", "estimate_by": []}],
)


def back_to(day):
    return tables(POLICIES, changed(SETTINGS, valuation={"backtest": day}), "backtest")


def test_the_basis_of_then_against_what_was_paid_since():
    found = back_to(date(2022, 12, 31)).backtest
    first, second = -10 * (3 * expm1(-0.1) + expm1(-0.05)), -10 * 2 * exp(-0.1) * expm1(-0.1)  # years at risk
    expected = {"fee": [first, 2 * second], "death": [first, second], "maturity": [exp(-0.1), 0]}
    actual = {"fee": [3.5, 3], "death": [0, 10], "maturity": [1, 0]}
    for name, side in (("expected", expected), ("actual", actual)):
        side["total"] = [sum(period) for period in zip(*side.values(), strict=True)]
        assert list(found[name]) == pytest.approx([value for values in side.values() for value in values], rel=2e-4)
    assert list(found["time"]) == [1, 2] * 4
    assert list(found["difference"]) == pytest.approx(found["actual"] - found["expected"])


@pytest.mark.parametrize(
    ("day", "said"), [(date(2010, 1, 1), "No policy was in force"), (date(2019, 6, 30), "had seen no jump")]
)
def test_a_date_with_nothing_to_go_by_warns(day, said):
    assert said in back_to(day).warning("backtest_has_experience")


@pytest.mark.parametrize(("later_deaths", "said"), [(90, False), (20, True)])
def test_a_miss_beyond_chance_gets_a_sentence(later_deaths, said):
    # 100 of 1,000 die in the first year, and the rest are seen for one more.
    exits = ["2023-06-30, dead"] * 100 + ["2024-06-30, dead"] * later_deaths + [", active"] * (900 - later_deaths)
    policies = census("policy, issue, exit, status, term", *(f"{n}, 2022-12-31, {e}, 10" for n, e in enumerate(exits)))
    settings = changed(SETTINGS, valuation={"backtest": date(2023, 12, 31)})
    warning = tables(policies, settings, "backtest").warning("backtest_holds")
    assert (f"were {20 / (890 * 100 / 950):.2f} times" in warning) if said else not warning
