"""One policy of a book, traced and checked by hand."""

from math import exp, log

import pytest
from support.small_book import contents, publish, rows

from scaledflow.assets.checking import check
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.tracing.explain import explain
from scaledflow.estimators.errors import InputError

POLICIES = """\
policy,issue,exit,status,Years,pension
A,2020-12-31,,active,6,100
B,2020-12-31,2022-12-31,dead,9,50
C,2020-12-31,,active,8,70
"""
SETTINGS = """\
as_of = 2024-12-31
data = { path = "policies.csv", layout = "census", columns = { term = "Years" } }
model = { initial = "active", transitions = { active = ["dead"] }, term = "term" }
payments = [{ name = "=annuity", state = "active", amount = "pension", per_year = 1 }]
basis = [{ from = "active", to = "dead", estimate_by = [] }]
valuation = { interest = 0.25, in_force = true, estimators = [] }
"""
FORCE = 1 / 10  # one death in 4 + 2 + 4 years


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("book")
    (home / "policies.csv").write_text(POLICIES)
    (home / "valuation.toml").write_text(SETTINGS)
    publish(home / "valuation.toml", home / "out")
    return home


def passage(passages, words):
    [found] = [passage.rows for passage in passages if words in passage.text]
    return found


def test_a_policy_has_its_terms_its_cells_and_its_projection(home, tmp_path):
    before = contents(home / "out")
    passages = explain(home / "out", "A", tmp_path / "A.csv")
    assert {"Years": 6, "pension": 100}.items() <= passage(passages, "Source rows")[0].items()
    assert passage(passages, "Its terms") == [{"term": 6}]
    assert [passage(passages, "adds to the cells")[0][name] for name in ("exposure", "jumps")] == [4, 0]
    amounts = [100 * exp(-FORCE * year) for year in (1, 2)]
    reserve = amounts[0] / 1.25 + amounts[1] / 1.25**2
    assert passage(passages, "Its reserve")[0]["reserve"] == pytest.approx(reserve)
    slope = -(amounts[0] / 1.25 + 2 * amounts[1] / 1.25**2)
    assert passage(passages, "cells ahead")[0]["reserve_at_10%_more"] == pytest.approx(0.1 * FORCE * slope)

    periods = rows(tmp_path / "A.csv")
    assert [float(row["amount: =annuity"]) for row in periods] == pytest.approx([0, *amounts])
    assert [float(row["reserve"]) for row in periods] == pytest.approx([reserve, amounts[1] / 1.25, 0])
    assert -log(float(periods[1]["policies: active"])) == pytest.approx(float(periods[1]["force: active to dead"]))
    assert contents(home / "out") == before


def test_the_periods_can_be_shorter(home, tmp_path):
    explain(home / "out", "C", tmp_path / "C.csv", 1 / 12)
    periods = rows(tmp_path / "C.csv")
    assert [n for n, row in enumerate(periods) if float(row["amount"])] == [12, 24, 36, 48]


def test_a_policy_that_has_ended_has_no_projection(home, tmp_path):
    assert "not in force" in explain(home / "out", "B")[-1].text
    with pytest.raises(InputError, match="has no projection"):
        explain(home / "out", "B", tmp_path / "B.csv")
    with pytest.raises(InputError, match="cannot be written"):
        explain(home / "out", "A", tmp_path / "nowhere" / "A.csv")


def test_check_says_the_formulas_the_terms_and_the_basis(home):
    understood, _ = check(Valuation.load(home / "valuation.toml"), lambda *_: None)
    assert [understood[topic] for topic in ("Payments", "Terms", "Basis")] == [
        "=annuity (pension)",
        "terms in years 6 to 9",
        "active to dead 0.1 a year, from 1 jump",
    ]
