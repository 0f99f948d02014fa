"""The cash flows and run-off of policies that are valued at landmarks."""

from datetime import date

import pandas as pd
import pytest
from support.compare import value

AS_OF = date(2024, 12, 31)
BOOK = pd.DataFrame(
    [
        ("old 1", "2015-12-31", "2017-06-30", "dead", 1),
        ("old 2", "2015-12-31", "2018-06-30", "dead", 3),
        ("old 3", "2015-12-31", "2020-12-31", "dead", 4),
        ("young", "2023-12-31", None, "alive", 10),
    ],
    columns=["policy", "issue", "exit", "status", "size"],
)
SETTINGS = {
    "as_of": AS_OF,
    "data": {"layout": "census"},
    "model": {"initial": "alive", "transitions": {"alive": ["dead"]}},
    "payments": [{"name": "annuity", "state": "alive", "amount": 1, "per_year": 1, "end": 3}],
    "valuation": {"in_force": True, "interest": 0.25, "thin": 1, "horizon": 3},
}


def test_a_small_book_by_hand():
    """After its first year, 1 of the 8 units of size die in the second year and 3 in the third."""
    results = value(BOOK, SETTINGS)
    flows = results.projection.query("payment == 'annuity'")
    assert flows[["time", "amount", "present_value"]].to_numpy().ravel().tolist() == pytest.approx(
        [1, 10 * 7 / 8, 10 * 7 / 8 / 1.25, 2, 10 * 4 / 8, 10 * 4 / 8 / 1.25**2]
    )
    assert results.run_off["policies"].tolist() == pytest.approx([1, 2 / 3, 1 / 3])
    assert results.run_off["scaled"].tolist() == pytest.approx([10, 10 * 7 / 8, 10 * 4 / 8])
    total, portfolio = results.totals.set_index("payment").loc["total"], results.portfolio.iloc[0]
    assert [total["present_value"], total["se"]] == pytest.approx([portfolio["reserve"], portfolio["se"]])


def test_forward_discounts_the_present_values_and_not_the_amounts():
    section = SETTINGS["valuation"] | {"estimators": ["forward"]}
    results = value(BOOK, SETTINGS | {"valuation": section, "forward": {"force": {"alive": 0.1}}})
    flows = results.projection.query("payment == 'total'")
    assert flows["amount"].tolist() == pytest.approx([10 * 7 / 8, 10 * 4 / 8])
    assert flows["present_value"].sum() == pytest.approx(results.portfolio["reserve"].sum())
    assert flows["present_value"].sum() < 0.9 * flows["amount"].sum()
