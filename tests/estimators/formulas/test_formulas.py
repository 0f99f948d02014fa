"""What a formula is worth, and how a wrong one is refused. Each is the amount of a sum that is sure to be paid."""

import math

import pytest
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow import InputError

# The sum falls due at the duration 6, which is 1.5 years after the valuation date.
POLICY = census(
    "policy, issue,      exit, status, birth,      term, bonus, sex, Sum assured",
    "A,      2020-06-30,     , active, 1980-03-30, 10,   3,     F,   7",
)
VALUES = {
    "1 + 2 * 3 - 4 / 8": 6.5,
    "(1 + 2) * 3": 9,
    "8 / 4 / 2": 1,
    "8 - 4 - 2": 2,
    "-2 ** 2": -4,
    "2 ** 3 ** 2": 512,
    "2 ** -1": 0.5,
    "(-2) ** bonus": -8,
    "1.5e2 + .5": 150.5,
    "min(5, bonus, 4) + 10 * max(1, bonus)": 33,
    "floor(-bonus / 2) + 10 * ceil(bonus / 2)": 18,
    "exp(bonus) + log(bonus)": math.exp(3) + math.log(3),
    "(bonus < 3) + 2 * (bonus <= 3) + 4 * (bonus > 3) + 8 * (bonus >= 3) + 16 * (bonus == 3) + 32 * (bonus != 3)": 26,
    "(1 < bonus < 2) + 2 * (1 < bonus < 4)": 2,
    "(sex == 'F') + 2 * (sex != 'F') + 4 * ('F' == sex) + 8 * (sex == 'M')": 5,
    "Sum_assured + `Sum assured` + cover": 21,
    "age": 40.25,
    "duration": 6,
    "attained_age": 46.25,
    "in_state": 6,
    "elapsed": 6 - (54 + 1 / 31) / 12,
    "year": 2020 + (5 + 29 / 30) / 12 + 6,
}


def paying(*formulas, **keys):
    payments = [{"name": f"p{n}", "state": "active", "at": 6, "amount": text} | keys for n, text in enumerate(formulas)]
    return changed(ONE_LIFE, payments=payments, data={"columns": {"cover": "Sum assured"}})


def refusal(settings):
    with pytest.raises(InputError) as raised:
        tables(POLICY, settings, "totals")
    return str(raised.value)


@pytest.fixture(scope="module")
def valued():
    return tables(POLICY, paying(*VALUES), "totals")


@pytest.mark.parametrize("formula", VALUES)
def test_its_value(valued, formula):
    assert valued.totals["present_value"][list(VALUES).index(formula)] == pytest.approx(VALUES[formula], rel=1e-9)


def test_a_text_that_no_policy_has_is_worth_a_warning(valued):
    assert "compares sex with 'M', which no policy has" in valued.warning("compared_text_occurs")


@pytest.mark.parametrize(
    ("formula", "marked", "advice"),
    [
        ("2 * bonsu + 1", "bonsu + 1", "Did you mean 'bonus'?"),
        ("1 + durtion", "durtion", "Did you mean 'duration'?"),
        ("mni(1, 2)", "mni(1, 2)", "Did you mean 'min'?"),
        ("1 + min(2)", "min(2)", "Give it two or more"),
        ("1.02 ^ duration", "^ duration", "Write a power as **"),
        ("bonus = 3", "= 3", "Compare with =="),
        ("3.5% * bonus", "% * bonus", "Write a decimal"),
        ("(1 + bonus", "", "ends where ')' belongs"),
        ("2 bonus", "bonus", "where an operator belongs"),
        ("1 + 'F'", "'F'", "not compared with a column"),
        ("1 + 1e999", "1e999", "too large"),
        ("1 + birth", "birth", "Use age"),
        ("2 * equivalence", "equivalence", "stands alone"),
    ],
)
def test_an_error_points_at_its_place(formula, marked, advice):
    *_, shown, mark = (said := refusal(paying(formula))).splitlines()
    assert "payment 'p0': amount" in said and advice in said
    assert shown[mark.index("^") :] == marked


@pytest.mark.parametrize(
    ("formula", "limit"),
    [("1" + " " * 1000, "limit of 1,000"), ("(" * 31 + "1" + ")" * 31, "30 deep"), ("1" + "+1" * 200, "more than 100")],
    ids=["length", "nesting", "chain"],
)
def test_a_limit_is_stated(formula, limit):
    assert limit in refusal(paying(formula))


@pytest.mark.parametrize(
    "formula", ["open('{}', 'w')", "__import__('pathlib').Path('{}').touch()", "1; copy t to '{}'"]
)
def test_no_code_is_run(formula, tmp_path):
    assert "the formula" in refusal(paying(formula.format(tmp_path / "touched")))
    assert not list(tmp_path.iterdir())


def test_quoted_text_stays_text():
    settings = paying("1 + (sex == \"F' or '1' = '1\")")
    assert tables(POLICY, settings, "totals").totals["present_value"][0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (paying(1, at="duration + 1"), "takes only columns"),
        (changed(ONE_LIFE, model={"term": "65 - attained_age"}), "takes only columns"),
        (changed(ONE_LIFE, basis=[{"from": "active", "to": "dead", "force": "technical_reserve"}]), "only a payment's"),
        (paying("0.9 * technical_reserve"), "need a [technical_basis]"),
    ],
)
def test_a_key_takes_only_the_names_that_it_may(settings, complaint):
    assert complaint in refusal(settings)
