import json
import shutil
import subprocess
import sys
from contextlib import contextmanager

import duckdb
import pytest
from support.small_book import HISTORIES, contents, edit, manifest, publish, rows, write_book

from scaledflow.assets.engine.machine import library_versions
from scaledflow.assets.publishing.draft import drafting
from scaledflow.assets.publishing.output_folder import FolderBusyError
from scaledflow.assets.publishing.verify import verify
from scaledflow.assets.storage.export import write_csv
from scaledflow.assets.storage.warehouse import Warehouse
from scaledflow.assets.tables.graph import called_for
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.sources import extract
from scaledflow.assets.tracing.explain import explain
from scaledflow.estimators.errors import InputError


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = tmp_path_factory.mktemp("original")
    publish(write_book(home), home / "out")
    return home


@pytest.fixture
def home(original, tmp_path):
    """A published valuation, moved to a folder whose name needs quoting everywhere."""
    return shutil.copytree(original, tmp_path / 'it\'s "2024" [final]')


def run(home, **more):
    return publish(home / "valuation.toml", home / "out", **more)


def faults(folder):
    return {verdict.name: verdict.fault for verdict in verify(folder) if verdict.fault}


@contextmanager
def held_open(path, read_only):
    script = f"import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only={read_only}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        yield
        other.communicate(b"\n")


def test_the_manifest_lists_every_file_and_reconciles(home):
    found = manifest(home / "out")
    assert [file["name"] for file in found["inputs"]] == ["valuation.toml", "curve.csv", "histories.csv"]
    assert {file["name"] for file in found["outputs"]} == contents(home / "out").keys() - {"manifest.json"}
    expected = {"source_rows": 7, "policies_never_observed": 1, "policies_observed": 6, "policies_in_force": 4}
    assert expected.items() <= found["counts"].items()
    assert all(left == right for left, right in found["counts"]["agreements"].values())
    assert faults(home / "out") == {}


def test_verify_names_each_file_that_differs(home):
    edit(home / "curve.csv", "0.02", "0.04")
    edit(home / "out/reserves.csv", "saj", "SAJ")
    edit(home / "out/manifest.json", '"source_rows": 7', '"source_rows": 8')
    (home / "out/report.html").unlink()
    changed = dict.fromkeys(["curve.csv", "reserves.csv", "manifest.json"], "has changed")
    assert faults(home / "out") == changed | {"report.html": "is missing"}


def test_explain_ends_at_the_published_reserve(home):
    published = next(row for row in rows(home / "out/policy_reserves.csv") if row["policy"] == "C")
    passages = explain(home / "out", "C")
    assert passages[0].rows[0]["row"] == 6
    assert any(passage.text.endswith(f"= {float(published['reserve']):.10g}") for passage in passages)
    assert "not in force" in explain(home / "out", "B")[-1].text
    assert "not under observation" in explain(home / "out", "D")[-1].text
    with pytest.raises(InputError, match="no policy '7'"):
        explain(home / "out", "7")


def test_csv_keeps_numbers_whole_and_formulas_as_text(home):
    labels = ["=1+1", "+A", "-2+3", "@x", " =A1", "-5", "-1.5e3", 'a,"b"', None]
    with Warehouse() as warehouse:
        warehouse.put("sample", {"label": labels, "number": [-(0.1 + 0.2)] * 8 + [None]})
        write_csv(warehouse, "sample", home / "sample.csv")
    written = rows(home / "sample.csv")
    assert [row["label"] for row in written] == ["'=1+1", "'+A", "'-2+3", "'@x", "' =A1", "-5", "-1.5e3", 'a,"b"', ""]
    assert [row["number"] for row in written[-2:]] == ["-0.30000000000000004", ""]


def test_a_rerun_beside_a_reader_restores_a_missing_output(home):
    before = contents(home / "out", "*.csv")
    (home / "out/reserves.csv").unlink()
    with held_open(home / "out/warehouse.duckdb", read_only=True):
        assert "histories" not in run(home)
    assert contents(home / "out", "*.csv") == before
    assert faults(home / "out") == {}


def test_outputs_no_longer_called_for_go_and_other_files_stay(home):
    (home / "out/notes.csv").write_text("mine")
    edit(home / "valuation.toml", "in_force = true", "")
    run(home)
    assert not (home / "out/portfolio.csv").exists()
    assert (home / "out/notes.csv").read_text() == "mine"
    with Warehouse(home / "out/warehouse.duckdb", read_only=True) as warehouse:
        assert not warehouse.has("portfolio")


def test_a_refused_extract_leaves_the_last_outputs(home):
    before = contents(home / "out")
    edit(home / "histories.csv", "dead", "deceased")
    with pytest.raises(InputError, match="deceased"):
        run(home)
    assert contents(home / "out") == before
    assert [path.name for path in (home / "out/.scaledflow").iterdir()] in ([], ["lock"])


@pytest.mark.parametrize(
    ("step", "name"), [("extract", "histories.csv"), ("reserves", "curve.csv"), ("states", "valuation.toml")]
)
def test_an_input_that_changes_during_the_run_is_noticed(home, step, name):
    before = contents(home / "out")
    with pytest.raises(InputError, match=f"{name} changed during the run"):
        run(home, after=lambda done: done == step and edit(home / name, "\n", "\n\n"))
    assert contents(home / "out") == before


