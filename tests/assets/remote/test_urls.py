"""Inputs and outputs at a URL: in fsspec's memory, and in the slow tests on a real S3-compatible server."""

import hashlib
import io
import json
from itertools import count
from uuid import uuid4

import dagster as dg
import duckdb
import fsspec
import pyarrow.parquet as pq
import pytest
from support.sensors import Sensor
from support.servers import SECRET, line_to, seaweed, use_s3
from support.small_book import CURVE, HISTORIES, SETTINGS, contents, edit, manifest, publish, write_book

from scaledflow.assets.publishing.outlet import opened
from scaledflow.assets.publishing.verify import verify
from scaledflow.assets.reading.formats.folders import folder_columns
from scaledflow.assets.remote.objects import Objects
from scaledflow.assets.remote.store import Store
from scaledflow.estimators.errors import InputError, TransientError
from scaledflow.pipelines.mount import portfolio_definitions

slow = pytest.mark.slow
on_s3 = pytest.mark.parametrize("url", [pytest.param("s3", marks=slow)], indirect=True)


@pytest.fixture(scope="module")
def port():
    with seaweed() as port:
        yield port


@pytest.fixture(params=["memory", pytest.param("s3", marks=slow)])
def url(request, monkeypatch):
    if request.param == "s3":
        use_s3(monkeypatch, request.getfixturevalue("port"))
    return f"{request.param}://team/{uuid4().hex}"


def files(url):
    return fsspec.core.url_to_fs(url, use_listings_cache=False)[0]


def put(url, text):
    files(url).pipe(url, text.encode())


def visible(url):
    found = {name.partition(url.partition("://")[2] + "/")[2]: name for name in files(url).find(url)}
    return {name: files(url).cat(path) for name, path in found.items() if ".scaledflow/" not in name}


def push(file, url, before_pushing=lambda: None):
    with opened(url) as outlet:
        outlet.pull(outlet.path)
        publish(file, outlet.path)
        before_pushing()
        outlet.push([Objects(f"{url}/in/*.csv")])


def is_whole(url):
    found = visible(url)
    listed = json.loads(found["manifest.json"])
    records = {record["name"]: record["sha256"] for record in (*listed["outputs"], *listed["tables"])}
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in found.items() if not name.endswith(".json")}
    return records == hashes


def test_files_at_a_url_give_the_figures_of_those_on_a_disk(url, tmp_path):
    header, *lines = HISTORIES.splitlines(keepends=True)
    for name, part in (("a/part.csv", lines[:3]), ("b/part.csv", lines[3:]), ("b/deeper/part.csv", lines)):
        put(f"{url}/{name}", "".join([header, *part]))
    put(f"{url}/curve.csv", CURVE)
    settings = SETTINGS.replace("histories.csv", f"{url}/*/part.csv").replace("curve.csv", f"{url}/curve.csv")
    file, out = write_book(tmp_path, settings), tmp_path / "out"
    publish(write_book(tmp_path / "plain"), tmp_path / "plain/out")
    publish(file, out)
    assert contents(out, "*.csv") == contents(tmp_path / "plain/out", "*.csv")
    read = {record["name"]: record["sha256"] for record in manifest(out)["inputs"][1:]}
    assert read == {name: hashlib.sha256(files(url).cat(name)).hexdigest() for name in read}
    assert len(read) == 3
    assert not any(verdict.fault for verdict in verify(out))
    put(f"{url}/curve.csv", CURVE.replace("0.02", "0.01"))
    put(f"{url}/c/part.csv", header)
    faults = {verdict.name.removeprefix(url): verdict.fault for verdict in verify(out) if verdict.fault}
    assert faults == {"/curve.csv": "has changed", "/c/part.csv": "is new, and was not read"}


def test_a_copy_keeps_the_columns_in_its_folders_names(url, tmp_path):
    put(f"{url}/product=term/year=2024/part.parquet", "PAR1")
    assert folder_columns(list(Objects(f"{url}/**/*.parquet").fetch(tmp_path))) == [{"product": "term", "year": "2024"}]


def test_an_input_that_is_missing_or_not_whole_is_refused(url, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="No file matches"):
        Objects(f"{url}/*.csv").fetch(tmp_path)
    duckdb.connect(tmp_path / "book.duckdb").close()
    files(url).put(str(tmp_path / "book.duckdb"), f"{url}/book.duckdb")
    put(f"{url}/book.duckdb.wal", "changes")
    with pytest.raises(InputError, match="holds changes that its database lacks"):
        Objects(f"{url}/book.duckdb").fetch(tmp_path)
    put(f"{url}/1.csv", HISTORIES)
    monkeypatch.setattr(Store, "get", lambda *given, get=Store.get: put(f"{url}/2.csv", HISTORIES) or get(*given))
    with pytest.raises(InputError, match="changed during the run"):
        Objects(f"{url}/*.csv").fetch(tmp_path)


def test_a_url_holds_one_whole_valuation_with_the_manifest_placed_last(url, tmp_path, monkeypatch):
    file, moved = write_book(tmp_path), []
    monkeypatch.setattr(Store, "move", lambda *given, move=Store.move: moved.append(given[2]) or move(*given))
    push(file, url)
    assert is_whole(url)
    assert moved[-1] == f"{url}/manifest.json"
    edit(file, "in_force = true", "")
    push(file, url)
    assert is_whole(url)
    assert "portfolio.csv" not in visible(url)
    put(f"{url}/reserves.csv", "mine")
    with pytest.raises(InputError, match=f"{url}/reserves.csv has changed since scaledflow wrote it"):
        push(file, url)
    put(f"{url}/other/report.html", "mine")
    with pytest.raises(InputError, match="scaledflow did not write it"):
        push(file, f"{url}/other")


