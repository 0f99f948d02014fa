"""A user's own tables, worked by hand: lookups, and mortality by sex and duration."""

import numpy as np
import pytest
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow import InputError
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import call, column

POLICIES = census(
    "policy, issue,      exit, status, age,  term, sex, product",
    "new,    2024-12-31,     , active, 50,   3,    F,   flex",
    "man,    2024-12-31,     , active, 50,   3,    M,   fixed",
    "older,  2023-12-31,     , active, 49.5, 3,    F,   flex",
)
SELECT = "sex,age,duration,qx\n" + "".join(
    f"{sex},{age},{duration},{(age - 48) * level + duration / 100}\n"
    for sex, level in (("F", 0.1), ("M", 0.2))
    for age in range(49, 53)
    for duration in (0, 1)
)


@pytest.fixture
def on_table(tmp_path):
    def valued(text, policies=POLICIES, **keys):
        (tmp_path / "qx.csv").write_text(text)
        basis = [{"from": "active", "to": "dead", "table": str(tmp_path / "qx.csv")} | keys]
        return tables(policies, changed(ONE_LIFE, basis=basis), "policy_reserves", "basis")

    return valued


@pytest.fixture
def on_lookup(tmp_path):
    def valued(text):
        (tmp_path / "gift.csv").write_text(text)
        lookups = {"gift": {"path": str(tmp_path / "gift.csv"), "by": ["product", "duration"]}}
        payments = [{"name": "gift", "state": "active", "rate": "gift"}]
        return tables(POLICIES, changed(ONE_LIFE, lookups=lookups, payments=payments), "policy_reserves")

    return valued


def test_a_select_table_by_sex(on_table):
    valued = on_table(SELECT)
    survival = {"new": 0.8 * 0.69 * 0.59, "man": 0.6 * 0.39 * 0.19, "older": 0.79**0.5 * 0.69 * 0.59**0.5}
    assert valued.reserve == pytest.approx(survival, rel=1e-6)
    assert not valued.warning("tables_reach")


def test_the_last_age_goes_on_with_a_warning(on_table):
    valued = on_table("age,qx\n49,0.1\n50,0.2\n")
    assert valued.reserve == pytest.approx({"new": 0.8**3, "man": 0.8**3, "older": 0.8**2}, rel=1e-6)
    assert "3 policies" in valued.warning("tables_reach")


def test_an_entry_may_have_an_age_of_its_own(on_table):
    valued = on_table("age,qx\n46,0.1\n47,0.2\n48,0.3\n49,0.4\n", age="age - 3", times=2)
    assert valued.reserve["new"] == pytest.approx((0.8 * 0.7 * 0.6) ** 2, rel=1e-6)


def test_a_qx_of_1_is_a_jump_at_once_whatever_multiplies_it(on_table):
    policies = census(
        "policy, issue,      exit,       status, age, term",
        "short,  2024-12-31,           , active, 50,  1",
        "long,   2024-12-31,           , active, 50,  1.01",
        "past,   2020-12-31, 2022-06-30, dead,   50,  5",
    )
    valued = on_table("age,qx\n50,0.19\n51,1\n", policies, times=0.5)
    assert valued.reserve == pytest.approx({"short": 0.9, "long": 0}, abs=1e-6)
    assert valued.basis[["exposure", "jumps"]].values.tolist() == [[pytest.approx(1), 0]]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("age,qx\n49,0.1\n50,20\n", "row 3: qx 20 is not between 0 and 1"),
        ("age,qx\n49,0.1\n51,0.2\n", "row 3: there is a gap"),
        ("age,qx\n49,0.1\n50,0.1\n49,0.2\n", "row 4: it repeats the age of row 2"),
        ("age,duration,qx\n49,1,0.1\n", "starts at 0"),
        ("age,smoker,qx\n49,Y,0.2\n49,N,0.1\n", "If 'smoker' tells them apart, the data need that column"),
    ],
)
def test_a_faulty_table_is_refused(on_table, text, complaint):
    with pytest.raises(InputError, match=complaint):
        on_table(text)


def test_a_lookup_matches_text_and_bands_numbers_by_each_product_s_own_edges(on_lookup):
    valued = on_lookup("product,duration,gift\nflex,1.3,10\nfixed,0,100\nflex,0,1\nfixed,2,1000\n")
    assert valued.reserve == pytest.approx({"new": 1.3 + 17, "man": 200 + 1000, "older": 0.3 + 17})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("product,duration,gift\nflex,0,1\n", "policy man: .* lacks the product 'fixed'"),
        ("product,duration,gift\nflex,0,1\nfixed,1,1\n", "policy man: .* has none for duration"),
        ("product,duration,gift\nflex,0,\n", "row 2: gift is blank"),
        ("product,duration,gift\nflex,first,1\n", "row 2: duration is no number"),
        ("product,duration,present\nflex,0,1\n", "has no column 'gift'"),
    ],
)
def test_a_lookup_without_the_value_is_refused(on_lookup, text, complaint):
    with pytest.raises(InputError, match=complaint):
        on_lookup(text)


@pytest.mark.parametrize("edges", [(1.5,), (-1, 0, 1), (0, 0.25, 2, 7), (0, 1, 3, 6, 10), tuple(range(18, 111))])
def test_a_band_counts_the_edges_at_or_below_a_value(edges):
    values = np.array([-np.inf, np.inf, *(edge + gap for edge in edges for gap in (0.3, -1e-12, 0, -1e-6, -9))])
    policies = PolicyColumns(len(values) + 1, {"x": np.append(values, np.nan)}, {})
    *found, blank = value_of(call("band", column("x"), value=edges), policies)
    assert found == [sum(edge <= value + 1e-10 for edge in edges) for value in values]
    assert np.isnan(blank)