def test_an_extract_that_changes_between_two_partial_runs_is_noticed(home):
    file, out = home / "valuation.toml", home / "out"
    edit(home / "histories.csv", "007", "008")
    with drafting(file, out, whole=False) as draft:
        draft.build(extract)
    edit(home / "histories.csv", "008", "009")
    with pytest.raises(InputError, match="Materialise extract"), drafting(file, out, whole=False) as draft:
        draft.build(histories)


def test_a_failed_run_keeps_the_tables_that_an_earlier_one_staged(home):
    file, out = home / "valuation.toml", home / "out"
    edit(home / "histories.csv", "007", "008")
    with drafting(file, out, whole=False) as draft:
        staged = draft.build(extract).fingerprint
    with pytest.raises(ZeroDivisionError), drafting(file, out, whole=False):
        raise ZeroDivisionError
    with drafting(file, out, whole=False) as draft:
        assert draft.run.built(extract).fingerprint == staged


def test_a_linked_folder_may_name_its_data_by_an_absolute_path(tmp_path):
    file = write_book(tmp_path / "deep/down/book")
    edit(file, "histories.csv", str(file.with_name("histories.csv").rename(tmp_path / "histories.csv")))
    (tmp_path / "link").symlink_to(file.parent)
    publish(tmp_path / "link/valuation.toml", tmp_path / "link/out")
    assert faults(tmp_path / "link/out") == faults(file.parent / "out") == {}


def test_an_upgraded_library_builds_every_table_again(home, monkeypatch):
    monkeypatch.setitem(library_versions(), "numpy", "99.0")
    assert run(home) == list(manifest(home / "out")["assets"])
    assert manifest(home / "out")["versions"]["numpy"] == "99.0"


def test_the_warehouse_has_the_storage_of_duckdb_1_4_also_after_one_that_had_not(home):
    def storage(path):
        with duckdb.connect(path, read_only=True) as connection:
            return connection.execute("select tags from duckdb_databases() where not internal").fetchone()[0]

    assert storage(home / "out/warehouse.duckdb") == {"storage_version": "v1.4.0+"}
    duckdb.connect(home / "out/.scaledflow/staged.duckdb", config={"storage_compatibility_version": "v2.0.0"}).close()
    run(home)
    assert storage(home / "out/warehouse.duckdb") == {"storage_version": "v1.4.0+"}


def test_stale_tables_are_not_published(home):
    edit(home / "valuation.toml", "rate = 100", "rate = 200")
    with drafting(home / "valuation.toml", home / "out", whole=False) as draft:
        draft.build(next(called_for(draft.run.settings)))
        with pytest.raises(InputError, match="contracts is out of date"):
            draft.publish({})


def test_a_second_run_or_a_writer_gets_a_message(home):
    with drafting(home / "valuation.toml", home / "out"), pytest.raises(FolderBusyError, match="Another run"):
        run(home)
    with held_open(home / "out/warehouse.duckdb", read_only=False), pytest.raises(FolderBusyError, match="for writing"):
        run(home)


@pytest.mark.parametrize("name", ["reserves.csv", "manifest.json", "warehouse.duckdb"])
def test_a_file_of_someone_else_is_never_replaced(home, name):
    (home / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        publish(home / "valuation.toml", home)
    assert (home / name).read_text() == "mine"


@pytest.mark.parametrize("path", ["portfolio.csv", "p*.csv", "**/p*.csv"])
def test_an_output_may_not_be_an_input(tmp_path, path):
    file = write_book(tmp_path)
    data = (tmp_path / "histories.csv").rename(tmp_path / ("policies.csv" if "*" in path else path))
    edit(file, "histories.csv", path)
    with pytest.raises(InputError, match="both an input and an output"):
        publish(file, tmp_path)
    assert data.read_text() == HISTORIES


@pytest.mark.parametrize("name", ["manifest.json", "warehouse.duckdb"])
def test_a_newer_format_is_refused_and_left(home, name):
    if name == "manifest.json":
        (home / "out" / name).write_text(json.dumps({"format": 99}))
    else:
        with duckdb.connect(home / "out" / name) as connection:
            connection.execute("update format set version = 99")
    before = contents(home / "out")
    with pytest.raises(InputError, match=f"{name} has format 99"):
        run(home)
    assert contents(home / "out") == before


def test_explain_shows_each_time_of_entry_under_its_own_header(tmp_path):
    file = write_book(tmp_path)
    edit(file, '{ active = ["surrender", "dead"] }', '{ active = ["ill"], free = ["dead"], ill = ["free"] }')
    edit(file, "[model]", 'entered = { free = "free_on", ill = "ill_on" }\n[model]')
    (tmp_path / "histories.csv").write_text(
        "issue,ill_on,free_on,exit,status\n2020-01-01,2021-01-01,2022-01-01,,free\n"
    )
    publish(file, tmp_path / "out")
    (row,) = explain(tmp_path / "out", "2")[0].rows
    assert (row["ill_on"].year, row["free_on"].year) == (2021, 2022)
