"""Each container gives the very rows that were put in, or is refused."""

import gzip
import io
import sqlite3
import zipfile
from contextlib import closing
from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pyarrow import feather

from scaledflow.assets.reading import files, find_files
from scaledflow.assets.reading.formats import text
from scaledflow.estimators.errors import InputError

COLUMNS = "policy:id issue:time exit:time status:label size:number"
ROWS = [
    ("007", date(1958, 1, 2), date(2019, 3, 4), "død", 40000.0),
    ("7", date(2012, 2, 29), None, "aktiv", 2500.75),
    ("A 1", date(2020, 12, 31), date(2021, 5, 6), "lapsed/paid", 5.0),
]
WHOLE = [(*row, None) for row in ROWS]
FRAME = pd.DataFrame(ROWS, columns=[pair.split(":")[0] for pair in COLUMNS.split()])
STAMPED = FRAME.astype({"issue": "datetime64[ms]", "exit": "datetime64[ms]"})
TABLE, CSV = pa.Table.from_pandas(FRAME), FRAME.to_csv(index=False).encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def stream(path):
    with pa.ipc.new_stream(str(path), TABLE.schema) as writer:
        writer.write_table(TABLE, max_chunksize=2)


def sqlite(path, script="", frame=FRAME):
    with closing(sqlite3.connect(path)) as database:
        frame.map(lambda cell: str(cell) if isinstance(cell, date) else cell).to_sql("policies", database, index=False)
        database.executescript(script)


def stata(shown="td", frame=STAMPED, **options):
    dates = {"issue": shown, "exit": shown}
    return lambda path: frame.to_stata(path, write_index=False, convert_dates=dates, **{"version": 118} | options)


def sas(version, shown, per_day):
    def write(path):
        days = {name: (STAMPED[name] - datetime(1960, 1, 1)).dt.days * per_day for name in ("issue", "exit")}
        formats = dict.fromkeys(days, shown)
        pyreadstat.write_xport(FRAME.assign(**days), str(path), file_format_version=version, variable_format=formats)

    return write


WRITERS = {
    "zip": lambda path: path.write_bytes(zipped({"export/policies.csv": CSV})),
    "zip with clutter": lambda path: path.write_bytes(
        zipped({"a/": "", "a/p.csv": CSV, "__MACOSX/a/._p.csv": "x", "a/.DS_Store": "x", "README.txt": "x"})
    ),
    "zip of parquet": lambda path: path.write_bytes(zipped({"p.parquet": FRAME.to_parquet()})),
    "zip of gzip": lambda path: path.write_bytes(zipped({"../p.csv.gz": gzip.compress(CSV)})),
    "feather": lambda path: feather.write_feather(TABLE, path, compression="zstd", chunksize=2),
    "feather with categories": lambda path: STAMPED.astype({"status": "category"}).to_feather(path),
    "arrow stream": stream,
    "sqlite": sqlite,
    "sqlite with an index": lambda path: sqlite(path, "create index i on policies (size, policy, issue, exit, status)"),
    "sqlite with mixed types": lambda path: sqlite(
        path, "update policies set size = '5 ' || char(8364) where size = 5"
    ),
    "stata": stata(),
    "stata 114": stata(version=114),
    "stata with clock times": stata("tc"),
    "stata with value labels": stata(frame=STAMPED.astype({"status": "category"})),
    "sas transport 5": sas(5, "DATE9.", 1),
    "sas transport 8": sas(8, "YYMMDD10.", 1),
    "sas with clock times": sas(8, "DATETIME20.", 86_400),
}


@pytest.mark.parametrize("form", WRITERS)
def test_a_container_is_told_by_its_bytes_and_left_as_it_was(read, tmp_path, form):
    WRITERS[form](path := tmp_path / "data")
    before = path.read_bytes()
    assert read(path, COLUMNS) == WHOLE
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == {path: before}


@pytest.mark.parametrize("form", ["zip", "feather", "arrow stream", "sqlite", "stata", "stata 114", "sas transport 8"])
@pytest.mark.parametrize("lost", [8, 30, 150])
def test_a_container_that_is_cut_short_loses_no_row_in_silence(read, tmp_path, form, lost):
    WRITERS[form](path := tmp_path / "data")
    path.write_bytes(path.read_bytes()[:-lost])
    try:
        assert read(path, COLUMNS) == WHOLE
    except InputError as error:
        assert "again" in str(error)


def test_one_of_several_tables_must_be_named(read, tmp_path):
    (tmp_path / "two.zip").write_bytes(zipped({"policies.csv": CSV, "claims.csv": "policy\n1\n"}))
    sqlite(tmp_path / "two.db", "create table claims (policy)")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"table = .*claims"):
            read(path, COLUMNS)
        assert read(path, COLUMNS, table="policies") == WHOLE


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped({}), "no table"),
        (zipped({"p.csv": CSV}, zipfile.ZIP_BZIP2), "another method"),
        (zipped({"p.csv": CSV}, zipfile.ZIP_STORED).replace(b"2500", b"2600"), "damaged"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"p.csv": CSV})})}), "limit"),
    ],
    ids=["empty", "bzip2", "checksum", "nested"],
)
def test_a_faulty_zip_is_refused(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data, COLUMNS)


def test_the_limit_on_unpacking_holds_for_each_container(read, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "SMALL_BYTES", 100_000)
    (tmp_path / "zip").write_bytes(zipped({"p.csv": b"size\n" + b"0\n" * 1_000_000}))
    feather.write_feather(pa.table({"size": [0.0] * 500_000}), tmp_path / "arrow", "zstd", chunksize=500_000)
    with closing(sqlite3.connect(tmp_path / "sqlite")) as database:
        database.execute(
            "create view v as with recursive n(size) as (select 0 union all select 0 from n) select * from n"
        )
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="limit"):
            read(path, "size:number")


def test_a_folder_of_parts_has_columns_in_its_folders_names(read, tmp_path, monkeypatch):
    pq.write_to_dataset(TABLE, tmp_path / "book", partition_cols=["status", "exit", "policy"])
    (tmp_path / "book/_SUCCESS").touch()
    (tmp_path / "book/.part-0.crc").write_text("x")
    for pattern in ("book", "book/", "book/**/*.parquet", "book/*"):
        assert sorted(read(find_files([pattern], tmp_path), COLUMNS)) == WHOLE
        assert "'status' is read from the folders' names." in read.source.notes
    monkeypatch.setattr(files, "MAX_FILES", 2)
    with pytest.raises(InputError, match="limit"):
        find_files(["book"], tmp_path)


def test_a_glob_takes_a_folder_that_is_named_like_a_file(read, tmp_path):
    FRAME[:1].to_parquet(tmp_path / "a.parquet")
    pq.write_to_dataset(TABLE[1:], tmp_path / "b.parquet", partition_cols=["status"])
    assert sorted(read(find_files(["*.parquet"], tmp_path), COLUMNS)) == WHOLE


@pytest.mark.parametrize(
    ("stray", "message"),
    [("_delta_log/0.json", "which parts still count"), ("_temporary/0", "being written"), ("more.csv", "not Parquet")],
)
def test_a_folder_whose_parts_may_not_be_the_table_is_refused(tmp_path, stray, message):
    FRAME.to_parquet(tmp_path / "part-0.parquet")
    (tmp_path / stray).parent.mkdir(exist_ok=True)
    (tmp_path / stray).write_text("x")
    with pytest.raises(InputError, match=message):
        find_files(["."], tmp_path)
