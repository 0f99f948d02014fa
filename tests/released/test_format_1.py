"""An output folder of format 1, as commit 58a4de6 wrote it, is still of use.

The archive holds `book/`, from `simulate --dated --policies 150 --format csv` and `run --as-of 2024-06-30`, and in
`december/` the CSV files of that commit's `run --previous book/out`. Two things were set for those runs: the page has
no copy of Vega, and the manifest gives the inputs' absolute folder as /book.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.small_book import contents, manifest, rows

# That release judged thinness at the landmark alone, and its expected payments stopped with the data.
CORRECTED = {"portfolio.csv": ["thin_policies", "thin_size"], "actual_expected.csv": ["expected", "difference"]}


@pytest.fixture(autouse=True)
def unpacked(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.tar.xz"), tmp_path, filter="data")
    assert manifest(tmp_path / "book/out")["format"] == 1


def assert_same_tables(released, folder):
    """Later releases may add columns."""
    tables = sorted(released.glob("*.csv"))
    assert {"policy_reserves.csv", "movement.csv"} <= {path.name for path in tables}
    for path in tables:
        then = pd.read_csv(path).drop(columns=CORRECTED.get(path.name, []))
        pd.testing.assert_frame_equal(pd.read_csv(folder / path.name)[then.columns], then, rtol=1e-8, obj=path.name)


def test_verify_accepts_it_and_notices_an_edit(scaledflow):
    assert "match the manifest" in scaledflow("verify book/out")
    Path("book/out/reserves.csv").write_text("edited")
    assert "reserves.csv has changed" in scaledflow("verify book/out", 2)


def test_explain_traces_a_policy_to_its_published_reserve(scaledflow):
    published = rows(Path("book/out/policy_reserves.csv"))[0]
    said = scaledflow(f"explain book/out {published['policy']}")
    assert "histories.csv" in said and "Spells under observation" in said
    assert f"= {float(published['reserve']):.10g}" in said


def test_a_later_date_moves_from_it_and_leaves_it_alone(scaledflow):
    before = contents(Path("book/out"))
    scaledflow("run book/valuation.toml --previous book/out --out later")
    assert_same_tables(Path("december"), Path("later"))
    assert contents(Path("book/out")) == before


def test_a_rerun_into_it_gives_the_same_tables(scaledflow):
    shutil.copytree("book/out", "released")
    scaledflow("run book/valuation.toml --as-of 2024-06-30")
    assert manifest(Path("book/out"))["data_version"] != manifest(Path("released"))["data_version"]
    assert_same_tables(Path("released"), Path("book/out"))
    assert "match the manifest" in scaledflow("verify book/out")
