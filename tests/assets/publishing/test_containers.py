"""Whatever holds the rows, a change to them is a change of input."""

import sqlite3
import zipfile
from contextlib import closing

import pandas as pd
import pytest
from support.small_book import HISTORIES, SETTINGS, contents, manifest, publish, write_book

from scaledflow.assets.publishing.verify import verify
from scaledflow.estimators.errors import InputError


def book_in(home, name):
    file = write_book(home, SETTINGS.replace("histories.csv", name))
    return file, pd.read_csv(home / "histories.csv", dtype=str)


def assert_noticed(file, change, faulty):
    """By `verify`, and by a run that could have reused its tables."""
    out = file.parent / "out"
    publish(file, out)
    before = contents(out, "portfolio.csv")
    assert "histories" not in publish(file, out)
    change()
    assert len(names := [verdict.name for verdict in verify(out) if verdict.fault]) == len(faulty)
    assert all(map(str.endswith, names, faulty))
    publish(file, out)
    publish(file, file.parent / "fresh")
    assert before != contents(out, "portfolio.csv") == contents(file.parent / "fresh", "portfolio.csv")
    assert not any(verdict.fault for verdict in verify(out))


def test_a_part_that_is_lost(tmp_path):
    file, frame = book_in(tmp_path, "parts")
    frame.to_parquet(tmp_path / "parts", partition_cols=["status"], basename_template="part-{i}.parquet")
    assert_noticed(file, (tmp_path / "parts/status=surrender/part-0.parquet").unlink, ["surrender/part-0.parquet"])
    names = [record["name"] for record in manifest(tmp_path / "out")["inputs"]]
    assert {"parts/status=active/part-0.parquet", "parts/status=dead/part-0.parquet"} < set(names)


def test_a_folder_that_is_renamed_changes_a_column(tmp_path):
    file, frame = book_in(tmp_path, "parts")
    frame.assign(exit=frame["exit"].fillna("9999-12-31")).to_parquet(tmp_path / "parts", partition_cols=["exit"])
    old, new = (tmp_path / f"parts/exit={day}" for day in ("2022-01-01", "2022-09-01"))
    assert_noticed(file, lambda: old.rename(new), [".parquet", ".parquet"])


def test_outputs_may_not_go_into_the_folder_of_parts(tmp_path):
    file, frame = book_in(tmp_path, "parts")
    frame.to_parquet(tmp_path / "parts", partition_cols=["status"])
    before = sorted(path for path in (tmp_path / "parts").rglob("[!.]*") if path.is_file())
    with pytest.raises(InputError, match="both an input and an output"):
        publish(file, tmp_path / "parts/out")
    assert sorted(path for path in (tmp_path / "parts").rglob("[!.]*") if path.is_file()) == before


def test_a_change_that_is_only_in_sqlite_s_log(tmp_path):
    file, frame = book_in(tmp_path, "book.db*")
    with closing(sqlite3.connect(tmp_path / "book.db")) as database:
        frame.to_sql("policies", database, index=False)
        database.execute("pragma journal_mode = wal")
        assert_noticed(file, lambda: database.executescript("delete from policies where policy = 'C'"), ["book.db-wal"])


def test_a_zip_that_is_packed_again(tmp_path):
    def pack(text):
        with zipfile.ZipFile(tmp_path / "book.zip", "w") as archive:
            archive.writestr("histories.csv", text)

    file, _ = book_in(tmp_path, "book.zip")
    pack(HISTORIES)
    assert_noticed(file, lambda: pack(HISTORIES.replace("2022-01-01", "2022-09-01")), ["book.zip"])


def test_init_takes_a_folder_of_parts(tmp_path, scaledflow):
    _, frame = book_in(tmp_path / "book", "parts")
    frame.to_parquet(tmp_path / "parts", partition_cols=["status"])
    scaledflow("init parts")
    assert "1 active to dead" in " ".join(scaledflow("check valuation.toml").split())
