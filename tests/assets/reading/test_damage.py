"""A damaged file gives a right result or an InputError, and nothing else."""

import gzip
import io
from contextlib import suppress
from datetime import date

import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from scaledflow.estimators.errors import InputError

COLUMNS = "policy:id exit:time size:number status:label"
ROWS = [(f"P{n}", date(2019, n, 12 + n), 1000 * n + 0.5, "død") for n in range(1, 7)]
WHOLE = [(*row, None) for row in ROWS]
HEADER = "policy,exit,size,status\n"
CLEAN = HEADER + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
DANISH = HEADER.replace(",", ";") + "".join(
    f"{p};{day:%d.%m.%Y};{x // 1000:.0f}.000,5;{s}\r\n" for p, day, x, s in ROWS
)
TEXTS = [CLEAN.encode(), DANISH.encode("cp1252"), CLEAN.encode("utf-16")]

quick = settings(max_examples=25, derandomize=True, database=None, deadline=None)


def workbook():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd"}) as book:
        book.set_properties({"created": date(2020, 1, 1)})
        sheet = book.add_worksheet()
        for number, row in enumerate([HEADER.strip().split(","), *ROWS]):
            sheet.write_row(number, 0, row)
    return file.getvalue()


@quick
@given(st.sampled_from(TEXTS), st.floats(0, 1))
def test_text_cut_short_is_refused_or_right_as_far_as_it_goes(read, data, share):
    with suppress(InputError):
        rows = read(data[: int(share * len(data))], COLUMNS)
        # Nothing can prove a cut within the last cell, so it is noted.
        sure = len(rows) - any("cut short" in note for note in read.source.notes)
        assert rows[:sure] == WHOLE[:sure]


@quick
@given(st.sampled_from(TEXTS[:2]), st.integers(1, 6), st.integers(0, 30), st.sampled_from(b'",;\n\r\0\xff .9x'))
def test_a_stray_byte_harms_no_other_row(read, data, line, at, byte):
    lines = data.splitlines(keepends=True)
    at = min(at, len(lines[line].rstrip()))
    lines[line] = lines[line][:at] + bytes([byte]) + lines[line][at:]
    with suppress(InputError):
        rows = read(b"".join(lines), COLUMNS)
        assert rows[: line - 1] + rows[line:] == WHOLE[: line - 1] + WHOLE[line:]


@quick
@given(
    st.sampled_from([gzip.compress(TEXTS[0], mtime=0), workbook()]),
    st.floats(0, 1),
    st.binary(max_size=2),
    st.booleans(),
)
def test_a_damaged_archive_is_refused_or_right(read, data, share, noise, is_cut):
    at = int(share * len(data))
    with suppress(InputError):
        assert read(data[:at] + noise + (b"" if is_cut else data[at + len(noise) :]), COLUMNS) == WHOLE


@quick
@given(st.lists(st.text("0123456789-/.,: %eETjan'\"\\²٣", max_size=12), min_size=2, max_size=2))
def test_any_cell_is_a_value_a_blank_or_a_fault(read, texts):
    exit, size = (text.replace('"', '""') for text in texts)
    with suppress(InputError):
        rows = read(f'{CLEAN}P7,"{exit}","{size}",død\n', COLUMNS)
        assert rows[:-1] == WHOLE
        _, *values, _, fault = rows[-1]
        for text, value in zip(texts, values, strict=True):
            assert value is not None or fault or not text.strip(" .-09")
