"""The reference against itself and against theory, before anything is held against it."""

import pytest

from support.book.projection import project
from support.book.random_books import neutral_book, random_book


@pytest.mark.parametrize("seed", range(3))
def test_a_finer_grid_changes_little(seed, tmp_path):
    histories, basis = random_book(seed, tmp_path).fit()
    coarse, fine = (project(histories["P1"], basis, splits) for splits in (1, 2))
    assert coarse.reserve == pytest.approx(fine.reserve, abs=2e-5 * fine.turnover)


@pytest.mark.parametrize("seed", range(3))
def test_options_on_technical_terms_leave_the_technical_reserve(seed, tmp_path):
    histories, basis = neutral_book(seed, tmp_path).fit()
    for history in (history for history in histories.values() if history.present):
        policy, stay = history.policy, history.present
        technical = history.technical.reserve(policy.now, policy.is_scaled(stay.state), with_due=False)
        assert project(history, basis).reserve / policy.size == pytest.approx(stay.factor * technical, abs=1e-5)
