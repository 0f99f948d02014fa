"""Actual against expected jumps in groups that the basis does not tell apart."""

import math

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

HEADER = "policy, issue, exit, status, size, term, channel"
SETTINGS = changed(
    ONE_LIFE, basis=[{"from": "active", "to": "dead", "estimate_by": []}], valuation={"segment_by": ["channel"]}
)


def test_each_grouping_by_hand():
    policies = census(
        HEADER,
        "A, 2021-12-31,           , active, 1, 10, bank",
        "B, 2021-12-31, 2022-12-31, dead,   2, 10, bank",
        "C, 2022-12-31, 2024-06-30, dead,   4, 10, broker",
    )
    valued, force = tables(policies, SETTINGS, "basis_fit"), 6 / 11
    found = {(row.by, row.group): (row.actual, row.expected / force) for row in valued.basis_fit.itertuples()}
    wanted = {("all", "all"): (6, 11), ("segment", "bank"): (2, 5), ("segment", "broker"): (4, 6)}
    wanted |= {("year of issue", "2021"): (2, 5), ("year of issue", "2022"): (4, 6)}
    wanted |= {("calendar year", str(year)): sums for year, sums in enumerate([(2, 3), (0, 5), (4, 3)], 2022)}
    assert [found.pop(key) for key in wanted] == list(map(pytest.approx, wanted.values()))
    assert [by for by, _ in found] == ["size"] * 3
    assert list(found.values()) == list(map(pytest.approx, [(0, 3), (2, 2), (4, 6)]))
    assert not valued.warning("basis_fits")


@pytest.mark.parametrize(("by", "said"), [([], True), (["channel"], False)])
def test_a_gap_beyond_chance_gets_a_sentence_until_the_basis_holds_it(by, said):
    dies = {"bank": 2, "broker": 20}  # one in so many
    lines = [
        f"{channel}{n}, 2023-12-31, {', active' if n % every else '2024-06-30, dead'}, 1, 10, {channel}"
        for channel, every in dies.items()
        for n in range(200)
    ]
    settings = changed(SETTINGS, basis=[SETTINGS["basis"][0] | {"estimate_by": by}])
    warning = tables(census(HEADER, *lines), settings, "basis_fit").warning("basis_fits")
    assert ("In the segment broker, jumps from active to dead were 0.16 times" in warning) if said else not warning


def test_the_stake_of_a_gap_is_its_first_order_effect_on_the_reserve():
    # The bank has 100 deaths in 100 years, and the broker none in 200. So the force is 1/3, and the broker lacks 2/3
    # of all the expected jumps. Its policies have 8 years left, and a reserve of 100 exp(-8 force).
    ways = {"bank": "2023-12-31, dead", "broker": ", active"}
    lines = [f"{channel}{n}, 2022-12-31, {way}, 1, 10, {channel}" for channel, way in ways.items() for n in range(100)]
    found = tables(census(HEADER, *lines), SETTINGS, "basis_fit")
    assert "In the segment broker" in found.warning("basis_fits")
    [stake] = found.findings["stake"][found.findings["check"] == "basis_fits"]
    assert stake == pytest.approx(2 / 3 * 8 / 3 * 100 * math.exp(-8 / 3), rel=1e-4)
