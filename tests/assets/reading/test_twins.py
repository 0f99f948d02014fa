"""Each form of an export gives the very rows of its clean twin, in each layout."""

import csv
import gzip
import io
from datetime import date, datetime, time

import duckdb
import pandas as pd
import pytest
import xlsxwriter

LAYOUTS = {
    "events": (
        "policy:id time:time state:label factor:number",
        [
            ("007", date(2011, 3, 18), "aktiv", None),
            ("007", date(2014, 11, 1), "fripolice", 0.898),
            ("7", date(2012, 2, 29), "aktiv", 1.0),
            ("7", date(2012, 10, 6), "død", None),
        ],
    ),
    "spells": (
        "policy:id start:time stop:time from:label to:label size:number",
        [
            ("007", 0.0, 2.125, "aktiv", "fripolice", 1000.0),
            ("007", 2.125, 10.5, "fripolice", None, 1000.0),
            ("NA", 0.25, 3.0, "aktiv", "død", 1234567.5),
        ],
    ),
    "census": (
        "policy:id issue:time exit:time status:label size:number",
        [
            ("007", date(1998, 1, 2), date(2019, 3, 4), "død", 40000.0),
            ("7", date(2012, 2, 29), None, "aktiv", 2500.75),
            ("A,1", date(2020, 12, 31), date(2021, 5, 6), "genkøbt", 5.0),
        ],
    ),
}


def text(headers, rows, *, day=str, number=repr, blank="", pad="", above="", below="", between="", **dialect):
    def spell(cell, header):
        if cell is None:
            return "" if header == "to" and blank not in ("NULL", "\\N") else blank
        return day(cell) if isinstance(cell, date) else number(cell) if isinstance(cell, float) else cell

    file = io.StringIO()
    writer = csv.writer(file, **{"lineterminator": "\n"} | dialect)
    writer.writerow(headers)
    for row in rows:
        writer.writerow([pad + spell(cell, header) + pad for cell, header in zip(row, headers, strict=True)])
        file.write(between)
    return above + file.getvalue() + below


def written(encoding="utf-8", mark="", **options):
    return lambda headers, rows: (mark + text(headers, rows, **options)).encode(encoding)


def dated(pattern):
    return written(day=lambda day: day.strftime(pattern))


def grouped(gap, mark):
    return written(delimiter=";", number=lambda x: f"{x:,}".translate({ord(","): gap, ord("."): mark}))


FORMS = {
    "clean": written(),
    "utf-8 with a mark": written(mark="\ufeff"),
    "utf-16 little": written("utf-16-le", "\ufeff", delimiter="\t", lineterminator="\r\n"),
    "utf-16 big": written("utf-16-be", "\ufeff"),
    "utf-16 unmarked": written("utf-16-be"),
    "windows-1252": written("cp1252"),
    "bar": written(delimiter="|"),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "carriage returns": written(lineterminator="\r"),
    "mixed line ends": lambda *table: written()(*table).replace(b"\n", b"\r\n", 2),
    "no last line end": lambda *table: written()(*table).rstrip(),
    "gzip": lambda *table: gzip.compress(written("utf-16")(*table)),
    "decimal commas": grouped(".", ","),
    "thousands in commas": grouped(",", "."),
    "thousands in spaces": grouped("\xa0", ","),
    "thousands in apostrophes": grouped("'", "."),
    "title rows": written(above="sep=;\nExtract, 2024\n\n;;\n", delimiter=";"),
    "empty rows": written(between="\n", below=",,,\n \n\x1a"),
    "empty columns": lambda headers, rows: written()(["", *headers, ""], [(None, *row, None) for row in rows]),
    "delimiter after each row": lambda *table: written()(*table).replace(b"\n", b",\n").replace(b",\n", b"\n", 1),
    "loud headers": lambda headers, rows: written()([f" {header.upper()} " for header in headers], rows),
    "padded cells": written(pad=" \xa0"),
    "NULL": written(blank="NULL"),
    "NA": written(blank="NA"),
    "day first": dated("%d.%m.%Y"),
    "month first": dated("%m/%d/%Y"),
    "month names": dated("%B %d, %Y"),
    "short years": dated("%d-%b-%y"),
    "yyyymmdd": dated("%Y%m%d"),
    "sas": written(day=lambda day: day.strftime("%d%b%Y").upper()),
    "timestamps": dated("%Y-%m-%dT00:00:00+01:00"),
    "midnight am": dated("%m/%d/%Y 12:00:00 AM"),
    "excel day numbers": written(day=lambda day: str((day - date(1899, 12, 30)).days)),
}


@pytest.fixture(params=LAYOUTS)
def layout(request):
    columns, rows = LAYOUTS[request.param]
    return columns, [pair.split(":")[0] for pair in columns.split()], rows


def faultless(rows):
    return [(*row, None) for row in rows]


@pytest.mark.parametrize("form", FORMS)
def test_text(read, layout, form):
    columns, headers, rows = layout
    assert read(FORMS[form](headers, rows), columns) == faultless(rows)


def test_a_workbook(read, layout, tmp_path):
    columns, headers, rows = layout
    with xlsxwriter.Workbook(tmp_path / "data.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("Cover").write(0, 0, "Policy")
        sheet = book.add_worksheet("Data")
        sheet.write(0, 0, "Extract")
        for number, row in enumerate([headers, *rows], 2):
            sheet.write_row(number, 1, [7 if cell == "7" else cell for cell in row])
    assert read(tmp_path / "data.xlsx", columns) == faultless(rows)
    assert read(tmp_path / "data.xlsx", columns, '"row"')[0] == (4,)


def test_a_frame_parquet_and_duckdb(read, layout, tmp_path):
    columns, headers, rows = layout
    midnights = [[datetime.combine(cell, time()) if isinstance(cell, date) else cell for cell in row] for row in rows]
    frame = pd.DataFrame(midnights, columns=headers)
    frame.to_parquet(tmp_path / "data.parquet")
    with duckdb.connect(tmp_path / "data.duckdb") as con:
        con.from_df(frame).create("policies")
    for data in (frame, pd.DataFrame(rows, columns=headers), tmp_path / "data.parquet", tmp_path / "data.duckdb"):
        assert read(data, columns) == faultless(rows)
        assert read(data, columns, '"row"') == [(row + 1,) for row in range(len(rows))]


def test_files_of_several_forms(read, layout, tmp_path):
    columns, headers, rows = layout
    (tmp_path / "a.csv").write_bytes(FORMS["decimal commas"](headers[::-1], [row[::-1] for row in rows[:2]]))
    pd.DataFrame(rows[2:], columns=headers).to_parquet(tmp_path / "b.parquet")
    files = [tmp_path / "a.csv", tmp_path / "b.parquet"]
    assert read(files, columns) == faultless(rows)
    assert read(files, columns, 'file, "row"')[:3] == [(0, 2), (0, 3), (1, 1)]
