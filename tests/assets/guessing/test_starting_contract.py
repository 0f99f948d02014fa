"""What `init` offers for histories with dates."""

import tomllib
from datetime import date

import pytest

from scaledflow.assets.config.placeholder import is_placeholder
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import parse
from scaledflow.assets.guessing.first_file import guess_valuation
from scaledflow.assets.reading import Format
from scaledflow.assets.simulation.simulated_tables import book_frame
from scaledflow.estimators.errors import InputError

ILLNESS = (
    "id,date,state,Entry age,Yearly benefit\n"
    "A,2015-01-13,well,40,9000\nA,2016-01-01,sick,,\nA,2016-06-01,well,,\nA,2020-03-01,sick,,\n"
    "B,2018-01-01,well,50,5000\nB,2019-01-01,dead,50,5000\n"
)


@pytest.fixture
def guess(tmp_path):
    def from_text(text, product=None):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        written = guess_valuation(tmp_path / "data.csv", tmp_path, Format(), product)
        valuation = tomllib.loads(written)
        assert is_placeholder(parse(Settings, valuation))
        return valuation, {payment.pop("name"): payment for payment in tomllib.loads(written)["payments"]}, written

    return from_text


def test_the_mixed_book_is_found_under_other_headers(guess):
    headers = {"birth": "DOB", "term": "Policy term", "sum_insured": "Sum assured", "premium": "Prem", "sex": "Gender"}
    valuation, payments, _ = guess(book_frame(10_000, 1).rename(columns=headers).to_csv(index=False))
    ours = {"size" if name == "sum_insured" else name: header for name, header in headers.items()}
    assert valuation["data"]["columns"].items() >= ours.items()
    assert valuation["data"]["states"] == {"matured": "censored"}
    assert (valuation["model"]["term"], valuation["model"]["scaled_states"]) == ("term", ["paid_up"])
    assert (payments["premium"]["amount"], payments["premium"]["per_year"]) == ("-premium / size", 12)
    assert payments["maturity benefit"] == {"state": ["active", "paid_up"], "amount": 1, "at": "term"}
    assert {(entry["from"], entry["to"]): entry["estimate_by"] for entry in valuation["basis"]} == {
        ("active", "surrender"): ["duration"],
        ("active", "paid_up"): ["duration"],
        ("active", "dead"): ["sex"],
        ("paid_up", "surrender"): ["in_state"],
        ("paid_up", "dead"): [],
    }


def test_illness_suggests_disability_cover(guess):
    valuation, payments, _ = guess(ILLNESS)
    assert payments["disability benefit"] == {"state": ["sick"], "rate": 1}
    assert (valuation["as_of"], valuation["model"]["term"]) == (date(2020, 3, 1), 10)
    assert valuation["data"]["columns"].items() >= {"size": "Yearly benefit", "age": "Entry age"}.items()


def test_another_contract_can_be_asked_for(guess):
    valuation, payments, _ = guess(ILLNESS, "annuity")
    assert payments["pension"]["start"] == payments["premium"]["end"] == "max(65 - age, 1)"
    assert valuation["model"]["term"] == "max(120 - age, 10)"
    with pytest.raises(InputError, match="seems to be illness"):
        guess("issue,exit,status\n2010-01-13,2012-01-01,dead\n2011-01-01,,active\n", "disability")


def test_only_sound_columns_that_are_used_get_a_name(guess):
    valuation, payments, text = guess(
        "issue,exit,status,sex,age,term,cover,premium\n"
        "2010-01-13,2012-01-01,lapsed,F,40,10,0,5\n2011-01-01,,active,M,50,,1000,7\n"
    )
    assert valuation["data"]["columns"].keys() == {"issue", "exit", "status"}
    assert '# term = "term"  # left out' in text and '# size = "cover"  # left out' in text
    assert payments["benefit"] == {"from": ["active"], "to": "lapsed", "amount": 1}


def test_a_term_in_months(guess):
    valuation, *_ = guess("issue,exit,status,term\n2010-01-13,2012-01-01,dead,240\n2011-01-01,,active,120\n")
    assert valuation["model"]["term"] == "(term / 12)"


def test_as_of_is_a_day_that_every_open_history_reaches(guess):
    valuation, *_ = guess(
        "issue,years,status\n2000-05-20,10,in force\n2005-05-31,5,in force\n2001-07-01,9,dead\n2003-01-01,1,dead\n"
    )
    assert valuation["as_of"] == date(2010, 5, 20)


def test_a_jump_that_the_data_lack_gets_a_force(guess):
    valuation, *_ = guess(
        "issue,paid up,exit,status\n2010-01-13,2011-01-01,2012-01-01,dead\n"
        "2010-01-13,2011-01-01,,paid up\n2011-01-01,,,active\n"
    )
    assert [(entry["from"], entry["to"]) for entry in valuation["basis"] if "force" in entry] == [("active", "dead")]


def test_time_in_a_state_is_not_used_where_its_start_is_unknown(guess):
    rows = "policy,start,stop,from,to\n" + "".join(
        f"{n},2010-01-13,2011-01-01,well,ill\n{n},2011-01-01,{2012 + n % 8}-02-01,ill,dead\n" for n in range(400)
    )
    assert guess(rows)[0]["basis"][1]["estimate_by"] == ["in_state"]
    assert guess(rows + "late,2012-01-01,2020-01-01,ill,\n")[0]["basis"][1]["estimate_by"] == ["duration"]


def test_histories_without_dates_get_one_benefit(guess):
    text = "duration,status\n4,dead\n6,active\n"
    valuation, payments, _ = guess(text)
    assert list(payments) == ["placeholder benefit"] and not {"as_of", "basis"} & valuation.keys()
    with pytest.raises(InputError, match="has no dates"):
        guess(text, "term")
