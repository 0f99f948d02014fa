"""The movement between two dates, on a book small enough to follow by hand."""

import shutil
from datetime import date

import pytest

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.tables.graph import build_all

# policy  in force on 2023-12-31  during 2024
#   A     active, 4 years         stays
#   B     active, 2 years         goes paid-up on 2024-06-30, at 2.5 years
#   C     active, 1 year          dies on 2024-03-31, at 1.25 years
#   D     not issued              is issued on 2024-06-30
#   E, F  seen for long before    stay
HISTORIES = """\
policy,issue,paid_up,exit,status,size
A,2019-12-31,,,active,1
B,2021-12-31,2024-06-30,,paid_up,2
C,2022-12-31,,2024-03-31,dead,4
D,2024-06-30,,,active,8
E,2010-12-31,,,active,16
F,2010-12-31,2011-12-31,,paid_up,32
"""
SETTINGS = """\
[data]
path = "histories.csv"
layout = "census"
entered = { paid_up = "paid_up" }
[model]
initial = "active"
transitions = { active = ["paid_up", "dead"], paid_up = ["dead"] }
scaled_states = ["paid_up"]
factor = 0.5
[[payments]]
name = "annuity"
state = ["active", "paid_up"]
rate = 100
end = 10
[[payments]]
name = "fee"
state = "active"
amount = -1
per_year = 1
in_advance = true
end = 10
[[payments]]
name = "funeral"
from = "active"
to = "dead"
amount = 7
end = 10
[valuation]
horizon = 10
in_force = true
interest = 0.0
"""
OLD, NEW = date(2023, 12, 31), date(2024, 12, 31)


def valued(folder, as_of, settings=SETTINGS, previous=None, histories=HISTORIES):
    (folder / "histories.csv").write_text(histories)
    (folder / "valuation.toml").write_text(settings)
    (folder / f"{as_of}.duckdb").unlink(missing_ok=True)
    valuation = Valuation.load(folder / "valuation.toml").at(as_of)
    with Run(valuation, folder / f"{as_of}.duckdb", folder / "scratch", previous) as run:
        build_all(run)
        names = ("movement", "actual_expected", "policy_reserves", "findings")
        return {name: run.warehouse.execute(f"from {name}").df() for name in names}


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    return valued(folder, OLD), folder / f"{OLD}.duckdb"


def steps(tables):
    return tables["movement"].set_index("step")


def test_the_steps_lead_from_one_published_total_to_the_next(tmp_path, published):
    old, warehouse = published
    new = valued(tmp_path, NEW, previous=Previous(OLD, warehouse))
    moved = steps(new)
    assert moved.reserve["opening"] == pytest.approx(old["policy_reserves"].reserve.sum(), rel=1e-13)
    assert moved.reserve["closing"] == pytest.approx(new["policy_reserves"].reserve.sum(), rel=1e-13)
    assert moved.reserve.drop("closing").sum() == pytest.approx(moved.reserve["closing"], rel=1e-13)
    assert moved.policies[["opening", "exits", "new business", "closing"]].tolist() == [5, -1, 1, 5]
    assert "changed terms" not in moved.index
    assert moved.reserve["interest"] == 0

    # By the old date no active policy had left after its first year, so a year costs each 100 less a fee of 1.
    assert moved.reserve["time passing"] == pytest.approx(-(1 + 2 + 4) * 99)
    assert moved.reserve["exits"] == pytest.approx(-4 * (800 - 7))
    assert moved.reserve["changes of state"] == pytest.approx(2 * 0.5 * 700 - 2 * (700 - 6))

    paid = new["actual_expected"].set_index("payment")
    assert paid.actual["annuity"] == pytest.approx(100 * (1 + 2 * 0.75 + 4 * 0.25))
    assert paid.actual[["fee", "funeral"]].tolist() == pytest.approx([-1, 4 * 7])
    assert paid.expected[["annuity", "fee", "funeral"]].tolist() == pytest.approx([700, -7, 0])


def test_an_unpublished_date_is_worked_out_again_to_the_same_figures(tmp_path, published):
    from_published = valued(tmp_path, NEW, previous=Previous(OLD, published[1]))
    assert steps(valued(tmp_path, NEW, previous=Previous(OLD))).equals(steps(from_published))


def test_a_new_rate_is_interest_and_a_new_payment_is_changed_terms(tmp_path, published):
    previous = Previous(OLD, shutil.copy(published[1], tmp_path / "kept.duckdb"))
    plain = steps(valued(tmp_path, NEW, previous=previous)).reserve
    dearer = steps(valued(tmp_path, NEW, SETTINGS.replace("interest = 0.0", "interest = 0.05"), previous)).reserve
    assert dearer["interest"] == pytest.approx(dearer["closing"] - plain["closing"])
    assert dearer.drop(["interest", "closing"]).tolist() == pytest.approx(plain.drop(["interest", "closing"]).tolist())

    richer = steps(valued(tmp_path, NEW, SETTINGS.replace("rate = 100", "rate = 110"), previous)).reserve
    assert richer["opening"] == plain["opening"]
    assert richer["changed terms"] == pytest.approx(10 * (1 * 6 + 2 * 8 + 4 * 9))


def test_a_previous_date_without_its_extract_is_said_and_not_fatal(tmp_path):
    (tmp_path / f"{NEW}.csv").write_text(HISTORIES)
    new = valued(tmp_path, NEW, SETTINGS.replace("histories.csv", "{date}.csv"), Previous(OLD))
    assert new["movement"].empty
    assert f"no movement since {OLD}" in new["findings"].set_index("check").message["previous_date_comparable"]
