"""The movement between two dates, on a book small enough to follow by hand."""

import shutil
from datetime import date
from math import exp

import pandas as pd
import pytest
from support.small_book import publish

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.publishing.output_folder import previous_in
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


def published_folder(folder, settings=SETTINGS, histories=HISTORIES):
    (folder / "histories.csv").write_text(histories)
    (folder / "valuation.toml").write_text(f"as_of = {OLD}\n{settings}")
    publish(folder / "valuation.toml", folder / "out")
    return previous_in(folder / "out"), pd.read_csv(folder / "out/policy_reserves.csv").reserve.sum()


def totals(tables):
    return tables["movement"].groupby("step").reserve.sum()


def test_a_new_factor_is_changed_terms_also_after_exercise(tmp_path):
    # G exercised long ago and has 5 years left. No active policy had exercised at B's duration or later.
    histories = HISTORIES + "G,2018-12-31,2019-12-31,,paid_up,64\n"
    previous, reserve = published_folder(tmp_path, histories=histories)
    moved = totals(valued(tmp_path, NEW, SETTINGS.replace("factor = 0.5", "factor = 0.75"), previous, histories))
    assert moved["opening"] == pytest.approx(reserve)
    assert moved["changed terms"] == pytest.approx(64 * 0.25 * 500)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("in_force = true", 'in_force = true\nsegment_by = ["size"]'),
        ('paid_up = ["dead"]', 'paid_up = ["dead", "ill"], ill = ["dead"]'),
        ("in_force = true", 'in_force = true\nestimators = ["cmaj"]'),
    ],
    ids=["segments", "states", "estimator"],
)
def test_the_opening_is_as_published_though_the_extract_and_the_settings_have_changed(tmp_path, old, new):
    previous, reserve = published_folder(tmp_path)
    corrected = HISTORIES.replace("2024-03-31", "2023-03-31")
    tables = valued(tmp_path, NEW, SETTINGS.replace(old, new), previous, corrected)
    moved = totals(tables)
    assert moved["opening"] == pytest.approx(reserve, rel=1e-13)
    by_segment = tables["movement"].pivot_table(["policies", "reserve"], "step", "segment", fill_value=0)
    assert by_segment.drop("closing").sum().tolist() == pytest.approx(by_segment.loc["closing"].tolist())
    # Only new segments need a column that was not read then. Otherwise C's death, reported late, is an exit.
    restated = "previous_histories_kept" in set(tables["findings"].check)
    assert restated == ("segment_by" in new) == (moved["exits"] == 0)


def test_the_histories_of_another_release_serve_without_their_extract(tmp_path, monkeypatch):
    previous, _ = published_folder(tmp_path)
    corrected = HISTORIES.replace("2024-03-31", "2023-03-31")
    same = valued(tmp_path, NEW, previous=previous, histories=corrected)
    monkeypatch.setattr("scaledflow.assets.engine.step.installed_code", lambda: "another release")
    other = valued(tmp_path, NEW, previous=previous, histories=corrected)
    assert other["movement"].equals(same["movement"])
    assert "changed terms" not in steps(other).index


@pytest.mark.parametrize("tail", ["none", "technical"])
def test_expected_payments_go_on_with_the_tail(tmp_path, tail):
    # Last year's data end at A's duration. The basis has a force of mortality of 0.1.
    basis = '[technical_basis]\nage = 50\ndeath_state = "dead"\nmortality = { a = 0.1, b = 0, c = 1 }\n'
    histories = "".join(HISTORIES.splitlines(keepends=True)[:2])
    tables = valued(tmp_path, NEW, f'{SETTINGS}tail = "{tail}"\n{basis}', Previous(OLD), histories)
    alive, closed = exp(-0.1), tail == "technical"
    expected = [closed * flow for flow in (100 * (1 - alive) / 0.1, -alive, 7 * (1 - alive))]
    assert tables["actual_expected"].expected[:3].tolist() == pytest.approx(expected, rel=1e-9)
    assert ("expected_covers_period" in set(tables["findings"].check)) != closed


def test_an_absorbed_policy_moves_and_is_paid_like_any_other(tmp_path):
    income = '[[payments]]\nname = "income"\nstate = "dead"\nrate = 10\nend = 6\n'
    histories = "policy,issue,paid_up,exit,status\nA,2019-12-31,,2020-06-30,dead\nB,2018-06-30,,2020-06-30,dead\n"
    tables = valued(tmp_path, NEW, SETTINGS + income, Previous(OLD), histories)
    moved, paid = steps(tables), tables["actual_expected"].set_index("payment")
    assert moved.reserve[["opening", "time passing", "closing"]].tolist() == pytest.approx([25, -15, 10])
    assert moved.policies[["opening", "exits", "closing"]].tolist() == [2, -1, 1]
    assert paid.actual["income"] == pytest.approx(paid.expected["income"]) == pytest.approx(15 - 10 / 31 / 12)
