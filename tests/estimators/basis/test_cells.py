"""The basis of five policies, worked by hand."""

from datetime import date
from math import exp, hypot, sqrt

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow import InputError

# policy  size  observed  ends in
#   A      1    (0, 4]    in force
#   B      2    (0, 1]    dead, on the edge of a band
#   C      4    (0, 2.5]  dead
#   D      8    (0, 3]    censored
#   E     16    (0, 0.5)  in force, a day short of half a year
POLICIES = census(
    "policy, issue,      exit,       status, size, term, sex",
    "D,      2018-12-31, 2021-12-31, active, 8,    10,   M",
    "A,      2020-12-31,           , active, 1,    10,   F",
    "C,      2020-12-31, 2023-06-30, dead,   4,    10,   M",
    "E,      2024-07-01,           , active, 16,   10,   F",
    "B,      2019-12-31, 2020-12-31, dead,   2,    10,   F",
)
E_YEARS = (5 + 30 / 31) / 12
BANDED = {"estimate_by": ["duration"], "bands": {"duration": [1, 5]}}
FIRST, SECOND = 15 + 16 * E_YEARS, 3 + 4 * 1.5 + 8 * 2  # sizes times years in the first two bands


def fitted(entry, policies=POLICIES, **valuation):
    settings = changed(ONE_LIFE, basis=[{"from": "active", "to": "dead"} | entry], valuation=valuation)
    return tables(policies, settings, "basis", "policy_reserves", "totals")


def columns(table, *names):
    return [pytest.approx(list(table[name]), nan_ok=True) for name in names]


def test_by_amounts_in_bands():
    valued = fitted(BANDED)
    assert list(valued.basis["cell"]) == ["under 1", "1 to 5", "5 and over"]
    assert columns(valued.basis, "exposure", "jumps", "actual", "expected", "credibility") == [
        [4 + E_YEARS, 6.5, 0],
        [1, 1, 0],
        [2, 4, 0],
        [FIRST, SECOND, 0],
        [1, 1, 0],
    ]
    ratio, pooled = 4 / SECOND, 6 / (FIRST + SECOND)
    assert list(valued.basis["used"]) == pytest.approx([2 / FIRST, ratio, pooled])
    assert valued.basis["se"][1] == pytest.approx(hypot(3 * ratio, 4 - 6 * ratio, 16 * ratio) / SECOND)
    assert valued.reserve["A"] == pytest.approx(exp(-ratio - 5 * pooled))
    assert "on empty ones" in valued.warning("cells_not_thin")


@pytest.mark.parametrize(("base", "prior"), [({"force": 0.1}, 1), ({}, 2 / (10.5 + E_YEARS))], ids=["base", "pooled"])
def test_credibility_leans_on_the_base_or_else_on_all_cells(base, prior):
    found = fitted(BANDED | base | {"weight": "policies", "full_credibility": 4}).basis
    ratios = [1 / years / base.get("force", 1) for years in (4 + E_YEARS, 6.5)]
    assert list(found["credibility"]) == [sqrt(1 / 4), sqrt(1 / 4), 0]
    assert list(found["used"]) == pytest.approx([(ratios[0] + prior) / 2, (ratios[1] + prior) / 2, prior])


def test_a_column_s_band_includes_its_lower_edge_and_a_ratio_of_0_warns():
    valued = fitted({"estimate_by": ["sex", "size"], "bands": {"size": [4]}})
    jumps = dict(zip(valued.basis["cell"], valued.basis["jumps"], strict=True))
    assert jumps == {"F/under 4": 1, "F/4 and over": 0, "M/under 4": 0, "M/4 and over": 1}
    assert "'F/4 and over'" in valued.warning("no_ratio_of_zero")
    assert "full_credibility" in valued.warning("no_ratio_of_zero")


def test_a_window_counts_the_jump_at_its_end_and_not_that_at_its_start():
    valued = fitted({"estimate_by": [], "start": 1, "end": "term / 4"})
    assert columns(valued.basis, "exposure", "actual", "expected") == [[4.5], [4], [13 * 1.5]]
    assert valued.reserve == pytest.approx({"A": 1, "E": 16 * exp(-4 / 13)})


