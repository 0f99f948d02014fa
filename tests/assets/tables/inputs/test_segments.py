"""Segments are estimated apart, each on its own terms."""

from random import Random

import pytest
import xlsxwriter
from support import layouts, terms
from support.compare import value
from support.portfolios import Habits, events_frame, random_policies
from support.valuation import Reference

from scaledflow.assets.api import InputError

BASE = terms.settings(factor="technical", horizon=5, segment_by=["product", "age"], bands={"age": [40, 60]})
OLDER, LARGER = {"age": 65, "interest": 0.01}, {"name": "maturity", "amount": 2000}
EXTRA = {"name": "extra", "state": "active", "rate": 3}
SETTINGS = BASE | {
    "segments": [
        {"where": {"age": "60 and over"}, "technical_basis": OLDER},
        {"where": {"product": "B"}, "payments": [LARGER, EXTRA]},
        {"where": {"product": "A", "age": ["under 40"]}, "factor": 0.4},
        {"where": {"product": "C"}, "factor": 0.1},
    ]
}
BANDS = {39.9: "under 40", 40: "40 to 60", 59: "40 to 60", 60: "60 and over"}


@pytest.fixture(scope="module")
def frame():
    random = Random(1)
    policies = random_policies(random, 160, BASE["model"], Habits())
    for policy in policies:
        policy.columns = {"product": random.choice("AB"), "age": random.choice(list(BANDS))}
    return events_frame(policies)


@pytest.fixture(scope="module")
def results(frame):
    return value(frame, SETTINGS)


@pytest.mark.parametrize("product", "AB")
@pytest.mark.parametrize("band", dict.fromkeys(BANDS.values()))
def test_a_segment_equals_its_policies_alone_on_its_terms(frame, results, product, band):
    own = dict(BASE)
    if band == "60 and over":
        own["technical_basis"] = terms.BASIS | OLDER
    if product == "B":
        own["payments"] = [*(p | LARGER if p["name"] == "maturity" else p for p in BASE["payments"]), EXTRA]
    elif band == "under 40":
        own["model"] = terms.model(factor=0.4)
    members = frame[(frame["product"] == product) & (frame["age"].map(BANDS) == band)]
    expected = Reference(layouts.read(members, own), own).value()
    row = results.reserves.set_index(["segment", "state"]).loc[f"{product}/{band}", "active"]
    assert (row["policies"], row["reserve"], row["due"]) == pytest.approx(
        (expected.policies, expected.reserve, expected.due), rel=1e-8
    )


def test_terms_that_match_no_segment_are_reported(results):
    assert results.findings.query("check == 'segment_terms_apply'")["message"].str.contains("'C'").tolist() == [True]


def test_two_segments_cannot_share_a_name(frame):
    odd = frame["product"] == "A"
    clashing = frame.assign(left=odd.map({True: "x/y", False: "x"}), right=odd.map({True: "z", False: "y/z"}))
    with pytest.raises(InputError, match="both be called 'x/y/z'"):
        value(clashing, terms.settings(factor=1, segment_by=["left", "right"]))


def test_a_misspelt_value_beside_a_right_one_is_reported(frame):
    listed = [{"where": {"product": ["A", "Bb"]}, "factor": 0.4}]
    found = value(frame, BASE | {"segments": listed}).findings.set_index("check")
    assert "{'product': ['Bb']}" in found.message["segment_terms_apply"]


def test_a_technical_factor_for_an_absent_segment_needs_no_basis(frame):
    plain = terms.settings(factor=0.5, segment_by=["product"]) | {"payments": [EXTRA], "technical_basis": None}
    absent = [{"where": {"product": "C"}, "factor": "technical"}]
    assert value(frame, plain | {"segments": absent}).reserves.equals(value(frame, plain).reserves)


def test_a_factor_with_no_scaled_state_is_refused(frame):
    model = terms.model(factor=1) | {"scaled_states": []}
    with pytest.raises(InputError, match="nothing to scale"):
        value(frame, SETTINGS | {"model": model})


def test_two_sheets_of_one_workbook_are_two_mortality_tables(frame, tmp_path):
    path = tmp_path / "qx.xlsx"
    with xlsxwriter.Workbook(path) as book:
        for name, qx in (("A", 0.01), ("B", 0.05)):
            sheet = book.add_worksheet(name)
            sheet.write_column(0, 0, ["age", *range(60, 75)])
            sheet.write_column(0, 1, ["qx", *[qx] * 15])

    def reserves(**sheets):
        laws = {product: {"mortality": {"table": {"path": str(path), "sheet": s}}} for product, s in sheets.items()}
        listed = [{"where": {"product": product}, "technical_basis": law} for product, law in laws.items()]
        return value(frame, BASE | {"segments": listed}).reserves.query("segment.str.startswith('A')")

    assert reserves(A="A", B="B").equals(reserves(A="A"))