def test_a_push_is_refused_after_anothers_or_onto_an_input(url, tmp_path):
    def write(text, meanwhile=lambda: None, inputs=()):
        with opened(url) as outlet:
            outlet.pull(outlet.path)
            (outlet.path / "manifest.json").write_text(text)
            meanwhile()
            outlet.push(inputs)

    with pytest.raises(TransientError, match="Another run has just written"):
        write("slow", lambda: write("quick"))
    with pytest.raises(InputError, match="both an input and an output"):
        write("greedy", inputs=[Objects(f"{url}/**/*.json")])
    assert visible(url) == {"manifest.json": b"quick"}


@on_s3
def test_a_lost_connection_leaves_a_whole_valuation(url, port, tmp_path, monkeypatch):
    def cut_at(word, nth):
        seen = count(1)
        return line_to(port, lambda passing: word in passing.lower() and next(seen) == nth)

    put(f"{url}-in/histories.csv", HISTORIES)
    file = write_book(tmp_path, SETTINGS.replace("histories.csv", f"{url}-in/histories.csv"))
    push(file, url)
    before = visible(url)
    edit(file, "rate = 100", "rate = 200")
    for word, nth, message in (
        (b"policy,issue", 1, "Cannot reach .*histories.csv"),
        (b"put /team", 3, "The last outputs are as they were"),
        (b"x-amz-copy-source:", 3, "The next command puts them in place"),
    ):
        assert visible(url) == before
        with cut_at(word, nth) as relay, pytest.raises(TransientError, match=message):
            use_s3(monkeypatch, relay)
            push(file, url)
        use_s3(monkeypatch, port)
    assert visible(url)["manifest.json"] == before["manifest.json"]
    with opened(url):
        assert is_whole(url)
    assert visible(url)["portfolio.csv"] != before["portfolio.csv"]


@on_s3
def test_wrong_keys_are_not_taken_for_a_missing_file(url, port, monkeypatch):
    put(f"{url}/histories.csv", HISTORIES)
    use_s3(monkeypatch, port, f"{SECRET}-wrong")
    for name in ("histories.csv", "*.csv"):
        with pytest.raises(InputError, match="Check the credentials") as refusal:
            Objects(f"{url}/{name}").stamps()
        assert SECRET not in str(refusal.value)


@on_s3
def test_the_sensor_and_the_commands_work_on_a_bucket(url, tmp_path, monkeypatch, scaledflow, capfd):
    settings = SETTINGS.replace("as_of = 2024-12-31", "[schedule]").replace("histories.csv", url + "/in/{date}.csv")
    file, out = write_book(tmp_path, settings), f"{url}/out"
    months = dg.MonthlyPartitionsDefinition("2024-10-01", end_date="2024-12-01")
    for day in ("2024-10-31", "2024-11-30"):
        put(f"{url}/in/{day}.csv", HISTORIES)
    scaledflow(f"backfill valuation.toml --from 2024-10-01 --to 2024-11-30 --out {out}")
    assert "The movement from 2024-10-31 matches" in scaledflow(f"verify {out}/2024-11-30")
    assert "2020-01-01" in scaledflow(f"explain {out}/2024-11-30 007")
    assert {path.name for path in tmp_path.iterdir()} == {"valuation.toml", "histories.csv", "curve.csv"}

    sensor = Sensor(file, monkeypatch, out=out, partitions_def=months)
    assert [sensor.after(100) for _ in range(2)] == [[], []]
    put(f"{url}/in/2024-10-31.csv", HISTORIES.replace("C,2021-06-01", "C,2022-06-01"))
    assert [sensor.after(100) for _ in range(3)] == [[], ["2024-10-01"], []]
    events = sensor.run("2024-10-01").get_asset_materialization_events()
    made = {event.asset_key.path[-1]: event.materialization.metadata for event in events}
    table = made["portfolio"]["dagster/uri"].value
    assert table == f"{out}/tables/portfolio/as_of=2024-10-31/scaledflow.parquet"
    total = sum(pq.read_table(io.BytesIO(files(url).cat(table)))["reserve"].to_pylist())
    assert total == pytest.approx(made["report"]["reserve"].value, rel=1e-12)
    assert [sensor.after(100) for _ in range(3)] == [[], ["2024-11-01"], []]
    capfd.readouterr()
    assert "now closes at" in scaledflow(f"verify {out}/2024-11-30", 2)
    scaledflow(f"run valuation.toml --as-of 2024-11-30 --previous {out}/2024-10-31 --out {out}/2024-11-30")
    scaledflow(f"verify {out}/2024-11-30")


@slow
def test_assets_materialised_apart_share_their_tables_through_a_url(tmp_path):
    out = (tmp_path / "shared").as_uri()
    assets = portfolio_definitions(write_book(tmp_path), out=out).assets
    dg.materialize(assets, selection=dg.AssetSelection.all() - dg.AssetSelection.assets("report"))
    assert not (tmp_path / "shared/manifest.json").exists()
    dg.materialize(assets, selection=["report"])
    assert not any(verdict.fault for verdict in verify(tmp_path / "shared"))
    assert not (tmp_path / "shared/.scaledflow/staged.duckdb").exists()


def test_an_unknown_scheme_is_named(scaledflow, tmp_path):
    write_book(tmp_path)
    assert "fsspec knows no s4://" in scaledflow("run valuation.toml --out s4://bucket/out", 2)
    assert not (tmp_path / "s4:").exists()