def test_a_study_keeps_what_is_after_its_first_date_and_up_to_its_second():
    valued = fitted({"estimate_by": []}, study=[date(2020, 12, 31), date(2023, 6, 30)])
    assert columns(valued.basis, "exposure", "actual", "expected") == [[6], [4], [2.5 + 4 * 2.5 + 8]]
    assert list(valued.reserve) == ["A", "E"]


def test_a_heap_of_jumps_on_one_duration_warns():
    lines = [f"{n}, {2000 + n % 9}-03-15, {2001 + n % 9}-03-15, dead, 10" for n in range(30)]
    valued = fitted({"estimate_by": []}, census("policy, issue, exit, status, term", *lines))
    assert "30 of the 30 jumps" in valued.warning("no_heap_of_jumps")


def test_an_approved_basis_is_used_beside_today_s_experience(tmp_path):
    first = fitted(BANDED)
    first.basis.assign(used=[0.5, 0.1, 0.2]).iloc[::-1].to_csv(path := tmp_path / "basis.csv", index=False)
    valued = fitted(BANDED, approved_basis=str(path))
    assert columns(valued.basis, "used", "ratio") == [[0.5, 0.1, 0.2], list(first.basis["ratio"])]
    assert valued.reserve["A"] == pytest.approx(exp(-0.1 - 5 * 0.2))
    assert valued.totals["se"].isna().all()
    assert not valued.warning("approved_for_this_use")


def test_an_approved_force_that_is_put_to_another_use_gets_a_warning(tmp_path):
    fitted(BANDED).basis.to_csv(path := tmp_path / "basis.csv", index=False)
    warning = fitted(BANDED | {"force": 0.05}, approved_basis=str(path)).warning("approved_for_this_use")
    assert "is a force, by duration, and is now used as a ratio to force 0.05, by duration" in warning


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("active,dead,all,1,\n", "lacks 2 of this basis's cells"),
        ("active,dead,F,1,\nactive,dead,M,-1,\n", "row 3: used is negative"),
        ("active,dead,F,1,\nactive,dead,M,1,\nactive,dead,F,2,\n", "row 4: it repeats the cell of row 2"),
    ],
)
def test_a_faulty_approved_basis_is_refused(tmp_path, rows, complaint):
    (path := tmp_path / "basis.csv").write_text("from,to,cell,used,carried\n" + rows)
    with pytest.raises(InputError, match=complaint):
        fitted({"estimate_by": ["sex"]}, approved_basis=str(path))


def test_a_recorded_factor_is_carried_as_the_sum_after_over_the_sum_before():
    policies = census(
        "policy, issue,      free,       exit, status, size, factor, term",
        "A,      2020-12-31, 2021-12-31,     , free,   1,    0.2,    5",
        "B,      2020-12-31, 2023-12-31,     , free,   3,    0.6,    5",
        "C,      2020-12-31,           ,     , active, 10,      ,    5",
    )
    model = {"transitions": {"active": ["free"], "free": ["dead"]}, "scaled_states": "free", "factor": "recorded"}
    settings = changed(
        ONE_LIFE,
        data={"entered": {"free": "free"}},
        model=model,
        payments=[{"name": "maturity", "state": ["active", "free"], "amount": 1, "at": "term"}],
        basis=[
            {"from": "active", "to": "free", "estimate_by": [], "weight": "policies"},
            {"from": "free", "to": "dead", "force": 0},
        ],
    )
    valued, stays = tables(policies, settings, "basis", "policy_reserves"), exp(-2 / 8)
    assert valued.basis["carried"][0] == pytest.approx(0.5)
    assert valued.reserve == pytest.approx({"A": 0.2, "B": 1.8, "C": 10 * (stays + 0.5 * (1 - stays))}, rel=2e-4)
    with pytest.raises(InputError, match="no exercise was seen"):
        tables(policies[2:], settings, "basis")
