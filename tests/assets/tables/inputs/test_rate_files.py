"""A table gives the same rates wherever it is used, and a run says how it read one."""

import math

import pytest
from support.rate_files import SELECT, ULTIMATE, csv_of, xtbml

from scaledflow.assets.checking import check
from scaledflow.assets.config.stored import stored_settings
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.config.wording import has_own_terms
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.graph import CHECKING, build_all
from scaledflow.estimators.errors import InputError

SETTINGS = """\
as_of = 2024-12-31
[data]
path = "policies.csv"
layout = "census"
[model]
initial = "active"
transitions = {{ active = ["dead"] }}
[[payments]]
name = "single premium"
state = "active"
amount = "equivalence"
at = 0
in_advance = true
[[payments]]
name = "death benefit"
from = "active"
to = "dead"
amount = 1000
end = {end}
[technical_basis]
age = {age}
death_state = "dead"
mortality.table = {table}
{more}
"""
WOMEN, MEN = {age: age / 20_000 for age in range(40, 46)}, {age: age / 10_000 for age in range(40, 46)}
FILES = {
    "policies.csv": "policy,issue,exit,status,sex,age\nA,2022-01-01,,active,F,41\nB,2022-01-01,2024-01-01,dead,M,41\n",
    "select.xml": xtbml(),
    "select.csv": csv_of(
        "age,duration,qx",
        [(age + years, years, qx) for age, line in SELECT.items() for years, qx in enumerate(line)]
        + [(age, 2, qx) for age, qx in ULTIMATE.items()],
    ),
    "long.csv": csv_of("Sex,age,qx", [*(("F", *pair) for pair in WOMEN.items()), *(("M", *p) for p in MEN.items())]),
    "wide.csv": csv_of("x,Women,Men", [(age, age / 20, age / 10) for age in WOMEN]),
    "women.csv": csv_of("age,qx,lx", [(age, qx, 1000 - age) for age, qx in WOMEN.items()]),
}
BY_SEX = """[
    { path = "wide.csv", columns = { qx = "Women" }, unit = "per mille", for = { sex = "F" } },
    { path = "wide.csv", columns = { qx = "Men" }, unit = "per mille", for = { sex = "M" } },
]"""
SELECT_LINE = [*SELECT[41], ULTIMATE[43], ULTIMATE[44]]
WOMEN_LINE, MEN_LINE = ([table[age] for age in range(41, 45)] for table in (WOMEN, MEN))


@pytest.fixture
def valuation(tmp_path):
    def load(table, age=41, end=4, more=""):
        for name, text in (FILES | {"v.toml": SETTINGS.format(table=table, age=age, end=end, more=more)}).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return Valuation.load(tmp_path / "v.toml")

    return load


def premiums(valuation):
    """Of the policies A and B."""
    with Run(valuation, None, valuation.folder / "scratch") as run:
        build_all(run, CHECKING)
        query = "select amount from contracts, range(2) where payment = 'single premium'"
        if has_own_terms(run.settings):
            query = "select equivalence from policy_terms join spells using (own) order by spells.policy::varchar"
        return [-amount for (amount,) in run.warehouse.execute(query).fetchall()]


def cost(line):
    return 1000 * (1 - math.prod(1 - qx for qx in line))


@pytest.mark.parametrize("age", [41, '"age"'])
@pytest.mark.parametrize(
    ("table", "lines"),
    [
        ('"women.csv"', [WOMEN_LINE] * 2),
        ('"select.xml"', [SELECT_LINE] * 2),
        ('"select.csv"', [SELECT_LINE] * 2),
        ('"long.csv"', [WOMEN_LINE, MEN_LINE]),
        ('{ path = "long.csv", where = { sex = "M" } }', [MEN_LINE] * 2),
        (BY_SEX, [WOMEN_LINE, MEN_LINE]),
    ],
    ids=["plain", "xtbml", "select", "by sex", "where", "for"],
)
def test_a_technical_table_gives_each_policy_its_rates_with_a_formula_or_without(valuation, table, age, lines):
    found = valuation(table, age)
    assert premiums(found) == pytest.approx([*map(cost, lines)], rel=1e-7)
    assert stored_settings({"settings": found.settings.model_dump(mode="json", by_alias=True)}) == found.settings


def test_a_select_table_between_two_birthdays(valuation):
    halves = [SELECT[40][0], SELECT[41][0], SELECT[40][1], SELECT[41][1]]
    expected = cost(1 - math.sqrt(1 - qx) for qx in halves)
    assert premiums(valuation('"select.csv"', age=40.5, end=2)) == pytest.approx([expected] * 2, rel=1e-7)


@pytest.mark.parametrize(
    ("table", "age", "message"),
    [
        ('"select.xml"', 43, "no select rates for the age 43"),
        (BY_SEX.replace('sex = "M"', 'sex = "X"'), 41, "'M'"),
        (BY_SEX.replace('sex = "M"', 'sex = "F"'), 41, "two of its parts are for sex 'F'"),
        (BY_SEX.replace("sex", "gender"), 41, "for each gender, and the data have no column 'gender'"),
        ('["women.csv", "long.csv"]', 41, "must say whom it is for"),
    ],
    ids=["age", "label", "twice", "column", "list"],
)
def test_a_policy_without_rates_is_refused(valuation, table, age, message):
    with pytest.raises(InputError, match=message):
        premiums(valuation(table, age))


@pytest.mark.parametrize("age", [41, '"age"'])
@pytest.mark.parametrize(("end", "more", "warned"), [(5, "", False), (10, "", True), (10, "end_age = 46", False)])
def test_a_table_that_ends_before_its_contract_is_doubted(valuation, age, end, more, warned):
    _, findings = check(valuation('"women.csv"', age, end, more), lambda *_: None)
    said = [finding.message for finding in findings if "women.csv" in finding.message]
    assert ["ends at age 46" in message for message in said] == [True] * warned


def test_a_table_that_ends_within_a_term_is_named_with_its_last_age(valuation):
    file = valuation('"women.csv"', end=10).file
    file.write_text(file.read_text().replace("[model]", "[model]\nterm = 10"))
    _, findings = check(Valuation.load(file), lambda *_: None)
    assert any("last age (45 in women.csv)" in finding.message for finding in findings)


def test_check_says_how_a_table_was_read(valuation):
    understood, _ = check(valuation(BY_SEX), lambda *_: None)
    assert "'Women' is the qx. Its rates are per mille." in understood["Rates read as"]
