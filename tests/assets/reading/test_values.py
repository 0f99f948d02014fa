"""Dates, numbers and labels: read one way throughout, or refused."""

from datetime import date, datetime

import pandas as pd
import pytest

from scaledflow.estimators.errors import InputError

FEB_1, FEB_13 = date(2019, 2, 1), date(2019, 2, 13)


@pytest.mark.parametrize(
    ("texts", "form", "expected"),
    [
        (["01/02/2019", "13/02/2019"], {}, [FEB_1, FEB_13]),
        (["02/01/2019", "2/13/2019", "2019-02-01"], {}, [FEB_1, FEB_13, FEB_1]),
        (["01/01/2019", "02/02/2019"], {}, [date(2019, 1, 1), date(2019, 2, 2)]),
        (["01/02/2019"], {"date_format": "Day-First"}, [FEB_1]),
        (["13/02/2019", "02/13/2019"], {"date_format": "day first"}, [FEB_13, "x '02/13/2019' is not a date"]),
        (["13/02/2019", "31/02/2019", "soon"], {}, [FEB_13, "x '31/02/2019' is not a date", "x 'soon' is not a date"]),
        (["1. Februar 2019", "13 févr. 2019", "Friday, February 1st, 2019"], {}, [FEB_1, FEB_13, FEB_1]),
        (["01FEB2019:00:00:00", "31DEC9999:23:59:59"], {}, [FEB_1, None]),
        (["2/13/2019 1:30 PM", "2/1/2019"], {}, [datetime(2019, 2, 13, 13, 30), datetime(2019, 2, 1)]),
        (["2019-02-01 25:00"], {}, ["x '2019-02-01 25:00' is not a date"]),
        (["2019-02-01", "9999-12-31", "0000-00-00", "N/A"], {}, [FEB_1, None, None, None]),
        (["2019-02-01", "1900-01-01"], {}, [FEB_1, "x '1900-01-01' is not a date"]),
        (["20190201", "99999999", "0", "20190231"], {}, [FEB_1, None, None, "x '20190231' is not a date"]),
        (["43497", "2958465"], {}, [FEB_1, None]),
        (["21581"], {"date_format": "sas"}, [FEB_1]),
        (["43497"], {"date_format": "numbers"}, [43497]),
        (["0", "12000"], {}, [0, 12000]),
        (["01022019", "13022019"], {"date_format": "%d%m%Y"}, [FEB_1, FEB_13]),
        (["13.02.19", "01.02.98"], {}, [FEB_13, date(1998, 2, 1)]),
        (["1,5", "5%", "inf"], {}, [1.5, "x '5%' is not a finite number", "x 'inf' is not a finite number"]),
    ],
)
def test_times(cells, texts, form, expected):
    assert cells("time", *texts, **form) == expected


@pytest.mark.parametrize(
    ("kind", "texts", "message"),
    [
        ("time", ["01/02/2019", "03/04/2019"], r"ambiguous: x '01/02/2019' \(data.csv, row 2\).*date_format"),
        ("time", ["13/02/2019", "02/13/2019"], "row 2.*row 3.*date_format"),
        ("time", ["13/02/19"], "year first"),
        ("time", ["13.02.55"], "century"),
        ("time", ["31.12.99"], "century"),
        ("time", ["21581", "22000"], "sas"),
        ("time", ["201902"], "date or a time since issue"),
        ("number", ["1.234", "5"], "ambiguous.*decimal"),
        ("number", ["1,234"], "ambiguous.*decimal"),
        ("number", ["0.5", "0,5"], "row 2.*row 3.*decimal"),
        ("number", ["$5", "5 €"], "one currency"),
    ],
)
def test_two_readings_are_refused(cells, kind, texts, message):
    with pytest.raises(InputError, match=message):
        cells(kind, *texts)


@pytest.mark.parametrize(
    ("texts", "form", "expected"),
    [
        (["1.234", "0,5"], {}, [1234, 0.5]),
        (["1.234", "0.500"], {}, [1.234, 0.5]),
        (["1.234"], {"delimiter": ","}, [1.234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["3,5 %", "\N{MINUS SIGN}1,5E-3", "1.000,00 €"], {}, [0.035, -0.0015, 1000]),
        (["12,34,567.5", ".5"], {}, [1234567.5, 0.5]),
        (["0.5"], {"decimal": ","}, ["x '0.5' is not a finite number"]),
    ],
)
def test_numbers(cells, texts, form, expected):
    assert cells("number", *texts, **form) == expected


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("text", ["NaN", "-inf", "1 2", "#DIV/0!"])
def test_what_is_no_number_is_a_fault(cells, text, delimiter):
    assert cells("number", "1", text, delimiter=delimiter) == [1, f"x '{text}' is not a finite number"]


def test_labels_and_policy_numbers(cells):
    assert cells("label", " NA ", "None", "NULL", "", "a\u030a") == ["NA", "None", None, None, "å"]
    assert cells("id", "007", "1,23457E+11") == ["007", "x '1,23457E+11' is a spreadsheet error or has lost digits"]


def test_typed_policy_numbers(read):
    assert read(pd.DataFrame({"p": [7]}), "p:id") == [(7, None)]
    whole, rounded = read(pd.DataFrame({"p": [7.0, 1e17]}), "p:id")
    assert whole == ("7", None)
    assert "lost digits" in rounded[1]


def test_one_column_settles_the_order_for_all(read):
    assert read("issue,exit\n01/02/2019,13/02/2019\n", "issue:time exit:time") == [(FEB_1, FEB_13, None)]


def test_a_blank_column_takes_the_type_of_the_others(read):
    read("issue,exit\n2019-02-01,\n", "issue:time exit:time")
    assert read.source.types == {"issue": "date", "exit": "date"}


def test_only_issue_may_be_a_date_beside_numbers(read):
    assert read("issue,time\n2019-02-01,2.5\n", "issue:time time:time") == [(FEB_1, 2.5, None)]
    with pytest.raises(InputError, match="'start' holds dates, but 'stop' holds numbers"):
        read("start,stop\n2019-02-01,2.5\n", "start:time stop:time")


def test_late_rows_count_as_much_as_early_ones(read):
    text = "p,x,t\n" + "A,1,2019-02-01\n" * 3000 + 'B,"2,5",13.02.2019 10:00\n'
    assert read(text, "p:id x:number t:time")[-1] == ("B", 2.5, datetime(2019, 2, 13, 10), None)


@pytest.mark.parametrize(
    ("early", "late", "expected"),
    [
        ("2019-02-01", "2019-02-01 10:00", datetime(2019, 2, 1, 10)),
        ("2019-02-01 09:00:00", "2019-02-01 10:00:00 PM", datetime(2019, 2, 1, 22)),
        ("2019-02-01", "20190-02-01", "x '20190-02-01' is not a date"),
    ],
)
def test_a_late_row_gets_no_lenience_in_a_clean_file(cells, early, late, expected):
    assert cells("time", *[early] * 200, late, delimiter=",")[-1] == expected


def test_a_frame_keeps_the_time_on_its_clock(read):
    frame = pd.DataFrame({"t": pd.to_datetime(["2019-02-01"]).tz_localize("Asia/Tokyo")})
    assert read(frame, "t:time") == [(FEB_1, None)]


def test_dates_that_a_spreadsheet_half_converted_are_refused(read):
    with pytest.raises(InputError, match="swapped"):
        read(pd.DataFrame({"t": [date(2019, 1, 2), "13/02/2019"]}), "t:time")
