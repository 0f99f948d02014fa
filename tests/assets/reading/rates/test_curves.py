"""A curve's units are stated, clear or doubted."""

import math
from datetime import date

import pytest
from support.rate_files import csv_of

from scaledflow.estimators.errors import InputError

CURVE = {0.5: 0.021, 1.0: 0.0225, 10.0: 0.035}
PER_CENT = [(0.5, 2.1), (1, 2.25), (10, 3.5)]
MONTHS = [(6, 0.021), (12, 0.0225), (120, 0.035)]


def plain(pairs):
    return csv_of("maturity,rate", pairs)


@pytest.mark.parametrize(
    ("text", "form", "note"),
    [
        (plain(CURVE.items()), {}, ""),
        ("Maturity;Rate\n10;3,5%\n0,5;2,100 %\n1;2,25%\n", {}, ""),
        (plain(PER_CENT), {"unit": "percent"}, "per cent"),
        (csv_of("Term,Spot rate (%)", PER_CENT), {}, "per cent"),
        (csv_of("maturity,rate_pct", PER_CENT), {}, "per cent"),
        (csv_of("maturity,rate_bp", [(0.5, 210), (1, 225), (10, 350)]), {}, "basis points"),
        (plain([(0.5, "210bp"), (1, "2.25%"), (10, 0.035)]), {}, ""),
        (plain([(0.5, "2.1%"), (1, 2.25), (10, 3.5)]), {"unit": "%"}, "per cent"),
        (plain(MONTHS), {"time_unit": "months"}, "months"),
        (csv_of("Maturity (months),rate", MONTHS), {}, "months"),
        (csv_of("months,rate", MONTHS), {}, "months"),
        (csv_of("Monate,Zins", MONTHS), {"columns": {"maturity": "Monate", "rate": "Zins"}}, "months"),
        (plain([("6M", 0.021), ("12m", 0.0225), ("10Y", 0.035)]), {}, "tenors"),
        (plain([("6 Mo", 0.021), ("P1Y", 0.0225), ("9Y12M", 0.035)]), {}, "tenors"),
        (plain([("6M", 0.021), (1, 0.0225), (10, 0.035)]), {}, "tenors"),
        (
            csv_of("ccy,maturity,rate", [("DKK", 1, 0.01), *(("EUR", *pair) for pair in CURVE.items())]),
            {"where": {"ccy": "eur"}},
            "ccy is eur",
        ),
        (
            "Date,3 Mo,6 Mo,1 Yr,10 Yr\n12/31/2024,,2.1,2.25,3.5\n12/30/2024,1,1,1,1\n",
            {"where": {"Date": date(2024, 12, 31)}, "unit": "per cent"},
            "2024-12-31",
        ),
    ],
)
def test_each_spelling_gives_the_same_curve_and_no_doubt(rates, text, form, note):
    assert list(rates.curve(text, **form).items()) == list(CURVE.items())
    assert note in rates.notes
    assert not rates.doubts


def test_short_tenors_and_continuous_rates(rates):
    found = rates.curve(plain([("ON", 0.02), ("2W", 0.02), ("18M", 0.02)]), compounding="continuous")
    assert list(found) == pytest.approx([1 / 365.25, 14 / 365.25, 1.5])
    assert list(found.values()) == pytest.approx([math.exp(0.02) - 1] * 3)


@pytest.mark.parametrize(
    "pairs",
    [
        [(years, 0.02 + years / 10_000) for years in range(1, 151)],
        [(years, 0.03) for years in range(1, 61)],
        [(1, -0.007), (2, -0.006), (5, -0.003), (10, 0.001), (30, 0.006)],
        [(0.25, 0.054), (1, 0.048), (2, 0.042), (10, 0.039), (30, 0.041)],
        [(1, 0.001), (10, 0.03), (30, 0.042)],
        [(5, 0.03)],
    ],
)
def test_an_ordinary_curve_is_not_doubted(rates, pairs):
    assert rates.curve(plain(pairs)) == dict(pairs)
    assert not rates.doubts


@pytest.mark.parametrize(
    ("text", "doubt", "settled_by"),
    [
        (plain([(1, -0.13), (5, -0.05), (10, 0.12)]), "may be -0.13 per cent", {"unit": "decimal"}),
        (plain([(1, 0.05), (5, 0.11), (10, 0.19)]), "may be 0.11 per cent", {"unit": "decimal"}),
        (plain([(n, 0.02) for n in range(1, 121)]), 'time_unit = "months"', {"time_unit": "years"}),
        (plain([(n, 0.02) for n in (1, 3, 6, 12, 24, 36, 60)]), 'time_unit = "months"', {"time_unit": "years"}),
        (plain([(n, 0.02) for n in (3, 6, 12, 24)]), 'time_unit = "months"', {"time_unit": "years"}),
    ],
)
def test_a_doubtful_curve_is_read_as_written_and_names_its_setting(rates, text, doubt, settled_by):
    as_written = rates.curve(text)
    assert doubt in rates.doubts
    assert rates.curve(text, **settled_by) == as_written
    assert not rates.doubts


def test_a_stated_unit_that_gives_absurd_rates_is_doubted(rates):
    rates.curve(plain([(1, 210), (5, 225), (10, 350)]), unit="per cent")
    assert "read as 210% a year; if it is in basis points" in rates.doubts


def test_maturities_that_fit_the_histories_unit_are_doubted(rates):
    rates.curve(plain([(n, 0.02) for n in range(1, 37)]), "months")
    assert "look like months" in rates.doubts


@pytest.mark.parametrize("row", [0, 3, 5])
@pytest.mark.parametrize("slip", ["19%", 0.19, "250%", -0.025])
def test_one_absurd_rate_is_named(rates, row, slip):
    rates.curve(plain([(n + 1, slip if n == row else 0.025 + n / 1000) for n in range(6)]))
    assert rates.doubts.count("row ") == 2
    assert f"row {row + 2}: " in rates.doubts


@pytest.mark.parametrize(
    ("text", "form", "message"),
    [
        (plain(PER_CENT), {}, 'row 2.*unit = "per cent".*2.1% or 0.021'),
        (plain([(1, 0.02), (2, 0.021), (3, 2.2), (4, 0.023)]), {}, "row 4.*others are far from it"),
        (plain([(1, 0.98), (5, 0.9), (10, 0.8)]), {}, "discount factors"),
        (plain([(1, 0.03), (1, 0.04)]), {}, "row 3.*duplicate of row 2"),
        (plain([("12M", 0.03), ("1Y", 0.04)]), {}, "row 3.*duplicate of row 2"),
        (plain([(1, "")]), {}, "row 2.*blank"),
        (plain([("soon", 0.03)]), {}, "row 2.*'soon' is no number"),
        (plain([(360, 0.03)]), {}, 'in years, or set time_unit = "months"'),
        ("when,rate\n1,0.03\n", {}, "Name its columns maturity and rate"),
        ("maturity,rate\n", {}, "no rows"),
        ("ccy,maturity,rate\nEUR,1,0.03\n", {"where": {"ccy": "USD"}}, "no row where ccy is 'USD'. It has 'EUR'"),
        ("Date,1Y,2Y\n2024-12-30,1%,1%\n2024-12-31,2%,2%\n", {}, "curve in each of 2 rows"),
    ],
)
def test_a_faulty_curve_is_refused(rates, text, form, message):
    with pytest.raises(InputError, match=message):
        rates.curve(text, **form)
