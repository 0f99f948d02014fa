"""An extract that was laid out for people: further sheets, hidden rows and a total."""

from datetime import date

import pytest
import xlsxwriter
from support.rate_files import csv_of

from scaledflow.estimators.errors import InputError

COLUMNS = "policy:id issue:time status:label size:number"
HEADER = ["policy", "issue", "status", "size"]
ROWS = [(f"P{n}", date(2020, n, 20), "active", 100.0 * n) for n in range(1, 5)]
WHOLE = [(*row, None) for row in ROWS]


@pytest.fixture
def workbook(tmp_path):
    def write(hidden=(), **sheets):
        with xlsxwriter.Workbook(tmp_path / "data.xlsx", {"default_date_format": "yyyy-mm-dd"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, cells in enumerate(rows):
                    sheet.write_row(number, 0, cells)
                    sheet.set_row(number, options={"hidden": number + 1 in hidden})
        return tmp_path / "data.xlsx"

    return write


def test_rows_that_go_on_without_a_header_are_read_and_doubted(read, workbook):
    path = workbook(One=[HEADER, *ROWS[:2]], Two=ROWS[2:3], Three=ROWS[3:], Notes=[["Made on", date(2025, 1, 2)]])
    assert read(path, COLUMNS) == WHOLE
    assert "'Two', 'Three'" in read.source.doubts[0]
    assert (read(path, COLUMNS, sheet=["One", "Two", "Three"]), read.source.doubts) == (WHOLE, [])
    assert (read(path, COLUMNS, sheet="One"), read.source.doubts) == (WHOLE[:2], [])


def test_sheets_with_a_header_each_must_be_named(read, workbook):
    path = workbook(One=[HEADER, *ROWS[:2]], Two=[row[::-1] for row in (HEADER, *ROWS[2:])])
    with pytest.raises(InputError, match=r"'One', 'Two'.*a list of them"):
        read(path, COLUMNS)
    assert read(path, COLUMNS, sheet=["One", "Two"]) == WHOLE


def test_hidden_rows_are_read_and_doubted_until_a_setting_decides(read, workbook):
    path = workbook(hidden=[3, 4], One=[HEADER, *ROWS])
    assert read(path, COLUMNS) == WHOLE
    assert "hides 2 of its 4 rows" in read.source.doubts[0]
    assert (read(path, COLUMNS, hidden_rows="read"), read.source.doubts) == (WHOLE, [])
    assert (read(path, COLUMNS, hidden_rows="skip"), read.source.doubts) == (WHOLE[::3], [])


@pytest.mark.parametrize(
    "total",
    [
        ["Total", "", "", 1000],
        ["Grand Total:", "", "", 1000],
        ["", "", "Sum", 1000],
        ["", "I alt", "", 1000],
        ["", "", "", 1000],
        ["TOTAL (4 policies)", "", 4, 1000],
        ["Total", "", "4 policies", 1000],
    ],
    ids=str,
)
def test_a_total_row_is_left_out_with_a_note(read, workbook, total):
    rows = [*ROWS, [""] * 4, total]
    for data in (csv_of(",".join(HEADER), rows), workbook(One=[HEADER, *rows])):
        assert read(data, COLUMNS) == WHOLE
        assert any("is a total" in note for note in read.source.notes)


@pytest.mark.parametrize(
    "last", [["Total", date(2020, 5, 20), "active", 1000], ["P5", "", "", 1000], ["", "", "", 999]], ids=str
)
def test_a_last_row_that_may_be_a_policy_is_kept(read, workbook, last):
    for data in (csv_of(",".join(HEADER), [*ROWS, last]), workbook(One=[HEADER, *ROWS, last])):
        assert len(read(data, COLUMNS)) == 5
