"""The benchmarks' floor for the mixed book is held to the precision that the projection is."""

from dataclasses import replace
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np

from scaledflow.estimators.simulation.book_truth import true_reserve
from scaledflow.estimators.simulation.mixed_book import simulate_book


def test_the_floor_gives_each_policy_its_true_reserve(monkeypatch):
    spec = spec_from_file_location("book_floor", Path(__file__).parents[1] / "benchmarks" / "book" / "floor.py")
    floor = module_from_spec(spec)
    spec.loader.exec_module(floor)
    monkeypatch.setattr(floor, "_POLICIES_A_TASK", 500)

    book = simulate_book(5000, 2)
    policies = floor.in_force(book)
    assert 100 < policies.is_active.sum() < len(policies.is_active) - 100
    truth, outgo = (true_reserve(each)[book.in_force] for each in (book, replace(book, premium=0 * book.premium)))
    gross = 2 * outgo - truth
    reserves = floor.reserves(policies, 2)
    np.testing.assert_array_less(np.abs(reserves - truth), 2e-4 * gross)
    np.testing.assert_array_equal(reserves, floor.reserves(policies, 1))
