"""The basis and the projection of random books, against the literal slow reference and against theory."""

import numpy as np
import pytest
from support.book.projection import project
from support.book.random_books import neutral_book, random_book
from support.book.running import tables


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow))]


@pytest.fixture(scope="module", params=seeds(6, 18))
def both(request, tmp_path_factory):
    book = random_book(request.param, tmp_path_factory.mktemp("book"))
    histories, basis = book.fit()
    valued = tables(book.frame(), book.settings, "basis", "policy_reserves", "projection", "run_off")
    return valued, histories, basis, {name: project(own, basis) for name, own in histories.items() if own.present}


def test_the_basis_is_a_literal_count(both):
    valued, histories, basis, _ = both
    for entry in basis:
        rows = valued.basis[(valued.basis["from"] == "+".join(entry.origins)) & (valued.basis["to"] == entry.target)]
        assert set(rows["cell"]) >= entry.cells.keys()
        for row in rows.to_dict("records"):
            literal = entry.row(row["cell"]) | ({} if histories["P0"].is_recorded else {"carried": np.nan})
            assert {key: row[key] for key in literal} == pytest.approx(literal, rel=1e-6, abs=1e-9, nan_ok=True)


def test_each_policy_s_reserve(both):
    valued, histories, _, literal = both
    assert valued.reserve.keys() == literal.keys()
    for row in valued.policy_reserves.itertuples():
        history, own = histories[row.policy], literal[row.policy]
        policy, stay = history.policy, history.present
        technical = history.technical.reserve(policy.now, policy.is_scaled(stay.state), with_due=False)
        assert (row.state, row.duration) == (stay.state, pytest.approx(policy.now))
        assert row.factor == pytest.approx(stay.factor, abs=2e-5)
        assert row.technical_reserve / row.size == pytest.approx(stay.factor * technical, abs=2e-5)
        assert row.reserve == pytest.approx(own.reserve, abs=2e-4 * own.turnover)


@pytest.mark.parametrize(
    ("table", "key", "figure"),
    [
        ("projection", "payment", "amount"),
        ("projection", "payment", "present_value"),
        ("run_off", "state", "policies"),
        ("run_off", "state", "scaled"),
    ],
)
def test_each_period_s_figures(both, table, key, figure):
    valued, *_, literal = both
    for name, rows in valued[table].query(f"time > 0 and {key} != 'total'").groupby(key):
        summed = np.zeros(len(rows))
        for values in (getattr(own, figure).get(name, []) for own in literal.values()):
            summed[: len(values)] += values
        assert list(rows[figure]) == pytest.approx(summed, rel=2e-3, abs=1e-5 * np.abs(summed).max()), name


@pytest.mark.parametrize("seed", seeds(3, 7))
def test_options_on_technical_terms_leave_the_technical_reserve(seed, tmp_path):
    book = neutral_book(seed, tmp_path)
    found = tables(book.frame(), book.settings, "policy_reserves").policy_reserves
    assert len(found) >= 5
    assert list(found["reserve"] / found["size"]) == pytest.approx(found["technical_reserve"] / found["size"], abs=2e-4)
