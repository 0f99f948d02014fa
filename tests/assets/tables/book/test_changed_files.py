"""After an edit to any one of a book's files, a run that reuses tables gives what a fresh one gives."""

import pandas as pd
import pytest
from support.book.random_books import random_book
from support.book.running import changed, tables

TABLES = ("basis", "policy_reserves", "totals", "future_reserves", "scenarios", "basis_fit")
# The file, the edit, and whether the experience must be counted again.
EDITS = [
    ("curve.csv", "0.035", "0.05", False),
    *(
        pytest.param(*edit, marks=pytest.mark.slow)
        for edit in [
            ("stressed.csv", "0.035", "0.05", False),
            ("table.csv", ",0.00", ",0.01", True),
            ("charges.csv", "0.2", "0.4", True),
        ]
    ),
]


@pytest.mark.parametrize(("name", "old", "new", "refits"), EDITS)
def test_an_edited_file(tmp_path, name, old, new, refits):
    book = random_book(9, tmp_path)
    (tmp_path / "stressed.csv").write_text((tmp_path / "curve.csv").read_text())
    settings = changed(
        book.settings,
        valuation={"curve": str(tmp_path / "curve.csv"), "interest": None},
        scenarios=[{"name": "stressed", "curve": str(tmp_path / "stressed.csv")}],
        payments=[*book.settings["payments"], {"name": "fee", "state": "active", "rate": "-charge"}],
        technical_basis={"mortality": {"table": str(tmp_path / "table.csv")}},
    )
    before = tables(book.frame(), settings, *TABLES, warehouse=tmp_path / "kept.duckdb")
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    reusing, fresh = (tables(book.frame(), settings, *TABLES, warehouse=at) for at in (tmp_path / "kept.duckdb", None))
    assert not fresh.scenarios.equals(before.scenarios)
    for table in TABLES:
        pd.testing.assert_frame_equal(reusing[table], fresh[table], rtol=1e-10, obj=table)
    assert refits or {"exposures", "basis"} <= reusing.reused
