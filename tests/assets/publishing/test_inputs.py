"""A DuckDB input is its file and its write-ahead log."""

import duckdb
import pytest
from support.small_book import SETTINGS, contents, edit, manifest, publish, write_book

from scaledflow.assets.publishing.verify import verify
from scaledflow.estimators.errors import InputError

CHANGES = {"histories": "delete from rows where policy = 'C'", "curve": "update rows set rate = 0.1"}


def book_with_database(home, name, pattern="{}.duckdb"):
    file = write_book(home, SETTINGS.replace(f"{name}.csv", pattern.format(name)))
    with duckdb.connect(home / f"{name}.duckdb") as database:
        database.execute("create table rows as from read_csv(?)", [str(home / f"{name}.csv")])
    return file


def change_in_the_log(home, name):
    before = (home / f"{name}.duckdb").read_bytes()
    with duckdb.connect(home / f"{name}.duckdb") as database:
        database.execute(f"pragma disable_checkpoint_on_shutdown; {CHANGES[name]}")
    assert (home / f"{name}.duckdb").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "pattern"), [("histories", "{}.duckdb"), ("histories", "{}.d*"), ("curve", "{}.duckdb")]
)
def test_a_change_that_is_only_in_the_log_is_a_change(tmp_path, name, pattern):
    file, out = book_with_database(tmp_path, name, pattern), tmp_path / "out"
    publish(file, out)
    before = contents(out, "portfolio.csv")
    change_in_the_log(tmp_path, name)
    assert [verdict.name for verdict in verify(out) if verdict.fault] == [f"{name}.duckdb.wal"]

    publish(file, out)
    publish(file, tmp_path / "fresh")
    assert before != contents(out, "portfolio.csv") == contents(tmp_path / "fresh", "portfolio.csv")
    assert f"{name}.duckdb.wal" in [record["name"] for record in manifest(out)["inputs"]]
    assert not any(verdict.fault for verdict in verify(out))


def test_a_database_is_read_within_the_memory_limit(tmp_path):
    file = book_with_database(tmp_path, "histories")
    with duckdb.connect(tmp_path / "histories.duckdb") as database:
        database.execute(
            "create view seen as select * replace (policy || current_setting('memory_limit') as policy) from rows"
        )
    edit(file, "[model]", 'table = "seen"\n[compute]\nmemory_limit = "512MiB"\n[model]')
    publish(file, tmp_path / "out")
    assert "C512.0 MiB" in (tmp_path / "out/policy_reserves.csv").read_text()


@pytest.mark.parametrize("name", CHANGES)
def test_a_log_that_appears_during_a_run_stops_it(tmp_path, name):
    file = book_with_database(tmp_path, name)
    with pytest.raises(InputError, match=r"\.wal has come since"):
        publish(file, tmp_path / "out", lambda step: step == "reserves" and change_in_the_log(tmp_path, name))
