from pathlib import Path

import pandas as pd
import pytest

from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.simulated_tables import book_frame
from scaledflow.estimators.errors import InputError


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_the_file_holds_the_frame(tmp_path, format):
    assert f'path = "histories.{format}"' in write_mixed_book(tmp_path, 300, 4, format).read_text()
    written, frame = getattr(pd, f"read_{format}")(tmp_path / f"histories.{format}"), book_frame(300, 4)
    for column in ("birth", "issue", "paid_up", "exit"):
        written[column] = pd.to_datetime(written[column])
    pd.testing.assert_frame_equal(written.astype(frame.dtypes), frame, check_categorical=False)


def test_an_edited_table_is_never_replaced(tmp_path):
    write_mixed_book(tmp_path, 10, 1)
    (tmp_path / "mortality.csv").write_text("age,qx\n0,0.1\n")
    with pytest.raises(InputError, match=r"mortality\.csv has changed"):
        write_mixed_book(tmp_path, 10, 2)


def test_the_example_is_the_simulated_book(tmp_path):
    example = Path(__file__).parents[3] / "examples" / "mixed-book" / "valuation.toml"
    assert write_mixed_book(tmp_path, 1, 1, "csv").read_text().endswith(example.read_text())
