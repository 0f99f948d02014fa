"""A table's unit and columns are stated, clear or doubted."""

import pytest
from support.rate_files import csv_of

from scaledflow.assets.reading.rates.cells import Remarks
from scaledflow.assets.reading.rates.lookups import read_lookup
from scaledflow.assets.reading.rates.selection import RateSelection
from scaledflow.estimators.errors import InputError

TABLE = {25: 0.0004, 26: 0.00045, 27: 0.0005}
PER_MILLE = [(25, 0.4), (26, 0.45), (27, 0.5)]
WHOLE_LIFE = {age: min(round(0.0003 + 0.00002 * 1.1**age, 6), 1) for age in range(116)} | {0: 0.004}


def plain(pairs):
    return csv_of("age,qx", pairs)


@pytest.mark.parametrize(
    ("text", "form"),
    [
        (plain(TABLE.items()), {}),
        (plain(PER_MILLE), {"unit": "per mille"}),
        (plain(PER_MILLE), {"unit": "per 1,000"}),
        (csv_of("x,1000 qx", PER_MILLE), {}),
        (csv_of("Age,qx (\N{PER MILLE SIGN})", PER_MILLE), {}),
        (csv_of("Age,qx per 1000", PER_MILLE), {}),
        (csv_of("Age,qx per thousand", PER_MILLE), {}),
        (csv_of("Age,qx_per_100000", [(25, 40), (26, 45), (27, 50)]), {}),
        (plain([(age, f"{qx}\N{PER MILLE SIGN}") for age, qx in PER_MILLE]), {}),
        (plain([(24, ""), (25, "0.04%"), (26, 0.00045), ("27+", 0.0005)]), {}),
        (csv_of("Alter,Frauen", PER_MILLE), {"columns": {"age": "Alter", "qx": "Frauen"}, "unit": "promille"}),
        (
            csv_of("year,age,qx", [(2019, 25, 0.1), *((2020, *pair) for pair in TABLE.items())]),
            {"where": {"year": 2020}},
        ),
    ],
)
def test_each_spelling_gives_the_same_table_and_no_doubt(rates, text, form):
    assert rates.table(text, **form) == TABLE
    assert not rates.doubts


def test_a_whole_table_with_infant_deaths_is_not_doubted(rates):
    assert rates.table(plain(WHOLE_LIFE.items())) == WHOLE_LIFE
    assert not rates.doubts


def test_rates_far_above_mortality_are_doubted_unless_they_are_of_something_else(rates):
    assert rates.table(plain(PER_MILLE)) == dict(PER_MILLE)
    assert 'unit = "per mille"' in rates.doubts
    for settled in ({"unit": "decimal"}, {"of_deaths": False}):
        assert rates.table(plain(PER_MILLE), **settled) == dict(PER_MILLE)
        assert not rates.doubts


def test_a_unit_applied_twice_is_doubted(rates):
    rates.table(plain(TABLE.items()), unit="per mille")
    assert "far below usual mortality" in rates.doubts


@pytest.mark.parametrize(("age", "times"), [(50, 10), (50, 0.1), (30, 1000), (70, 0)])
def test_one_absurd_rate_is_named(rates, age, times):
    rates.table(plain((WHOLE_LIFE | {age: WHOLE_LIFE[age] * times}).items()))
    assert rates.doubts.count(" at age ") == 1
    assert f"row {age + 2}: " in rates.doubts


@pytest.mark.parametrize(("age", "qx", "doubted"), [(25, 0.4, True), (27, 0.5, True), (27, 1, False)])
def test_one_absurd_rate_at_an_end_is_named_unless_it_closes_the_table(rates, age, qx, doubted):
    rates.table(plain((TABLE | {age: qx}).items()))
    assert rates.doubts.count(f"at age {age} is far from") == rates.doubts.count("at age") == doubted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (plain([(50, 0.1), (52, 0.1)]), "row 3.*Add the age 51"),
        (plain([(50.5, 0.1)]), "not whole"),
        (plain([(50, 0.1), (51, ""), (52, 0.1)]), "row 3.*blank"),
        (plain([(50, 0.004), (51, 2.1), (52, 0.005)]), "row 3.*between 0 and 1. Correct the row"),
        (plain((age, 1000 * qx) for age, qx in WHOLE_LIFE.items()), 'unit = "per mille"'),
        (plain((age, 100 * qx) for age, qx in WHOLE_LIFE.items()), 'unit = "per cent"'),
        ("age,duration,qx\n50,1,0.1\n50,2,0.1\n", "starts at 0"),
        ("age,Men,Women\n50,0.1,0.1\n", r'(?s)qx = "Men" }, for = .*qx = "Women"'),
    ],
)
def test_a_faulty_table_is_refused(rates, text, message):
    with pytest.raises(InputError, match=message):
        rates.table(text)


def test_a_lookup_takes_the_same_settings(tmp_path):
    (tmp_path / "charges.csv").write_text("Tariff;Year;Charge\nA;0;5,5\nA;3;2\nB;0;9\n")
    form = RateSelection(columns={"duration": "Year"}, unit="per cent", where={"Tariff": "A"})
    table = read_lookup(tmp_path / "charges.csv", form, Remarks(), "charge", ["duration"], ["duration"])
    assert (table.keys["duration"].tolist(), table.values.tolist()) == ([0, 3], [0.055, 0.02])
