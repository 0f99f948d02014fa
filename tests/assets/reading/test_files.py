"""Finding files, numbering their rows, and faults of a whole file."""

import gzip

import duckdb
import pandas as pd
import pytest
import xlsxwriter

from scaledflow.assets.reading import Column, find_files, read_text
from scaledflow.estimators.errors import InputError

COLUMNS = "p:id x:number"


def test_each_file_is_found_once(tmp_path):
    for name in ("b.csv", "a.csv", "~$a.csv", "[a].csv"):
        (tmp_path / name).touch()
    (tmp_path / "link.csv").symlink_to("a.csv")
    assert [path.name for path in find_files(["b.csv", "*.csv"], tmp_path)] == ["[a].csv", "a.csv", "b.csv"]
    assert find_files(["[a].csv"], tmp_path) == [tmp_path / "[a].csv"]
    with pytest.raises(InputError, match=r"No file matches 'c\*"):
        find_files(["a.csv", "c*.csv"], tmp_path)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_odd_names_stay_text(read, tmp_path, suffix):
    folder = tmp_path / "c0=9"
    folder.mkdir()
    header = """it's "x"; --"""
    for name, value in (("o'b[1]*", 1), ("o'b1", 2)):
        getattr(pd.DataFrame({"c0": ["A"], header: [value]}), f"to_{suffix}")(folder / f"{name}.{suffix}", index=False)
    columns = [Column("p", "c0", "id"), Column("x", header, "number")]
    assert read(folder / f"o'b[1]*.{suffix}", columns) == [("A", 1, None)]


def test_rows_are_numbered_as_in_an_editor(read):
    assert read("Title\n\np,x\nA,1\nB,2\n\n", COLUMNS, '"row"') == [(4,), (5,)]
    assert read('p,x,note\nA,1,"two\nlines"\n\n,,\nB,2,\n', COLUMNS, '"row"') == [(2,), (6,)]


def test_a_row_with_only_other_cells_is_kept(read):
    assert read("p,x,name\nA,1,a\n,,b\n", COLUMNS) == [("A", 1, None), (None, None, None)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"p,x\n\n", "no rows"),
        (b"p,y\nA,1\n", "no column 'x'. Its headers are 'p', 'y'.*columns = "),
        (b"p,x, X\nA,1,2\n", "'x' more than once"),
        (b"p,x,y\nA,1,2\nB,1", "row 3.*cut short"),
        (b"p,x,y\nA,1\nB,1,2\n", "row 2: expected 3 columns and found 2"),
        (b"p,x,y\nA,1,\nB,1,5,\n", "row 3.*decimal comma"),
        (b'p,x\nA,1\nB,"2', "row 3.*cut short"),
        (b'p,x\n"A,1\nB,2\nC",3\n', "row 2: a stray quote"),
        (b"p,x\nA,1\n\0\0\0\0", "zero bytes"),
        (b"p,x\n\xc3\xa5,1\n\xe5,2\n", "row 3.*mixes encodings"),
        ("p,x\nA,1\n".encode("utf-16")[:-1], "cut short"),
        (gzip.compress(b"p,x\nA,1\n")[:-4], "cut short"),
        (b"PAR1 and no more", "cut short"),
        (b"PK\x03\x04 and no more", "cut short"),
        (b"p,x\n" + b"A" * 2**20 + b",1\n", "line longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_file_is_refused(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data, COLUMNS)


def test_unpacking_has_a_limit(read, monkeypatch):
    monkeypatch.setattr("scaledflow.assets.reading.formats.text.SMALL_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(gzip.compress(b"p,x\n" + b"A,1\n" * 100_000), COLUMNS)


def test_settings_are_obeyed(read):
    data = "p:x\np:x\nŁ:1\n".encode("cp1250")
    assert read(data, COLUMNS, encoding="windows-1250", delimiter=":", header_row=2) == [("Ł", 1, None)]


def test_a_guessed_code_page_and_a_missing_line_end_are_noted(read):
    read(b"p,x\n\xe5,1", COLUMNS)
    assert "Windows-1252" in read.source.notes[0]
    assert "cut short" in read.source.notes[-1]


def test_files_must_have_the_same_optional_columns(read, tmp_path):
    (tmp_path / "a.csv").write_text("p,x\nA,1\n")
    (tmp_path / "b.csv").write_text("p,y\nB,1\n")
    with pytest.raises(InputError, match=r"b\.csv has no column 'x', which a\.csv has"):
        read(sorted(tmp_path.iterdir()), [Column("p", "p", "id"), Column("x", "x", "number", required=False)])


def test_a_sheet_is_never_picked_from_equals(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        for year in (2023, 2024):
            sheet = book.add_worksheet(str(year))
            sheet.write_row(0, 0, ["p", "x"])
            sheet.write_row(1, 0, ["A", year])
    with pytest.raises(InputError, match="'2023', '2024'"):
        read(tmp_path / "data.xlsx", COLUMNS)
    assert read(tmp_path / "data.xlsx", COLUMNS, sheet="2024") == [("A", 2024, None)]


def test_cells_that_only_seem_blank_are_faults(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, "pABCD")
        sheet.write(0, 1, "x")
        sheet.write_formula(1, 1, "=1/0", None, "#DIV/0!")
        sheet.write_formula(2, 1, "=1+1", None, "")
        sheet.merge_range(3, 1, 4, 1, 5)
    faults = [fault and fault.split("'")[1] for (fault,) in read(tmp_path / "data.xlsx", COLUMNS, "fault")]
    assert faults == ["#DIV/0!", "#UNCALCULATED!", None, "#MERGED!"]


def test_a_vast_sheet_is_refused(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "vast.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "p")
        sheet.write("XFD1000000", "stray")
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "vast.xlsx", COLUMNS)


def test_a_database_is_left_as_it_was(read, tmp_path):
    path = tmp_path / "data.duckdb"
    with duckdb.connect(path) as con:
        con.execute("create table a as select 'A' p, 1 x; create view b as select p, x + 1 as x from a")
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"table = .*'a', 'b'"):
        read(path, COLUMNS)
    assert read(path, COLUMNS, table="B") == [("A", 2, None)]
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_valuation_file_in_any_encoding(tmp_path, encoding):
    (tmp_path / "v.toml").write_bytes('a = "død"\r\nb = 1\r'.encode(encoding))
    assert read_text(tmp_path / "v.toml") == 'a = "død"\nb = 1\n'
